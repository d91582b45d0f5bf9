"""`view`, which is `bench view`."""

import threading
import webbrowser
from collections.abc import Sequence
from typing import Any, Self
from urllib.parse import urlencode

from ..benchmark.metrics.catalog import metric_names
from ..benchmark.statistics.entries import Sources, load_entries
from ..errors import InputError, listing, unknown_choice
from ..leaderboard.overlays.datasets import Datasets, DatasetSource
from ..leaderboard.tables.boards import sort_onto_boards
from ..leaderboard.tables.footnotes import spelt_out
from ..leaderboard.viewer.content import BoardContent
from ..leaderboard.viewer.server import ViewerServer


class Viewer:
    """A viewer that is being served, until it is closed or Python ends.

    Attributes:
        url: Its address, which works on this machine alone.
        remarks: The caveats that came with the runs' scores, and which runs are left out.
    """

    def __init__(self, server: ViewerServer, place: str, remarks: list[str]) -> None:
        self.url, self.remarks = server.url + place, remarks
        self._server = server
        self._thread = threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """Block until it is closed, or until Ctrl+C."""
        while self._thread.is_alive():
            self._thread.join(0.5)  # On Windows, Ctrl+C does not end a join without a limit.

    def close(self) -> None:
        """Stop serving."""
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Viewer at {self.url}>"


def view(
    *runs: Sources,
    dataset: DatasetSource | Sequence[DatasetSource] | None = None,
    case: str | None = None,
    metric: str | None = None,
    port: int = 0,
    browser: bool = True,
) -> Viewer:
    """Scroll through the runs' cases in a browser, with found, missed and false voxels coloured.

    It returns at once, and serves in the background.

    Args:
        *runs: Runs, their paths, folders of runs, or a mapping from names to these.
        dataset: The runs' data set, if it has moved, or one that adds the scans to their cases.
        case: The case to open. The worst unless given.
        metric: What makes a case the worst. Dice unless given.
        port: Where to listen on loopback. A free port unless given.
        browser: Whether to open the address in a browser.

    Returns:
        The address as `url`, the `remarks`, and `wait()` and `close()`. It is a context manager.

    Raises:
        InputError: An entry is no run, or the runs' data set cannot be found.

    Examples:
        >>> finished = lesionbench.run("threshold", "demo", "holdout", progress=False)
        >>> with lesionbench.view(finished, browser=False) as viewer:
        ...     viewer.url
        'http://127.0.0.1:...'
    """
    entries = load_entries(runs)
    if tables := [entry.name for entry in entries if not entry.run]:
        raise InputError(
            f"There are only scores of {listing(tables)}, and no masks to view. Give runs: "
            "`bench score --out RUN` makes one of a folder of masks."
        )
    boards = sort_onto_boards(entries, metric_names(metric) if metric else None)
    datasets = Datasets(boards, dataset)
    shown, remarks = [], []
    for board in boards:
        found = datasets.of(board)
        if isinstance(found, str):
            remarks.append(f"Cannot show {listing(e.name for e in board.entries)}: {found}")
        else:
            shown.append(BoardContent(board, found))
            remarks += map(spelt_out, board.footnotes)
    if not shown:
        raise InputError(" ".join(remarks))
    place = "" if case is None else _place_of(case, shown)
    viewer = Viewer(ViewerServer(shown, port), place, list(dict.fromkeys(remarks)))
    if browser:
        # A browser in the terminal would not return until it is left.
        threading.Thread(target=webbrowser.open, args=(viewer.url,), daemon=True).start()
    return viewer


def _place_of(case: str, boards: Sequence[BoardContent]) -> str:
    for number, board in enumerate(boards):
        if any(known.id == case for known in board.cases):
            return "#" + urlencode({"board": number, "case": case})
    raise unknown_choice("case", case, sorted({one.id for board in boards for one in board.cases}))
