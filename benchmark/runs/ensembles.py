"""One mask for a case, from what several runs stored for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ...datasets.dataset import Case
from ...datasets.images.alignment import on_grid
from ...datasets.images.lattice import padded, widened
from ...datasets.images.volume import Array, Grid, Volume
from ...datasets.images.volume_io import read_mask
from ...datasets.masks.consensus import staple, vote
from ...errors import InputError, listing, unknown_choice
from ..methods.predictions import most_likely
from ..methods.scans import target_labels
from ..results.rows import FAILED_STATUSES
from ..results.wording import counted
from ..scoring.maps.files import CaseMaps
from ..scoring.regions import LabelScheme
from .probabilities import probability_files, read_probabilities
from .store import Run, RunFolder

RULES = {"vote": "vote", "mean": "mean probability", "staple": "STAPLE"}


@dataclass(frozen=True, eq=False)
class Parent:
    name: str
    run: Run

    @property
    def folder(self) -> RunFolder:
        return RunFolder(self.run.path)

    @cached_property
    def failed(self) -> set[str]:
        return {row.case for row in self.run.rows if row.status in FAILED_STATUSES}


@dataclass(frozen=True)
class Ensemble:
    """It refuses parents that lack a file which it would need."""

    parents: Sequence[Parent]
    by: str
    cases: Sequence[str]

    def __post_init__(self) -> None:
        if self.by not in RULES:
            raise unknown_choice("--by", self.by, RULES)
        for parent in self.parents:
            usable = [case for case in self.cases if case not in parent.failed]
            if lost := [case for case in usable if not parent.folder.prediction(case).is_file()]:
                raise InputError(
                    f"{parent.run.path} has lost the masks of {listing(lost)}. Restore them, or "
                    "repeat the command that made the run."
                )
            needed = usable if self.by == "mean" else []
            if lacking := [case for case in needed if not probability_files(parent.folder, case)]:
                raise InputError(
                    f"{parent.run.path} holds no probabilities for {listing(lacking, 3)}. Repeat "
                    "its command with --keep-probabilities, or give --by vote."
                )

    def mask(self, case: Case, scheme: LabelScheme) -> Volume | None:
        """From the parents that have one. None if all failed."""
        if not (folders := self._folders(case)):
            return None
        if self.by == "mean":
            return Volume(most_likely(_means(folders, case)).labels, case.grid().affine)
        stored = [read_mask(folder.prediction(case.id)) for folder in folders]
        # A mask that was scored with --resample may reach beyond its reference.
        grid = reduce(widened, (mask.grid for mask in stored), case.grid())
        masks = [_on(grid, mask) for mask in stored]
        if not any(scheme.regions.values()):
            # Every label is lesion, so parents that spell it differently agree.
            label = target_labels(scheme)[0]
            masks = [(mask != 0) * np.array(label, np.min_scalar_type(label)) for mask in masks]
        rule = vote if self.by == "vote" else staple
        return Volume(rule(masks, scheme.regions.values()), grid.affine)

    def maps(self, case: Case) -> CaseMaps | None:
        """Only a mean has probabilities of its own."""
        if self.by != "mean":
            return None
        return CaseMaps(tuple(_means(self._folders(case), case).items()))

    def _folders(self, case: Case) -> list[RunFolder]:
        return [parent.folder for parent in self.parents if case.id not in parent.failed]

    def remarks(self) -> Iterator[str]:
        if len(self.parents) == 2 and self.by == "vote":
            yield "A tie is background, so a vote of two keeps only what both parents found."
        if self.by == "mean":
            yield "The mean probability is cut at the likeliest label, with no parent's clean-up."
        for parent in self.parents if len(self.parents) > 1 else ():
            if parent.failed:
                yield (
                    f"'{parent.name}' failed on {counted(len(parent.failed), 'case')} "
                    f"({listing(sorted(parent.failed), 3)}), where the other parents decide alone."
                )


def _on(grid: Grid, volume: Volume) -> Array:
    return (on_grid(volume, grid) or padded(volume, grid)).data


def _means(folders: Sequence[RunFolder], case: Case) -> dict[int, Array]:
    """A label for which a parent has no map has the probability 0 there."""
    grid, totals = case.grid(), dict[int, Array]()
    for folder in folders:
        for label, probability in read_probabilities(folder, case.id).items():
            totals[label] = totals.get(label, 0) + _on(grid, probability)
    # Rounded, so that the order of the parents decides no tie.
    return {label: np.round(totals[label] / len(folders), 5) for label in sorted(totals)}
