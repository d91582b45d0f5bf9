"""Rules that choose each fold's test cases.

Whatever is left to chance is ordered by a hash of the seed and a name. A stream of random numbers
would depend on the order of the files and on the version of its generator.
"""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence

Group = tuple[str, ...]
"""Ids that stay together."""

_LONGEST_FOLD_NAME = 40


def _lot(seed: int, *names: object) -> bytes:
    return hashlib.sha256("\n".join(map(str, (seed, *names))).encode()).digest()


def stratified(
    groups: Sequence[Group],
    study_of: Mapping[str, str],
    lesion_ml: Mapping[str, float],
    count: int,
    seed: int,
) -> list[list[str]]:
    """Within each study, each run of `count` groups of similar lesion size goes one to a fold."""

    def size(group: Group) -> tuple[int, bytes]:
        microlitres = sum(round(lesion_ml[case] * 1000) for case in group)
        return microlitres // len(group), _lot(seed, "size", group[0])

    by_study: dict[str, list[Group]] = {}
    for group in sorted(groups):
        by_study.setdefault(study_of[group[0]], []).append(group)
    tests: list[list[str]] = [[] for _ in range(count)]
    for members in by_study.values():
        members.sort(key=size)
        held = [0] * count
        for start in range(0, len(members), count):
            run = sorted(members[start : start + count], key=lambda g: (-len(g), _lot(seed, g[0])))
            emptiest = sorted((held[fold], len(tests[fold]), fold) for fold in range(count))
            for group, (_, _, fold) in zip(run, emptiest, strict=False):
                tests[fold] += group
                held[fold] += len(group)
    return tests


def in_turn(groups: Sequence[Group], count: int) -> list[list[str]]:
    """Sorted by name, the group at index i is tested in fold i mod `count`."""
    ordered = sorted(groups)
    return [[case for group in ordered[fold::count] for case in group] for fold in range(count)]


def whole_studies(study_of: Mapping[str, str], count: int, seed: int) -> dict[str, list[str]]:
    """Folds by name. The largest study that is left goes to the fold with the fewest cases."""
    sizes = Counter(study_of.values())
    folds: list[list[str]] = [[] for _ in range(count)]
    for study in sorted(sizes, key=lambda name: (-sizes[name], _lot(seed, name))):
        min(folds, key=lambda studies: sum(sizes[name] for name in studies)).append(study)
    return {
        studies_name(studies): [case for case, study in study_of.items() if study in studies]
        for studies in sorted(map(sorted, folds))
    }


def studies_name(studies: Sequence[str]) -> str:
    name = "+".join(studies)
    if len(studies) == 1 or len(name) <= _LONGEST_FOLD_NAME:
        return name
    return f"{studies[0]}+{len(studies) - 1}-more"
