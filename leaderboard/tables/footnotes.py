"""The caveats of a board's entries, as the one list of footnotes that every output shows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, product
from string import ascii_lowercase

from ...benchmark.results.remarks import KNOWN_WRONG, TRAINING_UNKNOWN
from ...benchmark.results.wording import counted
from ...benchmark.statistics.entries import Entry
from ...benchmark.statistics.seeds import seeds_of
from ...errors import listing
from ..privacy import public_text
from ..wording import marked
from .table_model import Footnote

SYNTHETIC = "Synthetic data set: its scores are no evidence of how a method does on patients."
_INTERACTIVE = (
    "Interactive track: prompts were drawn from the references, so the scores do not compare "
    "with those of automatic methods."
)
_UNCHECKED = (
    "Unchecked provenance, training unknown: a bare table of scores, whose data set and folds are "
    "not on record."
)
_POOLED = (
    "The mean of {} seeds. Intervals and tests of scores allow for the variation between "
    "trainings. Pictures, curves and costs are of the first seed."
)
_STANDING = (SYNTHETIC, _INTERACTIVE, TRAINING_UNKNOWN, _UNCHECKED)
_MOST_LETTERS_IN_A_FIGURE = 1400


def caveats(entry: Entry) -> list[str]:
    """All that a reader of its scores must know, with no folder of the author's machine."""
    record = entry.run.record if entry.run else None
    n_seeds = len(seeds_of(entry))
    holds = {
        SYNTHETIC: record and record.dataset.synthetic,
        _INTERACTIVE: entry.prompts,
        TRAINING_UNKNOWN: record and record.split is None,
        _UNCHECKED: not entry.checked,
        f"Had {public_text(entry.prompts)}.": entry.prompts,
        _POOLED.format(n_seeds): n_seeds > 1,
    }
    return [*(text for text, true in holds.items() if true), *map(public_text, entry.remarks)]


def footnotes_of(entries: Sequence[Entry], notes: Iterable[str] = ()) -> tuple[Footnote, ...]:
    """A note of the statistics holds for the entry whose name begins it, or else for all."""
    by_name = {entry.name: caveats(entry) for entry in entries}
    for note in notes:
        for name in [name for name in by_name if note.startswith(f"'{name}' ")] or by_name:
            by_name[name].append(note)
    return footnotes_for(by_name)


def footnotes_for(caveats_by_name: Mapping[str, Iterable[str]]) -> tuple[Footnote, ...]:
    """Each caveat once. Those that hold for the same entries share a mark."""
    holders: dict[str, dict[str, None]] = {}
    for name, texts in caveats_by_name.items():
        for text in texts:
            holders.setdefault(text, {})[name] = None
    marks: dict[tuple[str, ...], str] = {tuple(caveats_by_name): ""}
    letters, footnotes = _letters(), []
    for text in sorted(holders, key=lambda text: (KNOWN_WRONG not in text, text not in _STANDING)):
        names = tuple(holders[text])
        if names not in marks:
            marks[names] = next(letters)
        footnotes.append(Footnote(marks[names], text, names, KNOWN_WRONG in text))
    return tuple(sorted(footnotes, key=lambda n: (not n.wrong, len(n.mark), n.mark)))


def _letters() -> Iterator[str]:
    for length in count(1):
        yield from map("".join, product(ascii_lowercase, repeat=length))


def marks_of(footnotes: Sequence[Footnote], name: str) -> str:
    return ",".join(dict.fromkeys(n.mark for n in footnotes if n.mark and name in n.entries))


def with_marks(footnotes: Sequence[Footnote], name: str) -> str:
    return marked(name, marks_of(footnotes, name))


def keyed(footnote: Footnote) -> str:
    """For text in which `with_marks` names the entries."""
    return f"[{footnote.mark}] {footnote.text}" if footnote.mark else footnote.text


def spelt_out(footnote: Footnote) -> str:
    """For text that has no marks."""
    return f"{', '.join(footnote.entries)}: {footnote.text}" if footnote.mark else footnote.text


def figure_notes(footnotes: Sequence[Footnote], see: str = "the board's table") -> list[str]:
    """As many as leave a figure legible. `see` says where the others are."""
    notes, rest, room = [], [], _MOST_LETTERS_IN_A_FIGURE
    for footnote in footnotes:
        if footnote.text in _STANDING or len(footnote.text) <= room:
            notes.append(keyed(footnote))
            room -= len(footnote.text)
        else:
            rest.append(footnote)
    if wrong := [footnote for footnote in rest if footnote.wrong]:
        notes.append(f"{_marks(wrong)}As {see} explains, {KNOWN_WRONG}.")
    if others := [footnote for footnote in rest if not footnote.wrong]:
        notes.append(f"{_marks(others, 8)}{counted(len(others), 'more remark')}: see {see}.")
    return notes


def _marks(footnotes: Sequence[Footnote], most: int = 100) -> str:
    marks = dict.fromkeys(footnote.mark for footnote in footnotes)
    return "" if "" in marks else f"[{listing(marks, most)}] "
