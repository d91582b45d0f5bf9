"""The static site: from entries to a folder that opens from a disk or any web host."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.progress import Progress
from ...benchmark.runs.reopening import DatasetLike, dataset_of
from ...benchmark.statistics.entries import Entry
from ...benchmark.statistics.metadata import grouping_name, with_groups
from ...benchmark.statistics.ranking import SCHEMES
from ...benchmark.statistics.raters import RaterBand
from ...benchmark.statistics.seeds import pool_seeds, pooling_notes
from ...datasets.dataset import Dataset
from ...errors import InputError, listing, unknown_choice
from ..overlays.case_pictures import NO_SCANS, credit
from ..overlays.datasets import Datasets, DatasetSource, with_current_terms
from ..overlays.drawing import LEGEND
from ..overlays.gallery import Gallery, draw_gallery
from ..plots.figure import paper_style
from ..plots.plot import NotDrawnError, Plot, PlotInput, board_plots
from ..plots.transfer import within_against_across
from ..tables import published
from ..tables.boards import Board, sort_onto_boards
from ..tables.exports import write_tables
from ..tables.footnotes import marks_of, spelt_out
from ..tables.subgroups import GroupTable, group_tables
from ..tables.table_model import BoardTable
from ..tables.tabulating import column_for, table_of
from ..tables.transfer import by_dataset, transfers
from ..viewer.publishing import write_viewer
from ..wording import slugs
from .board_pages import Addresses, write_case_pages, write_entry_pages
from .figure_files import SavedFigure, saved_figure
from .filtered import plotted_scores, write_view_files
from .folder import site_folder
from .notices import cases_left_out, groups_left_out, metrics_left_out, ranking_notes
from .pages import copy_assets, environment
from .rater_section import rater_section

_PICTURES = "Overlays and lesion overlap maps"
_UNLICENSED = (
    "The site shows this data set, which records no licence. Before you publish it, check that "
    "you may, or pass --no-images."
)


@dataclass(frozen=True, kw_only=True)
class SiteOptions:
    title: str | None = None
    rank_by: Sequence[str] | None = None
    scheme: str = SCHEMES[0]
    images: bool = True
    datasets: DatasetSource | Sequence[DatasetSource] | None = None
    cases: Sequence[str] = ()
    """Cases to draw for every entry, beside those that are chosen anyway."""
    register: bool = False
    viewer: bool = False
    by: Sequence[str] = ()
    pool_seeds: bool = False


@dataclass(frozen=True, repr=False)
class WrittenBoard:
    board: Board
    folder: str
    """From the site's root: empty, or ending in a slash."""
    table: BoardTable
    left_out: list[str]
    notes: list[str]
    """What its author should know before publishing it."""
    groups: list[GroupTable]
    raters: list[RaterBand]

    @property
    def title(self) -> str:
        return self.board.description

    @property
    def ranks(self) -> dict[str, int]:
        """By name, best first."""
        return {row.name: row.rank for row in self.table.views[0].rows}

    @property
    def remarks(self) -> list[str]:
        return [spelt_out(footnote) for footnote in self.table.footnotes]

    def document(self) -> dict[str, Any]:
        whole = self.table.views[0]
        return {
            "title": self.title,
            "page": f"{self.folder}index.html",
            "split": self.board.split or None,
            "track": self.board.track,
            "synthetic": self.table.synthetic,
            "n_cases": whole.n_cases,
            "n_subjects": whole.n_subjects,
            "entries": [{"name": name, "rank": rank} for name, rank in self.ranks.items()],
            "left_out": self.left_out,
            "remarks": self.remarks,
            "ranked_by": self.board.ranking.metrics,
            "groups": list(map(asdict, self.groups)),
            "raters": list(map(asdict, self.raters)),
        }

    def __repr__(self) -> str:
        return f"<Board {self.title}: {listing(self.ranks)}>"


