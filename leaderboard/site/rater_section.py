"""What a board shows of its data set's raters."""

from dataclasses import dataclass, field

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.progress import Progress
from ...benchmark.statistics.raters import RaterBand, has_masks, rated_cases, rater_bands
from ...datasets.dataset import Dataset
from ...errors import InputError, listing
from ..privacy import public_text
from ..tables.boards import Board

_WHAT = "Comparison with the raters"


@dataclass(frozen=True)
class RaterSection:
    bands: list[RaterBand] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def rater_section(board: Board, dataset: Dataset | None, progress: Progress) -> RaterSection:
    """Empty if no case has two raters."""
    ids = board.matrices[0].cases["case"].tolist()
    if dataset is None or not (cases := rated_cases(dataset, ids)):
        return RaterSection()
    ranked = [board.entries[index] for index in board.order]
    entries = list(filter(has_masks, ranked))
    left_out = []
    if maskless := [entry.name for entry in ranked if entry not in entries]:
        left_out.append(f"{_WHAT}: there are no stored masks of {listing(maskless)}.")
    if not entries:
        return RaterSection([], left_out)
    # Raters draw masks, and no probability maps.
    metric = next((m for m in board.metrics if not METRICS[m].takes_probabilities), "dice")
    regions = [matrix.region for matrix in board.matrices]
    try:
        bands = rater_bands(entries, dataset, cases, regions, metric, progress)
    except InputError as error:
        return RaterSection([], [f"{_WHAT}: {public_text(str(error))}"])
    return RaterSection(bands, left_out)
