"""Several trainings of one method: their runs as one entry, and the noise between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from ...errors import InputError, listing
from ..results.means import ALPHA
from ..results.wording import counted
from .entries import Entry, with_distinct_names
from .signed_rank import SMALLEST_P, Floats

Variance = tuple[float, int]
"""A part of a mean's variance, and its degrees of freedom."""

_SAME_IN_EVERY_SEED: dict[str, Any] = {
    "method": {"id", "fingerprint", "files_hash", "budget"},
    "dataset": {"fingerprint", "images_fingerprint", "modalities", "target_labels"},
    "split": {"fingerprint"},
    **dict.fromkeys(("profile", "settings", "setting_files", "convention", "scoring"), True),
}


@dataclass(frozen=True, eq=False)
class PooledEntry(Entry):
    """Its statistics come from `seeds`. Its own run and scores are those of the first."""

    seeds: tuple[Entry, ...] = ()

    @property
    def remarks(self) -> list[str]:
        return list(dict.fromkeys(remark for seed in self.seeds for remark in seed.remarks))

    @property
    def metrics(self) -> list[str]:
        return [m for m in self.seeds[0].metrics if all(m in seed.metrics for seed in self.seeds)]


def seeds_of(entry: Entry) -> tuple[Entry, ...]:
    return entry.seeds if isinstance(entry, PooledEntry) else (entry,)


def pool_seeds(entries: Sequence[Entry]) -> list[Entry]:
    """Runs that differ in nothing but their seed become one entry, named after their method."""
    alike: dict[object, dict[int | None, Entry]] = {}
    for entry in entries:
        record = entry.run.record if entry.run else None
        seed = record.seed if record else None
        seeded = record if seed is not None else None
        key = seeded.model_dump_json(include=_SAME_IN_EVERY_SEED) if seeded else entry
        if twin := alike.setdefault(key, {}).get(seed):
            raise InputError(
                f"'{twin.name}' and '{entry.name}' are the same method with the same seed, "
                f"{seed}, and would pass for two trainings. Give one of them."
            )
        alike[key][seed] = entry
    return with_distinct_names([_pooled(list(seeds.values())) for seeds in alike.values()])


def _pooled(seeds: list[Entry]) -> Entry:
    first = seeds[0]
    if len(seeds) == 1 or first.run is None:
        return first
    return PooledEntry(**vars(replace(first, name=first.run.record.method.id)), seeds=tuple(seeds))


def pooling_notes(entries: Sequence[Entry]) -> list[str]:
    """For entries that `pool_seeds` returned."""
    pooled = [f"'{e.name}' has {len(e.seeds)}" for e in entries if isinstance(e, PooledEntry)]
    if not pooled:
        return ["No two runs differ only in their seed, so nothing is pooled."]
    notes = [
        f"Seeds are pooled: {listing(pooled, len(pooled))}. Intervals, the t test and the finding "
        "allow for the variation between trainings; Wilcoxon's and the permutation p do not."
    ]
    if single := [entry.name for entry in entries if not isinstance(entry, PooledEntry)]:
        notes.append(
            f"{counted(len(single), 'entry has', 'entries have')} one run ({listing(single)}). "
            "Its own interval leaves training out, and against a pooled entry it is taken to "
            "vary as much as that does."
        )
    return notes


def seed_noise(*methods: Floats) -> list[Variance]:
    """What luck in training adds to a mean, or to the difference of two. Each is seeds × subjects.

    A seed shifts all subjects at once, which their paired differences cannot reveal. The
    shift's variance is pooled over the methods, so one that has a single seed borrows the other's.
    """
    degrees = sum(len(seeds) - 1 for seeds in methods)
    count = methods[0].shape[1]
    if degrees == 0 or count < 2:
        return []
    centred = np.concatenate([seeds - seeds.mean(axis=0) for seeds in methods])
    shifts = centred.mean(axis=1, keepdims=True)
    # The scatter of single subjects moves a seed's mean too, but is already counted.
    scatter = ((centred - shifts) ** 2).sum() / (count - 1) / count
    between = max(float((shifts**2).sum() - scatter) / degrees, 0.0)
    return [(between * sum(1 / len(seeds) for seeds in methods), degrees)]


def noise_between(a: Floats, b: Floats) -> list[Variance]:
    """Two different methods need not be equally steady, so each has its own noise where it can."""
    return [*seed_noise(a), *seed_noise(b)] if min(len(a), len(b)) > 1 else seed_noise(a, b)


@dataclass(frozen=True)
class StandardError:
    """Of a mean over subjects and trainings."""

    value: float
    freedom: float

    @classmethod
    def of(cls, per_subject: Floats, noise: Sequence[Variance]) -> "StandardError":
        count = len(per_subject)
        return cls.of_parts([(float(per_subject.var(ddof=1)) / count, count - 1), *noise])

    @classmethod
    def of_parts(cls, parts: Sequence[tuple[float, float]]) -> "StandardError":
        variance = sum(part for part, _ in parts)
        if variance == 0:
            return cls(0.0, parts[0][1])
        # Satterthwaite's degrees of freedom for a sum of variances.
        freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
        return cls(math.sqrt(variance), freedom)

    def interval(self, mean: float) -> tuple[float, float]:
        reach = float(stdtrit(self.freedom, 1 - ALPHA / 2)) * self.value
        return mean - reach, mean + reach

    def p_above_zero(self, mean: float) -> float:
        """One-sided."""
        if self.value == 0:
            return SMALLEST_P if mean > 0 else 1.0
        return max(float(stdtr(self.freedom, -mean / self.value)), SMALLEST_P)

    def p(self, mean: float) -> float:
        return min(2 * self.p_above_zero(abs(mean)), 1.0)
