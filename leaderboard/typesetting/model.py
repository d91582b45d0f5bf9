"""A table or a paragraph as it is printed, whatever the format. All text in it is plain."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby


@dataclass(frozen=True)
class Heading:
    text: str
    group: str = ""
    """Stands over neighbouring columns, as a metric over its regions."""
    left: bool = False
    fields: tuple[str, ...] = ("",)
    """What each of its cells' `exact` values is."""

    @property
    def title(self) -> str:
        return ": ".join(filter(None, (self.group, self.text)))


@dataclass(frozen=True)
class Value:
    text: str
    interval: str = ""
    bold: bool = False
    mark: str = ""
    exact: tuple[object, ...] = ()
    """Unrounded, for CSV. Without it, the text serves."""


@dataclass(frozen=True)
class Line:
    values: Sequence[Value]
    remarks: str = ""
    """The notes that hold for it, for CSV, which has no room below the table."""


@dataclass(frozen=True)
class PrintedTable:
    caption: str
    headings: Sequence[Heading]
    lines: Sequence[Line]
    notes: Sequence[str] = ()
    stub: int = 1
    """How many columns name a row, and are repeated if the table is cut into parts."""

    def column(self, index: int) -> list[Value]:
        return [line.values[index] for line in self.lines]

    def groups(self, columns: Sequence[int]) -> list[tuple[str, list[int]]]:
        """The runs of these columns that stand under one heading."""
        runs = groupby(columns, lambda index: self.headings[index].group)
        return [(group, list(run)) for group, run in runs]

    def parts(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """The columns of each part that fits the room. A group is cut only if it fits no part."""
        stub = list(range(self.stub))
        room -= sum(widths[: self.stub])
        parts: list[list[int]] = [[]]
        for group, run in self.groups(range(self.stub, len(widths))):
            whole = group and sum(widths[index] for index in run) <= room
            for piece in [run] if whole else [[index] for index in run]:
                if parts[-1] and sum(widths[index] for index in parts[-1] + piece) > room:
                    parts.append([])
                parts[-1] += piece
        return [stub + part for part in parts]


@dataclass(frozen=True)
class Cite:
    key: str
    number: int


Paragraph = Sequence[str | Cite]
