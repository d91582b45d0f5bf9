"""Refusing a challenge whose own downloads or boards would give its answers away."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import permutations

from ...datasets.dataset import Dataset
from ...datasets.splits.leakage import find_ties, leaks, tied_groups
from ...datasets.splits.making import Fold
from ...errors import InputError, listing
from .config import Phase


def require_secrecy(
    dataset: Dataset, phases: Sequence[Phase], folds: Mapping[str, Fold], released: Collection[str]
) -> None:
    """`released` are the training cases that someone has downloaded, under whatever split."""
    ties = find_ties(dataset)
    offered = {c for p in phases if "training" in p.downloads for c in folds[p.name].train}
    for phase in phases:
        for training, fix in (
            (offered, "Use a split that tests no training subject, such as A+B:C or holdout."),
            (released, "Those were downloaded under an earlier split. Test other subjects."),
        ):
            if found := list(leaks(dataset, ties, training, folds[phase.name].test)):
                raise InputError(
                    f"The {phase.name} phase tests subjects whose masks are downloadable as "
                    f"training data: {listing(found)}. {fix}"
                )
    groups = tied_groups(dataset, ties)
    for secret, other in permutations(phases, 2):
        if _gives_away(other, secret) and (
            shared := shared_cases(groups, folds[secret.name], folds[other.name])
        ):
            raise InputError(
                f"The {other.name} phase reveals scans or scores that the {secret.name} phase "
                f"hides, since both test the subjects of {listing(shared)}. Give each its own."
            )


def shared_cases(groups: Iterable[Sequence[str]], secret: Fold, other: Fold) -> list[str]:
    """The test cases of `secret` whose subjects `other` tests too."""
    kept, shown = set(secret.test), set(other.test)
    return [c for group in groups if not shown.isdisjoint(group) for c in group if c in kept]


def _gives_away(other: Phase, secret: Phase) -> bool:
    scores = secret.hidden and not other.hidden
    return scores or ("inputs" in other.downloads and "inputs" not in secret.downloads)
