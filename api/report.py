"""`report`, which is `bench report`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..benchmark.results.wording import counted
from ..benchmark.statistics.entries import Sources, load_entries
from ..leaderboard.report.writing import ReportOptions, write_report
from ..leaderboard.tables.footnotes import spelt_out


@dataclass(frozen=True, repr=False)
class Report:
    """A report that has been written.

    Attributes:
        path: Its folder.
        files: What it holds, relative to that.
        ranks: Each entry's rank, best first.
        remarks: The caveats that came with the scores. They are in its tables and captions.
        notes: What it leaves out, and what its author must still check.
    """

    path: Path
    files: list[str]
    ranks: dict[str, int]
    remarks: list[str]
    notes: list[str]

    def document(self) -> dict[str, Any]:
        """The result as `bench report --json` prints it."""
        return asdict(self) | {"path": str(self.path)}

    def __repr__(self) -> str:
        counts = {"file": self.files, "remark": self.remarks, "note": self.notes}
        held = ", ".join(counted(len(items), noun) for noun, items in counts.items() if items)
        return f"<Report at {self.path}: {held}>"


def report(
    *runs: Sources,
    out: str | Path,
    metrics: str | Sequence[str] | None = None,
    rank_by: str | Sequence[str] | None = None,
    ranking: str = "rank-then-mean",
    by: str | Sequence[str] | None = None,
    pool_seeds: bool = False,
    dataset: str | Path | Sequence[str | Path] | None = None,
    columns: int = 2,
    images: bool = True,
) -> Report:
    """Write a paper's tables, figures, Methods and references, as `bench report` does.

    Args:
        *runs: Entries that cover the same cases, as `compare` takes them.
        out: A new or empty folder, or an earlier report, which is replaced.
        metrics: What to show. By default the table has every shared metric, and the figures have
            those that decide the rank, and HD95.
        rank_by: What to rank by, if not as a leaderboard does.
        ranking: `rank-then-mean`, `mean-then-rank` or `significant-wins`.
        by: Groups that get a table: `study`, `tertile`, `size`, or columns of the data set.
            Numbers are cut into thirds, or as in `"age:40,60"`. No other column is published.
        pool_seeds: Make one entry of runs that differ only in their seed.
        dataset: The runs' data set, if it is no longer where they recorded it.
        columns: The figures' width: 1 for 84 mm, or 2 for 174 mm.
        images: Whether to draw the grid of cases, which shows scans.

    Returns:
        The folder's `path` and `files`, with the `ranks`, `remarks` and `notes`.

    Raises:
        InputError: The entries cannot be read or compared, or `out` holds something else.

    Examples:
        >>> import pandas as pd
        >>> old = pd.DataFrame({"case": ["a", "b", "c"], "dice": [0.5, 0.6, 0.7]})
        >>> new = old.assign(dice=[0.6, 0.8, 0.7])
        >>> paper = lesionbench.report({"old": old, "new": new}, out="paper")
        >>> paper.ranks, "tables/results.docx" in paper.files
        ({'new': 1, 'old': 2}, True)
    """
    options = ReportOptions(
        metrics=metrics,
        rank_by=rank_by,
        scheme=ranking,
        by=[by] if isinstance(by, str) else by or (),
        pool_seeds=pool_seeds,
        datasets=[dataset] if isinstance(dataset, str | Path) else dataset or (),
        columns=columns,
        images=images,
    )
    folder = Path(out).expanduser()
    written = write_report(load_entries(runs), folder, options)
    ranks = {place.entry: place.rank for place in written.board.ranking.places}
    remarks = list(map(spelt_out, written.board.footnotes))
    return Report(folder, written.files, ranks, remarks, written.notes)
