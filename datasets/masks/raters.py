"""A case as each of its raters drew it."""

from dataclasses import replace

from ..dataset import Case

FIRST_RATER = "mask"
"""The name of whoever drew the reference."""


def by_rater(case: Case) -> dict[str, Case]:
    """The case with each rater's mask as its reference. Its own counts unless it is a consensus."""
    further = {name: replace(case, masks=(path,)) for name, path in case.raters.items()}
    is_listed = any(each.masks == case.masks for each in further.values())
    return further if case.is_consensus or is_listed else {FIRST_RATER: case, **further}