def write_site(
    entries: Sequence[Entry], out: Path, options: SiteOptions, progress: Progress
) -> list[WrittenBoard]:
    """Replace the site in `out`, or leave it as it was if anything fails."""
    if options.viewer and not options.images:
        raise InputError("--viewer publishes scans, and --no-images forbids that. Leave one out.")
    known = {case for entry in entries for case in entry.scores["case"]}
    for case in options.cases:
        if case not in known:
            raise unknown_choice("case", case, sorted(known))
    with site_folder(out) as folder, paper_style():
        pooled = pool_seeds(entries) if options.pool_seeds else entries
        boards = _titled(sort_onto_boards(pooled, options.rank_by, options.scheme), options.title)
        site = _Site(folder, boards, options, progress)
        written = [site.write_board(board) for board in boards]
        if len(boards) > 1:
            site.write_overview(written)
        copy_assets(folder)
    return written


class _Site:
    def __init__(
        self, root: Path, boards: Sequence[Board], options: SiteOptions, progress: Progress
    ) -> None:
        self._root, self._options, self._progress = root, options, progress
        # Bare tables have no pictures, so a data set that comes with them is there for --by.
        for_columns = options.by and not any(board.record for board in boards)
        given = None if for_columns else options.datasets
        self._datasets = Datasets(boards, given) if options.images else None
        names = slugs(board.description + " " * number for number, board in enumerate(boards))
        self._folders = {
            board: f"boards/{name}/" if len(boards) > 1 else ""
            for board, name in zip(boards, names.values(), strict=True)
        }
        self._viewer_links, self._viewer_notes = (
            write_viewer(root, self._folders, self._datasets, progress)
            if options.viewer and self._datasets
            else ({}, {})
        )
        self._templates = environment()
        self._templates.globals.update(
            site_title=options.title,
            several=len(boards) > 1,
            legend=LEGEND,
            published=published,
            no_scans=NO_SCANS,
            column_for=column_for,
        )

    def write_board(self, board: Board) -> WrittenBoard:
        prefix = self._folders[board]
        folder = self._root / prefix
        options, dataset = self._options, self._dataset_of(board)
        grouped, on_groups = self._with_groups(board, dataset)
        table = table_of(grouped)
        write_tables(table, folder)
        groups = group_tables(grouped, list(map(grouping_name, options.by)))
        raters = rater_section(board, dataset, self._progress)
        names = Addresses.of(board)
        given, gallery, unlicensed = self._draw_overlays(board, names)
        sections, left_out = self._draw_plots(given, folder)
        left_out += [*gallery.left_out, *cases_left_out(board, gallery, options.cases)]
        left_out += [*metrics_left_out(board), *groups_left_out(groups), *raters.left_out]
        shared = {
            "board": board,
            "table": table,
            "names": names,
            "marks": {name: marks_of(table.footnotes, name) for name in names.entries},
            "credit": gallery.credit,
            "viewer": self._viewer_links.get(board),
            "region": board.matrices[0].region,
        }

        def write(address: str, template: str, **values: Any) -> None:
            self._write(
                prefix + address, template, up="../" * address.count("/"), **shared, **values
            )

        write_entry_pages(board, table, gallery, names, write, folder, dataset)
        write_case_pages(board, gallery, names, write)
        write(
            "index.html",
            "board.html",
            sections=sections,
            left_out=left_out,
            extras=write_view_files(grouped, table, folder) if table.views[1:] else [],
            scores=plotted_scores(board),
            groups=groups,
            bands=raters.bands,
        )
        notes = [
            table.views[0].note,
            *([] if options.rank_by else ranking_notes(board)),
            *(pooling_notes(board.entries) if options.pool_seeds else []),
            *on_groups,
            *(f"On a board of its own. {why}" for why in board.set_apart),
            *(f"Left out. {sentence}" for sentence in left_out),
            _UNLICENSED if unlicensed else "",
            *self._viewer_notes.get(board, ()),
        ]
        tables = [one for own in groups.values() for one in own]
        notes = list(filter(None, notes))
        return WrittenBoard(board, prefix, table, left_out, notes, tables, raters.bands)

    def write_overview(self, written: Sequence[WrittenBoard]) -> None:
        plots: list[SavedFigure] = []
        for boards in by_dataset([one.board for one in written]):
            metric, dataset = boards[0].ranking.metrics[0], boards[0].dataset
            if pairs := transfers([entry for board in boards for entry in board.entries], metric):
                name = "within-against-cross" + (f"-{len(plots) + 1}" if plots else "")
                figure = within_against_across(pairs, metric, dataset)
                plots.append(saved_figure(figure, self._root, name, dataset))
        links = [
            {
                name: f"{one.folder}entries/{stem}.html"
                for name, stem in Addresses.of(one.board).entries.items()
            }
            for one in written
        ]
        self._write("index.html", "overview.html", written=written, links=links, plots=plots)

    def _dataset_of(self, board: Board) -> Dataset | None:
        """For its columns, raters and visits. Without images, only one that is given is opened."""
        if self._datasets:
            found = self._datasets.of(board)
            return None if isinstance(found, str) else found
        run = next((entry.run for entry in board.entries if entry.run), None)
        if run and (given := self._given_dataset()):
            with suppress(InputError):
                return dataset_of(run, given)
        return None

    def _given_dataset(self) -> DatasetLike | None:
        given = self._options.datasets
        if given is None or isinstance(given, DatasetSource):
            return given
        paths = [source for source in given if not isinstance(source, Dataset)]
        return paths or next(iter(given), None)

    def _with_groups(self, board: Board, dataset: Dataset | None) -> tuple[Board, list[str]]:
        source = dataset or self._given_dataset()
        matrices, notes = with_groups(board.matrices, self._options.by, board.entries, source)
        return replace(board, matrices=matrices), notes

    def _draw_overlays(self, board: Board, names: Addresses) -> tuple[PlotInput, Gallery, bool]:
        options = self._options
        given = PlotInput(board, register=options.register, progress=self._progress)
        dataset = self._datasets.of(board) if self._datasets else "this site publishes no images."
        if isinstance(dataset, str) or board.record is None:
            return given, Gallery(left_out=[f"{_PICTURES}: {dataset}"]), False
        terms = with_current_terms(board.record.dataset, dataset)
        folder = self._root / self._folders[board]
        stems = names.entries, names.cases
        gallery = draw_gallery(board, dataset, folder, stems, options.cases, self._progress)
        gallery.credit = credit(terms)
        unlicensed = bool(gallery.pictures) and not terms.licence and not terms.synthetic
        return replace(given, dataset=dataset, credit=gallery.credit), gallery, unlicensed

    def _draw_plots(
        self, whole: PlotInput, folder: Path
    ) -> tuple[dict[Plot, list[SavedFigure]], list[str]]:
        """Each plot's figures, and a sentence for each that the entries cannot give."""
        plots = [
            plot for plot in board_plots() if whole.dataset is not None or not plot.shows_images
        ]
        sections: dict[Plot, list[SavedFigure]] = {plot: [] for plot in plots}
        regions = slugs(matrix.region for matrix in whole.board.matrices)
        left_out = []
        for plot in plots:
            inputs = plot.inputs(whole)
            # A lone figure may show progress of its own.
            for given in (
                self._progress.track(inputs, f"Plots: {plot.name}") if inputs[1:] else inputs
            ):
                region, metric = given.shown_region, given.metric
                name = "-".join(filter(None, (plot.name, metric, region and regions[region])))
                tab = " · ".join(filter(None, (metric and METRICS[metric].label, region)))
                try:
                    sections[plot].append(saved_figure(plot.draw(given), folder, name, tab, region))
                except NotDrawnError as reason:
                    left_out.append(str(reason))
        return sections, list(dict.fromkeys(left_out))

    def _write(self, address: str, template: str, **values: Any) -> None:
        root = "../" * address.count("/")
        page = self._templates.get_template(template)
        path = self._root / address
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page.render(root=root, assets=f"{root}assets/", **values), "utf-8")


def _titled(boards: Sequence[Board], title: str | None) -> list[Board]:
    if not title:
        return list(boards)
    several = len(boards) > 1
    return [
        replace(board, given_title=f"{title}: {board.description}" if several else title)
        for board in boards
    ]
