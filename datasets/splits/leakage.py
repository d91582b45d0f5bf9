"""Which cases must stay on one side of a fold: a subject's visits, and copies of a scan."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ...errors import listing
from ..dataset import Dataset
from ..fingerprint import copies, for_each, scan_digests


@dataclass(frozen=True)
class Tie:
    cases: tuple[str, ...]
    reason: str


def find_ties(dataset: Dataset) -> list[Tie]:
    """Looks at every image, also those of modalities that were not chosen."""
    visits: dict[str, list[str]] = {}
    for case in dataset.cases:
        visits.setdefault(case.subject, []).append(case.id)
    scans = for_each(lambda case: (case.id, scan_digests(case, dataset.modalities)), dataset.cases)
    return [
        *(Tie(tuple(ids), f"subject {name}") for name, ids in visits.items() if len(ids) > 1),
        *(Tie(ids, "the same scan") for ids in copies(dict(scans))),
    ]


def tied_groups(dataset: Dataset, ties: Sequence[Tie]) -> list[tuple[str, ...]]:
    """Every case in one group with all that it is tied to, however indirectly. Sorted."""
    group_of = {case.id: {case.id} for case in dataset.cases}
    for tie in ties:
        merged = set().union(*(group_of[case_id] for case_id in tie.cases))
        group_of.update(dict.fromkeys(merged, merged))
    distinct = {id(group): group for group in group_of.values()}
    return sorted(tuple(sorted(group)) for group in distinct.values())


def leaks(
    dataset: Dataset, ties: Sequence[Tie], train: Collection[str], test: Collection[str]
) -> Iterator[str]:
    """A phrase for each thing that is on both sides."""
    train, test = set(train), set(test)
    if both := sorted(train & test):
        yield f"{listing(both)} in both training and test"
    named: set[str] = set()
    chains = [Tie(group, "one person, by a copied scan") for group in tied_groups(dataset, ties)]
    for tie in (*ties, *chains):
        trained = [case for case in tie.cases if case in train and case not in test]
        tested = [case for case in tie.cases if case in test]
        if trained and tested and not named.issuperset(trained + tested):
            named.update(trained + tested)
            yield f"{tie.reason} as {listing(trained)} in training and {listing(tested)} in test"
