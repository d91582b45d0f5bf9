"""Every figure of a board, and a sentence for each that its data cannot give."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb
from pathlib import Path

import numpy as np

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.progress import Progress
from ...benchmark.runs.store import RunFolder
from ...benchmark.statistics.matrix import ScoreMatrix, direction
from ...benchmark.statistics.pairs import all_differences, holm_matrix, sample_size_note
from ...benchmark.statistics.signed_rank import signed_ranks
from ...datasets.dataset import Dataset
from ...errors import InputError
from ..overlays.common_space import NoCommonSpaceError, count_lesions
from ..plots.overlap import overlap_maps
from ..plots.raincloud import Cloud, raincloud
from ..plots.ranks import rank_stability, significance_matrix
from ..plots.sheet import Sheet
from ..plots.volumes import bland_altman, score_against_volume
from ..tables.footnotes import figure_notes, with_marks
from ..tables.standings import Contest
from ..tables.table_model import Footnote
from ..wording import sample, slugs

_MOST_MAPPED_ENTRIES = 5


@dataclass(frozen=True)
class Plot:
    """A saved figure. `stem` is its address from the board's page, without extension."""

    stem: str
    tab: str
    title: str
    pixels: tuple[int, int]


def saved(sheet: Sheet, folder: Path, name: str, tab: str = "") -> Plot:
    sheet.save(folder / "figures" / name)
    return Plot(f"figures/{name}", tab, sheet.title, sheet.pixels)


def _with_marks(contest: Contest, footnotes: Sequence[Footnote]) -> Contest:
    """The same contest, under the names that a figure shows."""
    shown = {name: with_marks(footnotes, name) for name in contest.matrices[0].names}
    places = [replace(place, entry=shown[place.entry]) for place in contest.ranking.places]
    return replace(
        contest,
        matrices=[replace(matrix, names=tuple(shown.values())) for matrix in contest.matrices],
        ranking=replace(contest.ranking, places=places),
    )


class BoardFigures:
    def __init__(
        self,
        contest: Contest,
        footnotes: Sequence[Footnote],
        title: str,
        folder: Path,
        progress: Progress,
    ) -> None:
        contest = _with_marks(contest, footnotes)
        self._footnotes = figure_notes(footnotes)
        self.plots: dict[str, list[Plot]] = defaultdict(list)
        self.left_out: list[str] = []
        self._contest, self._folder, self._progress = contest, folder, progress
        first = contest.matrices[0]
        self._source = f"{title} · {sample(first.n_cases, first.n_subjects)}"
        pairs = comb(len(contest.entries), 2)
        if pairs and sample_size_note(first.n_subjects, pairs):
            self._source += ", too few to tell the entries apart"
        self._regions = slugs(matrix.region for matrix in contest.matrices)

    def draw_statistics(self) -> None:
        contest = self._contest
        tasks = [(matrix, metric) for matrix in contest.matrices for metric in contest.metrics]
        for matrix, metric in self._progress.track(tasks, "Raincloud plots"):
            clouds = [
                Cloud.of(matrix.names[entry], matrix, entry, metric) for entry in contest.order
            ]
            title = f"{METRICS[metric].label} by entry"
            sheet = raincloud(clouds, metric, title, self._source_of(matrix))
            self._keep("raincloud", sheet, matrix, metric)
        for matrix in contest.matrices:
            self._draw_volumes(matrix)
        if len(contest.entries) < 2:
            self.left_out.append("Significance and rank stability: there is only one entry.")
            return
        for matrix, metric in tasks:
            if metric in contest.ranking.metrics:
                self._keep("significance", self._significance(matrix, metric), matrix, metric)
        if contest.ranking.resamples:
            sheet = rank_stability(contest.ranking, "Rank stability", self._source_of(None))
            self._keep("rank-stability", sheet)
        else:
            self.left_out.append("Rank stability: there are too few subjects to resample.")

    def draw_overlap(self, dataset: Dataset, credit: str, register: bool) -> None:
        matrix = self._contest.matrices[0]
        ids = matrix.cases["case"].tolist()
        runs = {}
        for entry in self._contest.order:
            run = self._contest.entries[entry].run
            scored = np.array(ids)[~matrix.failed[entry]].tolist()
            if run and all(RunFolder(run.path).prediction(case).is_file() for case in scored):
                runs[matrix.names[entry]] = run
        if not runs:
            self.left_out.append("Lesion overlap maps: no run holds all its predicted masks.")
            return
        names = list(runs)[:_MOST_MAPPED_ENTRIES]
        by_id = dataset.by_id
        cases = [by_id[case] for case in ids]
        try:
            overlap = count_lesions(
                cases, [runs[name] for name in names], matrix.region, register, self._progress
            )
        except NoCommonSpaceError as reason:
            self.left_out.append(f"Lesion overlap maps: {reason}")
        except InputError as error:
            self._progress.say(str(error))
            self.left_out.append("Lesion overlap maps: a mask could not be read.")
        else:
            fewer = f" The best {len(names)} entries that have masks." * (len(runs) > len(names))
            notes = [f"A failed case adds nothing.{fewer}", credit, self._source_of(matrix)]
            self._keep("overlap", overlap_maps(overlap, names, notes))

    def _draw_volumes(self, matrix: ScoreMatrix) -> None:
        order, source = self._contest.order, self._source_of(matrix)
        where = f" in {matrix.region}" if len(self._regions) > 1 else ""
        metric = "dice" if "dice" in matrix.metrics else self._contest.metrics[0]
        if (matrix.cases["reference_ml"] > 0).any():
            sheet = score_against_volume(matrix, order, metric, source)
            self._keep("against-volume", sheet, matrix)
        else:
            self.left_out.append(f"Score against volume{where}: there are no reference volumes.")
        if np.isfinite(matrix.prediction_ml + matrix.cases["reference_ml"].to_numpy()).any():
            self._keep("bland-altman", bland_altman(matrix, order, source), matrix)
        else:
            self.left_out.append(f"Bland–Altman plots{where}: the scores give no volumes.")

    def _significance(self, matrix: ScoreMatrix, metric: str) -> Sheet:
        order = self._contest.order
        units = matrix.by_subject(metric)[order]
        leads = np.zeros((len(order), len(order)))
        upper = np.triu_indices(len(order), 1)
        leads[upper] = direction(metric) * signed_ranks(all_differences(units)).sum(axis=1)
        too_few = sample_size_note(matrix.n_subjects, comb(len(order), 2))
        notes: Sequence[str] = [too_few or "", self._source_of(matrix)]
        title = f"Pairwise significance on {METRICS[metric].label}"
        names = [matrix.names[entry] for entry in order]
        return significance_matrix(names, holm_matrix(units), leads - leads.T, title, notes)

    def _source_of(self, matrix: ScoreMatrix | None) -> str:
        """A line on what is shown, and one for each footnote."""
        region = f" · region {matrix.region}" if matrix and len(self._regions) > 1 else ""
        return "\n".join([self._source + region, *self._footnotes])

    def _keep(
        self, kind: str, sheet: Sheet, matrix: ScoreMatrix | None = None, metric: str = ""
    ) -> None:
        region = matrix.region if matrix and len(self._regions) > 1 else ""
        parts = (kind, metric, region and self._regions[region])
        tab = " · ".join(filter(None, (metric and METRICS[metric].label, region)))
        self.plots[kind].append(saved(sheet, self._folder, "-".join(filter(None, parts)), tab))
