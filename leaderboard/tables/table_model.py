"""All that a board's table shows: aggregates, and the caveats that go with them.

There is no field for a case, a path, a command or a picture, but a footnote's text may name
cases. The templates read fields alone, so they take the JSON form of these classes just as well.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    metric: str
    label: str
    unit: str
    higher_is_better: bool
    digits: int


@dataclass(frozen=True)
class Cell:
    """A mean over subjects, with its 95% interval where there are enough of them."""

    mean: float
    low: float | None
    high: float | None
    best: bool


@dataclass(frozen=True)
class Details:
    """What is true of an entry under every filter."""

    profile: str | None = None
    seconds: float | None = None
    """Preparing, training and predicting, over all folds."""
    seconds_per_case: float | None = None
    """Predicting alone."""
    memory_mb: float | None = None
    checked: bool = True
    training_known: bool = True
    prompts: str = ""
    """What an interactive entry was given, in words."""
    validation: str = ""
    """`pretrained` or `external validation`, for a model that arrived trained."""


@dataclass(frozen=True)
class Row:
    name: str
    rank: int
    rank_interval: tuple[int, int] | None
    tied_ranks: tuple[int, ...]
    """The ranks of the entries from which it is not significantly different."""
    leading: bool
    """First, or not significantly different from an entry that is."""
    cells: tuple[Cell, ...]
    failures: int
    details: Details


@dataclass(frozen=True)
class Choice:
    """An option of a filter. The empty key filters nothing."""

    key: str
    label: str


@dataclass(frozen=True)
class View:
    """The table under one choice of each filter."""

    region: Choice
    study: Choice
    """Or a group of a column that the board's author named."""
    size: Choice
    n_cases: int
    n_subjects: int
    rows: tuple[Row, ...]
    note: str


@dataclass(frozen=True)
class Footnote:
    mark: str
    """Empty if it holds for every entry."""
    text: str
    entries: tuple[str, ...]
    wrong: bool
    """It says that the scores are wrong."""


@dataclass(frozen=True)
class BoardTable:
    columns: tuple[Column, ...]
    """The metrics that decide the rank come first."""
    ranked_by: tuple[str, ...]
    scheme: str
    synthetic: bool
    regions: tuple[Choice, ...]
    studies: tuple[Choice, ...]
    sizes: tuple[Choice, ...]
    views: tuple[View, ...]
    """The first is unfiltered."""
    footnotes: tuple[Footnote, ...] = ()
