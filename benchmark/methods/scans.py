"""A data set as a method sees it: scans without masks, and training cases with them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...datasets.dataset import Case, Dataset
from ...datasets.images.image_files import Images
from ...datasets.images.volume import Array
from ...storage.files import digest_of
from ..scoring.regions import LabelScheme, select
from .method import Needs, Scan, TrainingCase
from .simulated_user import simulate_prompts


def target_labels(scheme: LabelScheme) -> tuple[int, ...]:
    """The labels to predict. Without regions one label, usually 1, stands for all lesion."""
    named = {label for labels in scheme.regions.values() for label in labels}
    allowed = (scheme.accepted or {*range(1, len(scheme.ignore) + 2)}) - {*scheme.ignore}
    return tuple(sorted(named)) or (min(allowed),)


def target_mask(case: Case, scheme: LabelScheme) -> Array:
    """The reference in terms of `target_labels`."""
    mask, labels = case.read_mask().data, target_labels(scheme)
    if any(scheme.regions.values()):
        return np.where(select(mask, labels), mask, 0)
    lesion = (mask != 0) & ~select(mask, scheme.ignore or (0,))
    return np.asarray(lesion * np.array(labels[0], np.min_scalar_type(labels[0])))


def _ignored(case: Case, labels: tuple[int, ...]) -> Array:
    return select(case.read_mask().data, labels)


def visit_order(case: str, metadata: Mapping[str, str]) -> list[int | str]:
    """By the `visit` or `session` column, else by id, with numbers in numeric order."""
    text = metadata.get("visit") or metadata.get("session") or case
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]


def visits_by_subject(dataset: Dataset) -> dict[str, list[Case]]:
    visits = defaultdict(list)
    for case in sorted(dataset.cases, key=lambda case: visit_order(case.id, case.metadata)):
        visits[case.subject].append(case)
    return visits


class Scans:
    """Makes the scans of one data set for one method."""

    def __init__(self, dataset: Dataset, scheme: LabelScheme, needs: Needs, seed: int) -> None:
        self._dataset = dataset
        self._scheme = scheme
        self._cases = dataset.by_id
        self._needs = needs
        self._seed = seed
        self._visits = visits_by_subject(dataset)

    def scan(self, case_id: str) -> Scan:
        case = self._cases[case_id]
        visits = [self._lone_scan(visit) for visit in self._visits[case.subject]]
        position = [visit.id for visit in visits].index(case_id)
        scan = replace(
            visits[position],
            earlier_visits=tuple(visits[:position]),
            later_visits=tuple(visits[position + 1 :]),
        )
        budget = self._needs.budget
        if budget is None:
            return scan
        random = np.random.default_rng(int(digest_of([self._seed, case_id]), 16))
        prompts = simulate_prompts(target_mask(case, self._scheme), scan.grid, budget, random)
        return replace(scan, prompts=prompts)

    def training_case(self, case_id: str) -> TrainingCase:
        case, ignore = self._cases[case_id], self._scheme.ignore
        read_mask = partial(target_mask, case, self._scheme)
        read_ignored = partial(_ignored, case, ignore) if ignore else None
        return TrainingCase(self.scan(case_id), read_mask, read_ignored)

    def _lone_scan(self, case: Case) -> Scan:
        return Scan(
            id=case.id,
            images=Images({name: case.images[name] for name in self._dataset.modalities}),
            grid=case.grid(),
            subject=case.subject,
            study=case.study,
            metadata=dict(case.metadata),
        )
