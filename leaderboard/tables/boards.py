"""Sorting entries onto boards: one for each data set, split and track."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...benchmark.runs.record import RunRecord
from ...benchmark.statistics.comparability import differences, recorded_differences
from ...benchmark.statistics.entries import Entry, with_distinct_names
from ..privacy import without_folders


@dataclass(eq=False)
class Board:
    entries: list[Entry] = field(default_factory=list)
    set_apart: list[str] = field(default_factory=list)
    """Why it is not one with the first board, where their titles do not say."""

    @property
    def record(self) -> RunRecord | None:
        """That of the entry which knows most of the board: see `sort_onto_boards`."""
        run = self.entries[0].run
        return run.record if run else None

    @property
    def dataset(self) -> str:
        if self.record is None:
            return "Unchecked scores"
        name = without_folders(self.record.dataset.name)
        return f"{name} (synthetic)" if self.record.dataset.synthetic else name

    @property
    def split(self) -> str:
        return without_folders(self.record.split.name) if self.record and self.record.split else ""

    @property
    def track(self) -> str:
        return self.entries[0].track

    @property
    def title(self) -> str:
        track = "" if self.track == "automatic" else self.track
        return " · ".join(part for part in (self.dataset, self.split, track) if part)

    def admits(self, entry: Entry) -> bool:
        shared = set(entry.metrics).intersection(*(other.metrics for other in self.entries))
        return (
            entry.track == self.track
            and bool(shared)
            and not any(recorded_differences(other, entry) for other in self.entries)
            and not any(differences(other, entry) for other in self._witnesses())
        )

    def _witnesses(self) -> list[Entry]:
        """One entry of each kind: bare tables may each know other things about the cases."""
        kinds: dict[object, Entry] = {}
        for entry in self.entries:
            labels = entry.scores[["subject", "study", "fold"]].nunique()
            kinds.setdefault((entry.checked, *labels), entry)
        return list(kinds.values())


def sort_onto_boards(entries: Sequence[Entry]) -> list[Board]:
    """Ready-made masks and bare tables have no split, so they stand on every board they fit."""
    boards: list[Board] = []
    for entry in sorted(entries, key=lambda e: (not e.run, not (e.run and e.run.record.split))):
        fitting = [board for board in boards if board.admits(entry)]
        for board in fitting:
            board.entries.append(entry)
        if not fitting:
            board = Board([entry])
            namesake = next((b for b in boards if b.title == board.title), None)
            rival = namesake or (boards[0] if boards and not entry.checked else None)
            if rival:
                board.set_apart = differences(rival.entries[0], entry) or ["Their metrics differ."]
            boards.append(board)
    for board in boards:
        # One method on two boards needs no suffix to tell it from itself.
        plain = [replace(e, name=e.run.record.name) if e.run else e for e in board.entries]
        board.entries = with_distinct_names(plain)
    return boards
