"""`lesionbench.run`, which joins the methods, the runner and the figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..baselines.apply import remember_method_file
from ..baselines.registry import find_method
from ..benchmark.methods.method import Method
from ..benchmark.progress import Progress
from ..benchmark.runner.running import run_entrant
from ..benchmark.runs.store import Run, RunFolder
from ..benchmark.scoring.options import ScoringOptions
from ..datasets.dataset import Dataset
from ..datasets.loading import load_dataset
from ..datasets.splits.making import Split, make_split


def run(
    method: str | type[Method],
    dataset: str | Path | Dataset = "demo",
    split: str | Path | Split | None = None,
    *,
    out: str | Path | None = None,
    profile: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str | None = None,
    metrics: Sequence[str] | None = None,
    convention: str | None = None,
    name: str | None = None,
    progress: bool = True,
) -> Run:
    """Train, predict and score each fold, as `bench run` does. Called again, it resumes.

    `method` is a name, `file.py:ClassName` or a subclass of `Method`. Without `split`, a loaded of
    several studies is split `cross-study`, and any other `kfold`. A case on which the method
    crashes is scored as `failed`; bad input raises `InputError`.
    """
    runnable = find_method(method)
    remember_method_file(runnable)
    loaded = dataset if isinstance(dataset, Dataset) else load_dataset(dataset)
    finished = run_entrant(
        runnable,
        loaded,
        split if isinstance(split, Split) else make_split(loaded, split or usual_split(loaded)),
        None if out is None else Path(out),
        scoring=ScoringOptions.for_dataset(loaded, metrics=metrics, convention=convention),
        profile=profile,
        settings=settings,
        seed=seed,
        device=device,
        name=name,
        progress=Progress(quiet=not progress),
    )
    draw_figures(finished, loaded)
    return finished


def usual_split(dataset: Dataset) -> str:
    return "cross-study" if len(dataset.studies) > 1 else "kfold"


def draw_figures(finished: Run, dataset: Dataset) -> None:
    """Draw the run's figures, unless they are newer than its scores."""
    folder = RunFolder(finished.path)
    drawn = folder.figures / ".drawn-with-remarks"
    if not drawn.exists() or drawn.stat().st_mtime_ns < folder.scores.stat().st_mtime_ns:
        from ..leaderboard.run_figures import write_run_figures

        write_run_figures(finished, dataset)
        folder.figures.mkdir(exist_ok=True)
        drawn.touch()
