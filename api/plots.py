"""The site's plots, each as a matplotlib figure that pyplot does not know of."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ..benchmark.metrics.catalog import metric_names
from ..benchmark.scoring.maps.curves import run_curves
from ..benchmark.statistics.entries import Entry, Sources, load_entries, require_whole
from ..benchmark.statistics.ranking import rank
from ..errors import InputError, listing, unknown_choice
from ..leaderboard.overlays.case_pictures import credit
from ..leaderboard.overlays.datasets import Datasets, DatasetSource, with_current_terms
from ..leaderboard.plots.figure import PaperFigure, paper_style
from ..leaderboard.plots.learning import curves_of_run
from ..leaderboard.plots.overlap import LESION_OVERLAP
from ..leaderboard.plots.plot import Plot, PlotInput
from ..leaderboard.plots.raincloud import RAINCLOUD
from ..leaderboard.plots.ranks import RANK_STABILITY, SIGNIFICANCE
from ..leaderboard.plots.thresholds import DICE_AGAINST_THRESHOLD, FROC, RELIABILITY, CurvePlot
from ..leaderboard.plots.transfer import footnotes_of_transfers, within_against_across
from ..leaderboard.plots.volumes import BLAND_ALTMAN, SCORE_AGAINST_VOLUME
from ..leaderboard.tables.boards import Board, rank_board, sort_onto_boards
from ..leaderboard.tables.footnotes import figure_notes, footnotes_of, spelt_out
from ..leaderboard.tables.table_model import Footnote
from ..leaderboard.tables.transfer import by_dataset, transfers

_MORE_REMARKS_IN = "the figure's remarks"


def plot_raincloud(
    *runs: Sources, metric: str | None = None, region: str | None = None
) -> PaperFigure:
    """Plot every case's score, with a density and a box over subjects, in a row for each entry.

    Args:
        *runs: The entries, as `compare` takes them.
        metric: What to show, and to order the entries by. Dice unless given.
        region: The region to show. The largest unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import pandas as pd
        >>> old = pd.DataFrame({"case": list("abcdef"), "dice": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]})
        >>> entries = {"old": old, "new": old.assign(dice=old.dice**0.5)}
        >>> figure = lesionbench.plot_raincloud(entries)
        >>> _ = figure.axes[0].set_xlim(0.2, 1)
        >>> figure.savefig("raincloud.pdf")
    """
    return _plotted(RAINCLOUD, _input(runs, metric, region))


def plot_significance(
    *runs: Sources, metric: str | None = None, region: str | None = None
) -> PaperFigure:
    """Plot which entries differ: Wilcoxon tests paired by subject, with Holm's correction.

    Args:
        *runs: The entries, as `compare` takes them.
        metric: What to show, and to order the entries by. Dice unless given.
        region: The region to show. The largest unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import pandas as pd
        >>> old = pd.DataFrame({"case": list("abcdef"), "dice": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]})
        >>> entries = {"old": old, "new": old.assign(dice=old.dice**0.5)}
        >>> lesionbench.plot_significance(entries).savefig("significance.png")
    """
    return _plotted(SIGNIFICANCE, _input(runs, metric, region))


def plot_rank_stability(
    *runs: Sources,
    metric: str | Sequence[str] | None = None,
    region: str | None = None,
    ranking: str = "rank-then-mean",
) -> PaperFigure:
    """Plot the ranks that each entry takes in bootstrap samples of the subjects.

    Args:
        *runs: The entries, as `compare` takes them.
        metric: The metric or metrics to rank by. Dice unless given.
        region: The region to rank on. All unless given.
        ranking: `rank-then-mean`, `mean-then-rank` or `significant-wins`.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import pandas as pd
        >>> old = pd.DataFrame({"case": list("abcdef"), "dice": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]})
        >>> entries = {"old": old, "new": old.assign(dice=old.dice**0.5)}
        >>> lesionbench.plot_rank_stability(entries).savefig("ranks.png")
    """
    board = rank_board(
        _whole_entries(runs), None, metric_names(metric) if metric else None, ranking
    )
    if _known(region, [board]):
        chosen = [matrix for matrix in board.matrices if matrix.region == region]
        board = replace(board, ranking=rank(chosen, board.ranking.metrics, ranking))
    return _plotted(RANK_STABILITY, PlotInput(board, region or ""))


def plot_score_against_volume(
    *runs: Sources, metric: str | None = None, region: str | None = None
) -> PaperFigure:
    """Plot each case's score against its reference volume in ml, in a panel for each entry.

    Args:
        *runs: The entries, as `compare` takes them.
        metric: What to show, and to order the entries by. Dice unless given.
        region: The region to show. The largest unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import pandas as pd
        >>> old = pd.DataFrame({"case": list("abcdef"), "dice": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]})
        >>> old["reference_ml"] = [0.5, 1, 3, 8, 20, 60]
        >>> lesionbench.plot_score_against_volume({"old": old}).savefig("volume.png")
    """
    return _plotted(SCORE_AGAINST_VOLUME, _input(runs, metric, region))


def plot_bland_altman(
    *runs: Sources, metric: str | None = None, region: str | None = None
) -> PaperFigure:
    """Plot each scan's error in volume against the mean of both volumes, in ml, by entry.

    Args:
        *runs: The entries, as `compare` takes them.
        metric: What to order the entries by. Dice unless given.
        region: The region to show. The largest unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import pandas as pd
        >>> old = pd.DataFrame({"case": list("abcdef"), "dice": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]})
        >>> old["reference_ml"] = [0.5, 1, 3, 8, 20, 60]
        >>> old["prediction_ml"] = [1, 2, 2, 9, 17, 52]
        >>> lesionbench.plot_bland_altman({"old": old}).savefig("agreement.png")
    """
    return _plotted(BLAND_ALTMAN, _input(runs, metric, region))


def plot_transfer(
    *runs: Sources, metric: str | None = None, region: str | None = None
) -> PaperFigure:
    """Plot each method's mean score on studies that it has and has not seen in training.

    Args:
        *runs: Runs on one data set. A cross-study run pairs with any run of the same method,
            profile and settings under another kind of split.
        metric: What to show. Dice unless given.
        region: The region to show. The mean over regions unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> runs = [lesionbench.run("threshold", "demo-ms", s) for s in ("holdout", "cross-study")]
        >>> lesionbench.plot_transfer(runs).savefig("transfer.png")
    """
    boards = sort_onto_boards(_whole_entries(runs), _one(metric))
    datasets = by_dataset(boards)
    if len(datasets) > 1:
        names = listing(each[0].dataset for each in datasets)
        raise InputError(f"The runs are on several data sets: {names}. Plot one at a time.")
    shown = boards[0].ranking.metrics[0]
    entries = [entry for board in boards for entry in board.entries]
    pairs = transfers(entries, shown, _known(region, boards))
    if not pairs:
        raise InputError(
            "No two of these runs pair up. Give a cross-study run and a within-study run, such as "
            "kfold, of one method with the same profile and settings."
        )
    source = boards[0].dataset + (f" · region {region}" if region else "")
    return _finished(
        lambda: within_against_across(pairs, shown, source, _MORE_REMARKS_IN),
        footnotes_of_transfers(pairs),
    )


def plot_lesion_overlap(
    *runs: Sources,
    metric: str | None = None,
    region: str | None = None,
    dataset: DatasetSource | Sequence[DatasetSource] | None = None,
    register: bool = False,
) -> PaperFigure:
    """Plot on a template how many cases have a lesion at each point: references, then entries.

    Args:
        *runs: Runs that hold their predicted masks. The best five are shown.
        metric: What to order the entries by. Dice unless given.
        region: The region to show. The largest unless given.
        dataset: The runs' data set, if no longer where they recorded it.
        register: Align any number of native scans. Otherwise, up to 30 are.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import os, nibabel, numpy as np
        >>> mni = [[-4, 0, 0, 90], [0, 4, 0, -126], [0, 0, 4, -72], [0, 0, 0, 1]]
        >>> for folder, end in (("predictions", 33), ("references", 35)):
        ...     mask = np.zeros((46, 55, 46), np.uint8)
        ...     mask[28:end, 22:30, 18:26] = 1
        ...     os.mkdir(folder)
        ...     nibabel.save(nibabel.Nifti1Image(mask, np.array(mni)), f"{folder}/a.nii.gz")
        >>> _ = lesionbench.score_folders("predictions", "references", out="mine")
        >>> lesionbench.plot_lesion_overlap("mine").savefig("overlap.png")
    """
    given = _input(runs, metric, region)
    found = Datasets([given.board], dataset).of(given.board)
    if isinstance(found, str) or given.board.record is None:
        raise InputError(f"Lesion overlap maps: {found}")
    line = credit(with_current_terms(given.board.record.dataset, found))
    return _plotted(LESION_OVERLAP, replace(given, dataset=found, credit=line, register=register))


def plot_learning_curves(*runs: Sources) -> PaperFigure:
    """Plot the loss against the training step, with a line for each fold.

    Args:
        *runs: One run, or its path, whose method saved a `learning-curve.csv`, as networks do.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        The threshold baseline has no curve, so this one is made up.

        >>> import pandas as pd
        >>> run = lesionbench.run("threshold", "demo-ms", "holdout")
        >>> files = run.path / "models" / "example" / "files"
        >>> files.mkdir(parents=True)
        >>> curve = pd.DataFrame({"stage": "train", "step": [1, 2, 3], "loss": [0.9, 0.5, 0.4]})
        >>> curve.to_csv(files / "learning-curve.csv")
        >>> lesionbench.plot_learning_curves(run).savefig("learning.png")
    """
    entries = load_entries(runs)
    run, name = entries[0].run, entries[0].name
    if len(entries) > 1 or run is None:
        raise InputError("Learning curves are drawn for one run at a time. Give one, or its path.")
    footnotes = footnotes_of(entries)

    def draw() -> PaperFigure:
        if figure := curves_of_run(run, name, figure_notes(footnotes, _MORE_REMARKS_IN)):
            return figure
        raise InputError(f"{run.path} has no learning curve. Give the run of a network.")

    return _finished(draw, footnotes)


def plot_reliability(*runs: Sources, region: str | None = None) -> PaperFigure:
    """Plot the share of voxels that are lesion against the probability that they were given.

    Args:
        *runs: Runs that were scored with probability maps. Each is a line.
        region: The region to show. The largest unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import nibabel, numpy as np
        >>> soft = np.linspace(0, 1, 64).reshape(4, 4, 4)
        >>> for name, values in (("soft.nii", soft), ("true.nii", 1.0 * (soft > 0.7))):
        ...     nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), name)
        >>> _ = lesionbench.score_folders(None, "true.nii", soft="soft.nii", threshold=0.5, out="a")
        >>> lesionbench.plot_reliability("a").savefig("reliability.png")
    """
    return _curves_plotted(RELIABILITY, runs, region)


def plot_dice_against_threshold(*runs: Sources, region: str | None = None) -> PaperFigure:
    """Plot mean Dice against the threshold. The best is an oracle's: the test cases pick it.

    Args:
        *runs: Runs that were scored with probability maps. Each is a line.
        region: The region to show. The largest unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import nibabel, numpy as np
        >>> soft = np.linspace(0, 1, 64).reshape(4, 4, 4)
        >>> for name, values in (("soft.nii", soft), ("true.nii", 1.0 * (soft > 0.7))):
        ...     nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), name)
        >>> _ = lesionbench.score_folders(None, "true.nii", soft="soft.nii", threshold=0.5, out="a")
        >>> lesionbench.plot_dice_against_threshold("a").savefig("dice.png")
    """
    return _curves_plotted(DICE_AGAINST_THRESHOLD, runs, region)


def plot_froc(*runs: Sources, region: str | None = None) -> PaperFigure:
    """Plot the share of lesions found against the false ones per case, as the threshold varies.

    Args:
        *runs: Runs that were scored with probability maps. Each is a line.
        region: The region to show. The largest unless given.

    Returns:
        A matplotlib figure, with the entries' caveats beneath it and in its `remarks`.

    Examples:
        >>> import nibabel, numpy as np
        >>> soft = np.linspace(0, 1, 64).reshape(4, 4, 4)
        >>> for name, values in (("soft.nii", soft), ("true.nii", 1.0 * (soft > 0.7))):
        ...     nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), name)
        >>> _ = lesionbench.score_folders(None, "true.nii", soft="soft.nii", threshold=0.5, out="a")
        >>> lesionbench.plot_froc("a").savefig("froc.png")
    """
    return _curves_plotted(FROC, runs, region)


def _curves_plotted(plot: CurvePlot, runs: Sources, region: str | None) -> PaperFigure:
    given = replace(_input(runs, None, region), more_remarks_in=_MORE_REMARKS_IN)
    lines = {}
    for entry in given.board.entries:
        curves = run_curves(entry.run.path, entry.run.rows) if entry.run else {}
        if given.region not in curves:
            raise InputError(
                f"{entry.name} has no probability map of {given.region}. Make its run with "
                "--keep-probabilities, or with bench score --soft and --out."
            )
        lines[given.marked(entry.name)] = curves[given.region]
    return _finished(lambda: plot.draw(lines, [given.source]), given.board.footnotes)


def _whole_entries(runs: Sources) -> list[Entry]:
    entries = load_entries(runs)
    require_whole(entries)
    return entries


def _one(metric: str | None) -> Sequence[str] | None:
    names = metric_names(metric) if metric else None
    if names and len(names) > 1:
        raise InputError(f"This plot shows one metric. Give one of {listing(names)}.")
    return names


def _known(region: str | None, boards: Iterable[Board]) -> str:
    regions = dict.fromkeys(matrix.region for board in boards for matrix in board.matrices)
    if region and region not in regions:
        raise unknown_choice("region", region, regions)
    return region or ""


def _input(runs: Sources, metric: str | None, region: str | None) -> PlotInput:
    board = rank_board(_whole_entries(runs), None, _one(metric))
    shown = _known(region, [board]) or board.matrices[0].region
    return PlotInput(board, shown, board.ranking.metrics[0])


def _plotted(plot: Plot, given: PlotInput) -> PaperFigure:
    given = replace(given, more_remarks_in=_MORE_REMARKS_IN)
    return _finished(lambda: plot.draw(given), given.board.footnotes)


def _finished(draw: Callable[[], PaperFigure], footnotes: Iterable[Footnote]) -> PaperFigure:
    with paper_style():
        figure = draw()
        # Ticks are made at the first drawing, in whatever style holds then.
        figure.draw_without_rendering()
    figure.remarks = [spelt_out(footnote) for footnote in footnotes]
    return figure
