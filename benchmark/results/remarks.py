"""Remarks: the caveats that are stored with scores, and shown wherever the scores are."""

import re
from collections.abc import Iterable

from ...datasets.images.volume_io import EXTENSIONS
from ...errors import InputError, listing
from .rows import FAILED_STATUSES, CaseScore

KNOWN_WRONG = "these scores are wrong"
"""A remark with these words may be printed, but its scores are never saved."""
TRAINING_UNKNOWN = "Training unknown: ready-made masks, whose method may have seen these cases."

_MOST_REMARKS = 12
_MOST_CASES_NAMED = 3
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z/~])")
# Released runs begin a row's remark with the path of its file.
_LEADING_FILE = re.compile(rf"^.*?({'|'.join(map(re.escape, EXTENSIONS))})(?= (was|has) )", re.I)


def remarks_on(rows: Iterable[CaseScore], notes: Iterable[str] = ()) -> list[str]:
    """`notes` are those of the data set and the split. A failed case's message is no remark."""
    scored = ((row.case, row.message) for row in rows if row.status not in FAILED_STATUSES)
    return list(dict.fromkeys([*notes, *case_remarks(scored)]))


def refuse_known_wrong(remarks: Iterable[str]) -> None:
    for remark in remarks:
        if KNOWN_WRONG in remark:
            raise InputError(f"Nothing was saved. {remark}")


def case_remarks(messages: Iterable[tuple[str, str]]) -> list[str]:
    """From each scored case's id and message: every distinct remark once, with its cases."""
    every_case: set[str] = set()
    cases_of: dict[str, dict[str, None]] = {}
    for case, message in messages:
        every_case.add(case)
        for sentence in filter(None, _SENTENCE_END.split(message)):
            cases_of.setdefault(_LEADING_FILE.sub("The prediction", sentence), {})[case] = None
    together: dict[tuple[str, ...], list[str]] = {}
    for sentence, cases in cases_of.items():
        together.setdefault(tuple(cases), []).append(sentence)
    commonest = sorted(
        together.items(), key=lambda group: (KNOWN_WRONG not in "".join(group[1]), -len(group[0]))
    )
    remarks = [_where(cases, len(every_case)) + " ".join(said) for cases, said in commonest]
    if rest := remarks[_MOST_REMARKS:]:
        remarks[_MOST_REMARKS:] = [f"{len(rest)} more remarks are in the scores' column `message`."]
    return remarks


def _where(cases: tuple[str, ...], total: int) -> str:
    if len(cases) == total:
        return "" if total == 1 else f"In all {total} cases: "
    return f"In {len(cases)} of {total} cases ({listing(cases, _MOST_CASES_NAMED)}): "
