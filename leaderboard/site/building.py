"""The static site: from entries to a folder that opens from a disk or any web host."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...benchmark.progress import Progress
from ...benchmark.statistics.entries import Entry
from ...benchmark.statistics.ranking import SCHEMES
from ...errors import unknown_choice
from ..overlays.case_pictures import credit
from ..overlays.datasets import Datasets
from ..overlays.drawing import LEGEND
from ..overlays.gallery import Gallery, draw_gallery
from ..plots.sheet import paper_style
from ..plots.transfer import within_against_across
from ..tables import published
from ..tables.boards import Board, sort_onto_boards
from ..tables.exports import write_tables
from ..tables.footnotes import marks_of, spelt_out
from ..tables.standings import Contest, hold_contest, standings_of
from ..tables.table_model import Standings
from ..tables.transfer import transfers
from ..wording import slugs
from .board_figures import BoardFigures, Plot, saved
from .board_pages import Addresses, write_case_pages, write_entry_pages
from .folder import site_folder
from .pages import copy_assets, environment

_PICTURES = "Overlays and lesion overlap maps"


@dataclass(frozen=True, kw_only=True)
class SiteOptions:
    title: str | None = None
    rank_by: Sequence[str] | None = None
    scheme: str = SCHEMES[0]
    images: bool = True
    datasets: Sequence[str] = ()
    cases: Sequence[str] = ()
    """Cases to draw for every entry, beside those that are chosen anyway."""
    register: bool = False


@dataclass(frozen=True)
class WrittenBoard:
    board: Board
    folder: str
    """From the site's root: empty, or ending in a slash."""
    standings: Standings
    left_out: list[str]
    unlicensed: bool
    """Its pages show scans for which no licence is recorded."""

    @property
    def remarks(self) -> list[str]:
        return [spelt_out(footnote) for footnote in self.standings.footnotes]


def write_site(
    entries: Sequence[Entry], out: Path, options: SiteOptions, progress: Progress
) -> list[WrittenBoard]:
    """Replace the site in `out`, or leave it as it was if anything fails."""
    known = {case for entry in entries for case in entry.scores["case"]}
    for case in options.cases:
        if case not in known:
            raise unknown_choice("case", case, sorted(known))
    boards = sort_onto_boards(entries)
    with site_folder(out) as folder, paper_style():
        contests = [hold_contest(b.entries, None, options.rank_by, options.scheme) for b in boards]
        site = _Site(folder, boards, options, progress)
        written = [site.write_board(*pair) for pair in zip(boards, contests, strict=True)]
        if len(boards) > 1:
            site.write_overview(written, contests)
        copy_assets(folder)
    return written


class _Site:
    def __init__(
        self, root: Path, boards: Sequence[Board], options: SiteOptions, progress: Progress
    ) -> None:
        self._root, self._options, self._progress = root, options, progress
        self._datasets = Datasets(boards, options.datasets) if options.images else None
        names = slugs(board.title + " " * number for number, board in enumerate(boards))
        self._folders = {
            board: f"boards/{name}/" if len(boards) > 1 else ""
            for board, name in zip(boards, names.values(), strict=True)
        }
        self._templates = environment()
        self._templates.globals.update(
            site_title=options.title, several=len(boards) > 1, legend=LEGEND, published=published
        )

    def write_board(self, board: Board, contest: Contest) -> WrittenBoard:
        prefix = self._folders[board]
        folder = self._root / prefix
        standings = standings_of(contest)
        write_tables(standings, folder)
        names = Addresses.of(contest)
        figures = BoardFigures(contest, standings.footnotes, board.title, folder, self._progress)
        figures.draw_statistics()
        gallery, unlicensed = self._draw_pictures(board, contest, names, figures)
        left_out = [*figures.left_out, *gallery.left_out, *_metrics_left_out(contest)]
        shared = {
            "board": board,
            "standings": standings,
            "names": names,
            "marks": {name: marks_of(standings.footnotes, name) for name in names.entries},
            "credit": gallery.credit,
            "region": contest.matrices[0].region,
        }

        def write(address: str, template: str, **values: Any) -> None:
            self._write(
                prefix + address, template, up="../" * address.count("/"), **shared, **values
            )

        write_entry_pages(contest, standings, gallery, names, write)
        write_case_pages(contest, gallery, names, write)
        write("index.html", "board.html", plots=figures.plots, left_out=left_out)
        return WrittenBoard(board, prefix, standings, left_out, unlicensed)

    def write_overview(self, written: Sequence[WrittenBoard], contests: Sequence[Contest]) -> None:
        datasets: dict[str, list[tuple[Board, Contest]]] = {}
        for one, contest in zip(written, contests, strict=True):
            if one.board.record:
                fingerprint = one.board.record.dataset.fingerprint
                datasets.setdefault(fingerprint, []).append((one.board, contest))
        plots: list[Plot] = []
        for members in datasets.values():
            board, contest = members[0]
            metric = contest.ranking.metrics[0]
            entries = dict.fromkeys(entry for _, each in members for entry in each.entries)
            if pairs := transfers(list(entries), metric):
                name = "within-against-cross" + (f"-{len(plots) + 1}" if plots else "")
                sheet = within_against_across(pairs, metric, board.dataset)
                plots.append(saved(sheet, self._root, name, board.dataset))
        links = [
            {name: f"{one.folder}entries/{stem}.html" for name, stem in stems.entries.items()}
            for one, stems in zip(written, map(Addresses.of, contests), strict=True)
        ]
        self._write("index.html", "overview.html", written=written, links=links, plots=plots)

    def _draw_pictures(
        self, board: Board, contest: Contest, names: Addresses, figures: BoardFigures
    ) -> tuple[Gallery, bool]:
        options = self._options
        dataset = self._datasets.of(board) if self._datasets else "this site publishes no images."
        if isinstance(dataset, str) or board.record is None:
            return Gallery(left_out=[f"{_PICTURES}: {dataset}"]), False
        recorded = board.record.dataset
        terms = {
            key: getattr(dataset, key) or getattr(recorded, key) for key in ("licence", "citation")
        }
        line = credit(recorded.model_copy(update=terms))
        folder = self._root / self._folders[board]
        stems = names.entries, names.cases
        gallery = draw_gallery(contest, dataset, folder, stems, options.cases, self._progress)
        figures.draw_overlap(dataset, line, options.register)
        unlicensed = bool(gallery.pictures) and not terms["licence"] and not recorded.synthetic
        return replace(gallery, credit=line), unlicensed

    def _write(self, address: str, template: str, **values: Any) -> None:
        root = "../" * address.count("/")
        page = self._templates.get_template(template)
        path = self._root / address
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page.render(root=root, assets=f"{root}assets/", **values), "utf-8")


def _metrics_left_out(contest: Contest) -> list[str]:
    held = dict.fromkeys(metric for entry in contest.entries for metric in entry.metrics)
    lacking = [metric for metric in held if metric not in contest.metrics]
    return [f"{', '.join(lacking)}: not every entry was scored on this."] if lacking else []
