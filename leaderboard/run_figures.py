"""The figures that a run leaves in its folder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..benchmark.metrics.catalog import METRICS
from ..benchmark.results.rows import DEFAULT_REGION
from ..benchmark.runs.store import Run, RunFolder
from ..benchmark.scoring.maps.curves import run_curves
from ..benchmark.statistics.entries import Entry
from ..benchmark.statistics.matrix import ScoreMatrix
from ..datasets.dataset import Dataset
from ..storage.files import atomic_file, write_text
from .overlays.case_pictures import CasePainter, credit, notable_cases
from .overlays.drawing import AwayFromScanError, captioned
from .plots.figure import boxes_note, paper_style
from .plots.learning import curves_of_run
from .plots.raincloud import Cloud, raincloud
from .plots.thresholds import CURVE_PLOTS
from .tables.boards import rank_board
from .tables.footnotes import figure_notes, footnotes_of
from .tables.tabulating import column_for
from .wording import sample, score, shortened, slugs


def write_run_figures(run: Run, dataset: Dataset) -> list[Path]:
    """A raincloud plot for each region, any curves, and three notable cases."""
    board = rank_board([Entry(run.record.name, run.scores, run)])
    metric = board.ranking.metrics[0]
    folder = RunFolder(run.path).figures
    regions = slugs(matrix.region for matrix in board.matrices)
    notes = figure_notes(footnotes_of(board.entries), "the run's leaderboard")
    written = []
    with paper_style():
        for matrix in board.matrices:
            stem = (
                "raincloud"
                if matrix is board.matrices[0]
                else f"raincloud-{regions[matrix.region]}"
            )
            written += _raincloud_by_study(run, matrix, metric, notes, folder / stem)
        if curves := curves_of_run(run, run.record.name, notes):
            written += curves.save(folder / "learning-curves")
    written += write_map_figures(run)
    return written + _overlays(run, dataset, board.matrices[0], metric, notes)


def write_map_figures(run: Run) -> list[Path]:
    """The curves of its probability maps, if it has any, with a line for each region."""
    regions = run_curves(run.path, run.rows)
    if not regions:
        return []
    footnotes = footnotes_of([Entry(run.record.name, run.scores, run)])
    about = [run.record.title, *figure_notes(footnotes, "the run's leaderboard")]
    folder = RunFolder(run.path).figures
    with paper_style():
        return [
            path
            for plot in CURVE_PLOTS
            for path in plot.draw(regions, about).save(folder / plot.name)
        ]


def _raincloud_by_study(
    run: Run, matrix: ScoreMatrix, metric: str, notes: Sequence[str], stem: Path
) -> list[Path]:
    studies = matrix.cases["study"].to_numpy(str)
    groups = [(str(name) or "no study", studies == name) for name in np.unique(studies)]
    everyone = ("all cases", np.ones(matrix.n_cases, bool))
    clouds = [
        Cloud.of(name, matrix.select(members), 0, metric)
        for name, members in ([*groups, everyone] if len(groups) > 1 else [everyone])
    ]
    record = run.record
    dataset = (
        f"{'Synthetic data set' if record.dataset.synthetic else 'Data set'} {record.dataset.name}"
    )
    facts = [dataset, sample(matrix.n_cases, matrix.n_subjects), f"region {matrix.region}"]
    if record.split:
        facts += [record.design if record.validation else f"split {Path(record.design).name}"]
    facts += [f"profile {record.profile}"] if record.profile else []
    title = f"{shortened(record.name, 48)}: {METRICS[metric].label} by study"
    notes = [*notes, *boxes_note([title, *(cloud.name for cloud in clouds)])]
    return raincloud(clouds, metric, title, "\n".join([" · ".join(facts), *notes])).save(stem)


def _overlays(
    run: Run, dataset: Dataset, matrix: ScoreMatrix, metric: str, notes: Sequence[str]
) -> list[Path]:
    folder, column = RunFolder(run.path).figures, column_for(metric)
    chosen = notable_cases(matrix, 0, metric)
    region = "" if matrix.region == DEFAULT_REGION else f"region {matrix.region}, "
    written, reasons = [], []
    for role in ("best", "median", "worst"):
        path = folder / f"{role}.png"
        path.unlink(missing_ok=True)
        if role not in chosen:
            continue
        case = dataset.by_id[matrix.cases["case"][chosen[role]]]
        try:
            painter = CasePainter(case, run, matrix.region)
        except AwayFromScanError as reason:
            reasons.append(f"There is no {path.name}, of case {case.id}: {reason}\n")
            continue
        picture = painter.draw(run)
        if picture is None:
            continue
        value = score(matrix.values[metric][0, chosen[role]], column.digits)
        title = (
            f"{shortened(run.record.name)}, {role} case: {shortened(case.id)} · "
            f"{region}{column.label} {value} {column.unit}"
        )
        shown = f"Shown on {painter.modality.upper()}. " if painter.modality else ""
        with atomic_file(path) as staging:
            captioned(picture, title, [shown + credit(run.record.dataset), *notes]).save(staging)
        written.append(path)
    explanation = folder / "left-out.txt"
    explanation.unlink(missing_ok=True)
    if reasons:
        write_text(explanation, "".join(reasons))
        written.append(explanation)
    return written
