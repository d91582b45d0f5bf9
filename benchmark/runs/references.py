"""Which reference each case of a run had, though its record has one fingerprint for them all."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from ...datasets.fingerprint import fingerprint_of, mask_digests
from ...errors import InputError
from ...storage.files import read_json
from .reopening import open_sources
from .store import Run, RunFolder

Digests = Mapping[str, str]
"""For each case, the hash of its reference, or the start of that hash."""


def reference_digests(runs: Sequence[Run]) -> list[Digests | None]:
    """From each run's data set if that is unchanged, or another's that holds it, or its split."""
    opened: dict[str, Digests] = {}
    for run in runs:
        recorded = run.record.dataset
        if recorded.fingerprint not in opened:
            with suppress(InputError, OSError):
                digests = mask_digests(open_sources(recorded.sources))
                opened[fingerprint_of(digests)] = digests
    return [
        opened.get(run.record.dataset.fingerprint)
        or _as_part_of(list(opened.values()), run)
        or _in_split(run)
        for run in runs
    ]


def _as_part_of(datasets: Sequence[Digests], run: Run) -> Digests | None:
    for digests in datasets:
        own = {case: digests.get(case, "") for case in run.scores["case"]}
        if fingerprint_of(own) == run.record.dataset.fingerprint:
            return own
    return None


def _in_split(run: Run) -> Digests | None:
    path = RunFolder(run.path).split
    split = read_json(path, "split") if path.is_file() else {}
    is_own = split.get("dataset_fingerprint") == run.record.dataset.fingerprint
    return split.get("masks") or None if is_own else None
