"""`write_leaderboard`, which is `bench leaderboard`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..benchmark.metrics.catalog import metric_names
from ..benchmark.progress import Progress
from ..benchmark.results.wording import counted, short_html
from ..benchmark.statistics.entries import Sources, load_entries
from ..errors import listing
from ..leaderboard.overlays.datasets import DatasetSource
from ..leaderboard.site.building import SiteOptions, WrittenBoard, write_site


@dataclass(frozen=True, repr=False)
class Leaderboard:
    """A site that has been written.

    Attributes:
        index: Its first page.
        boards: One for each data set, split and track. Each has a `title`, `ranks` by name,
            `remarks`, and `notes` on what its pages leave out.
    """

    index: Path
    boards: list[WrittenBoard]

    @property
    def remarks(self) -> list[str]:
        """The caveats that came with the entries' scores."""
        return self._by_board(lambda board: board.remarks)

    def to_frame(self) -> pd.DataFrame:
        """A row for each board and entry: its rank, and its means over subjects and regions."""
        return pd.DataFrame(
            {
                "board": board.title,
                "rank": row.rank,
                "entry": row.name,
                **{
                    c.metric: cell.mean
                    for c, cell in zip(board.table.columns, row.cells, strict=True)
                },
                "n_cases": board.table.views[0].n_cases,
                "n_failed": row.failures,
            }
            for board in self.boards
            for row in board.table.views[0].rows
        )

    def document(self) -> dict[str, Any]:
        """The result as `bench leaderboard --json` prints it."""
        boards = [board.document() for board in self.boards]
        return {"index": str(self.index), "boards": boards, "remarks": self.remarks}

    def __repr__(self) -> str:
        what = (
            listing(self.boards[0].ranks)
            if len(self.boards) == 1
            else counted(len(self.boards), "board")
        )
        remarks = f"; {counted(len(self.remarks), 'remark')}" if self.remarks else ""
        return f"<Leaderboard at {self.index}: {what}{remarks}>"

    def _repr_html_(self) -> str:
        lines = self._by_board(lambda board: [*board.remarks, *board.notes])
        return short_html(f"Leaderboard at {self.index}", self.to_frame(), lines)

    def _by_board(self, lines: Callable[[WrittenBoard], list[str]]) -> list[str]:
        several = len(self.boards) > 1
        return [f"{b.title}: {line}" if several else line for b in self.boards for line in lines(b)]

    def _reworded(self, reword: Callable[[str], str]) -> "Leaderboard":
        boards = [replace(board, notes=list(map(reword, board.notes))) for board in self.boards]
        return replace(self, boards=boards)


def write_leaderboard(
    *runs: Sources,
    out: str | Path,
    title: str | None = None,
    metrics: str | Sequence[str] | None = None,
    ranking: str = "rank-then-mean",
    images: bool = True,
    dataset: DatasetSource | Sequence[DatasetSource] | None = None,
    case: str | Sequence[str] | None = None,
    register: bool = False,
    viewer: bool = False,
    by: str | Sequence[str] | None = None,
    pool_seeds: bool = False,
    progress: bool = True,
) -> Leaderboard:
    """Write a static site with ranks, figures, and a page for each entry and case.

    Entries of different data sets, splits or tracks go on boards of their own.

    Args:
        *runs: The entries, as `compare` takes them: runs, their paths, CSV files, `Scores`, data
            frames, or a mapping from names to any of these.
        out: A new or empty folder, or an earlier site, which is replaced.
        title: The site's name.
        metrics: What to rank by. Unless given, those of the convention's challenge, or Dice.
        ranking: `rank-then-mean`, `mean-then-rank` or `significant-wins`.
        images: Whether to publish pictures of scans and masks.
        dataset: The runs' data set or data sets, if no longer where the runs recorded them.
        case: The ids of further cases to draw for every entry.
        register: Align any number of native scans for the lesion overlap maps.
        viewer: Add the viewer of `view`. That publishes every scan, blank outside the brain.
        by: Columns of the data set to filter by and test between, as for `compare`. No other
            column is published.
        pool_seeds: Make one entry of runs that differ only in their seed.
        progress: Whether to show progress on stderr.

    Returns:
        The first page's path as `index`, the `boards`, the `remarks`, and `to_frame()`.

    Raises:
        InputError: An entry cannot be read, or `out` holds files that are not a site's.

    Examples:
        >>> import pandas as pd
        >>> old = pd.DataFrame({"case": ["a", "b", "c"], "dice": [0.5, 0.6, 0.7]})
        >>> new = old.assign(dice=[0.6, 0.8, 0.7])
        >>> site = lesionbench.write_leaderboard({"old": old, "new": new}, out="site")
        >>> site.index.name, site.boards[0].ranks
        ('index.html', {'new': 1, 'old': 2})
    """
    options = SiteOptions(
        title=title,
        rank_by=metric_names(metrics if isinstance(metrics, str) else ",".join(metrics))
        if metrics
        else None,
        scheme=ranking,
        images=images,
        datasets=dataset,
        cases=[case] if isinstance(case, str) else case or (),
        register=register,
        viewer=viewer,
        by=[by] if isinstance(by, str) else by or (),
        pool_seeds=pool_seeds,
    )
    folder = Path(out).expanduser()
    boards = write_site(load_entries(runs), folder, options, Progress(quiet=not progress))
    return Leaderboard(folder / "index.html", boards)
