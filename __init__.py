"""A benchmark and challenge harness for brain-lesion MRI segmentation.

The names in `__all__` are the public API. Everything else is internal and may change.
"""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.accumulator import ScoreAccumulator as ScoreAccumulator
    from .api.challenge import close_challenge as close_challenge
    from .api.challenge import publish_challenge as publish_challenge
    from .api.compare import compare as compare
    from .api.data import check_dataset as check_dataset
    from .api.data import export_dataset as export_dataset
    from .api.data import init_dataset as init_dataset
    from .api.ensemble import ensemble as ensemble
    from .api.evaluate import evaluate as evaluate
    from .api.fetch import fetch_dataset as fetch_dataset
    from .api.gate import gate as gate
    from .api.leaderboard import write_leaderboard as write_leaderboard
    from .api.methods import list_methods as list_methods
    from .api.plots import plot_bland_altman as plot_bland_altman
    from .api.plots import plot_dice_against_threshold as plot_dice_against_threshold
    from .api.plots import plot_froc as plot_froc
    from .api.plots import plot_learning_curves as plot_learning_curves
    from .api.plots import plot_lesion_overlap as plot_lesion_overlap
    from .api.plots import plot_raincloud as plot_raincloud
    from .api.plots import plot_rank_stability as plot_rank_stability
    from .api.plots import plot_reliability as plot_reliability
    from .api.plots import plot_score_against_volume as plot_score_against_volume
    from .api.plots import plot_significance as plot_significance
    from .api.plots import plot_transfer as plot_transfer
    from .api.predict import predict as predict
    from .api.rater_agreement import rater_agreement as rater_agreement
    from .api.report import Report as Report
    from .api.report import report as report
    from .api.robustness import robustness as robustness
    from .api.run import run as run
    from .api.score import score as score
    from .api.score_folders import score_folders as score_folders
    from .api.view import view as view
    from .benchmark.gate.verdict import GateResult as GateResult
    from .benchmark.methods.method import Budget as Budget
    from .benchmark.methods.method import Context as Context
    from .benchmark.methods.method import Method as Method
    from .benchmark.methods.method import Needs as Needs
    from .benchmark.methods.method import Prediction as Prediction
    from .benchmark.methods.method import Prompt as Prompt
    from .benchmark.methods.method import Scan as Scan
    from .benchmark.methods.method import TrainingCase as TrainingCase
    from .benchmark.results.rows import CaseScore as CaseScore
    from .benchmark.robustness.report import Robustness as Robustness
    from .benchmark.runner.outcomes import RunPlans as RunPlans
    from .benchmark.runner.outcomes import Runs as Runs
    from .benchmark.runs.store import Run as Run
    from .benchmark.runs.store import load_run as load_run
    from .benchmark.scoring.scores import Scores as Scores
    from .benchmark.statistics.compare import Comparison as Comparison
    from .benchmark.statistics.pairs import Pair as Pair
    from .datasets.dataset import Case as Case
    from .datasets.dataset import Dataset as Dataset
    from .datasets.images.volume import Grid as Grid
    from .datasets.images.volume import Volume as Volume
    from .datasets.loading import load_dataset as load_dataset
    from .datasets.splits.folds import Fold as Fold
    from .datasets.splits.folds import Split as Split
    from .datasets.splits.making import make_split as make_split
    from .errors import InputError as InputError

    __version__: str

_EXPORTS = {
    ".api.accumulator": ("ScoreAccumulator",),
    ".api.challenge": ("close_challenge", "publish_challenge"),
    ".api.compare": ("compare",),
    ".api.data": ("check_dataset", "export_dataset", "init_dataset"),
    ".api.ensemble": ("ensemble",),
    ".api.evaluate": ("evaluate",),
    ".api.fetch": ("fetch_dataset",),
    ".api.gate": ("gate",),
    ".api.leaderboard": ("write_leaderboard",),
    ".api.methods": ("list_methods",),
    ".api.plots": (
        "plot_bland_altman", "plot_dice_against_threshold", "plot_froc", "plot_learning_curves",
        "plot_lesion_overlap", "plot_raincloud", "plot_rank_stability", "plot_reliability",
        "plot_score_against_volume", "plot_significance", "plot_transfer",
    ),
    ".api.predict": ("predict",),
    ".api.rater_agreement": ("rater_agreement",),
    ".api.report": ("Report", "report"),
    ".api.robustness": ("robustness",),
    ".api.run": ("run",),
    ".api.score": ("score",),
    ".api.score_folders": ("score_folders",),
    ".api.view": ("view",),
    ".benchmark.gate.verdict": ("GateResult",),
    ".benchmark.methods.method": (
        "Budget", "Context", "Method", "Needs", "Prediction", "Prompt", "Scan", "TrainingCase",
    ),
    ".benchmark.results.rows": ("CaseScore",),
    ".benchmark.robustness.report": ("Robustness",),
    ".benchmark.runner.outcomes": ("RunPlans", "Runs"),
    ".benchmark.runs.store": ("Run", "load_run"),
    ".benchmark.scoring.scores": ("Scores",),
    ".benchmark.statistics.compare": ("Comparison",),
    ".benchmark.statistics.pairs": ("Pair",),
    ".datasets.dataset": ("Case", "Dataset"),
    ".datasets.images.volume": ("Grid", "Volume"),
    ".datasets.loading": ("load_dataset",),
    ".datasets.splits.folds": ("Fold", "Split"),
    ".datasets.splits.making": ("make_split",),
    ".errors": ("InputError",),
}  # fmt: skip
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = getattr(import_module(_MODULE_OF[name], __name__), name)
    globals()[name] = found if isinstance(found, type) else _advising_in_python(found)
    return globals()[name]


def _advising_in_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """The command shares these functions, whose errors and remarks therefore name its flags."""
    from .errors import InputError, in_python_terms

    @wraps(function)
    def public(*arguments: Any, **keywords: Any) -> Any:
        try:
            result = function(*arguments, **keywords)
        except InputError as error:
            error.args = (in_python_terms(str(error)),)
            raise
        return result._reworded(in_python_terms) if hasattr(result, "_reworded") else result

    # Pickle finds a function by its module, as when a process pool is handed one.
    public.__module__ = __name__
    return public


def __dir__() -> list[str]:
    return __all__
