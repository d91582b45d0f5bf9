"""A data set: cases, and what their labels mean."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..errors import InputError, listing, unknown_choice
from .images.alignment import on_grid
from .images.image_files import ImageFile
from .images.stored_voxels import matching_scan
from .images.volume import Array, Grid, Volume
from .images.volume_io import read_grid, read_mask
from .modalities import in_usual_order, modality_name

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class MaskRule:
    """How the values in a mask file become the data set's labels. By default they are the same."""

    threshold: float | None = None
    """Values above it become 1."""
    values: Mapping[int, int] = field(default_factory=dict)
    """Stored value to label."""
    otherwise: int | None = None
    """The label of non-zero values that `values` lacks. Without it they are an error."""
    names: Mapping[str, int] = field(default_factory=dict)
    """The stored value that a named segment of a .seg.nrrd stands for."""

    def read(self, path: Path) -> Volume:
        return self.relabelled(read_mask(path, self.threshold, self.names), path)

    def relabelled(self, mask: Volume, path: Path) -> Volume:
        """`path` names the mask in an error."""
        if not self.values and self.otherwise is None:
            return mask
        stored = mask.data
        found = np.unique(stored[stored != 0]).tolist()
        unexpected = [value for value in found if value not in self.values]
        if unexpected and self.otherwise is None:
            raise InputError(
                f"{path} has the unexpected label {listing(unexpected)}; its data set has "
                f"{listing(sorted(self.values))}. Correct the mask, or the data set's labels."
            )
        dtype = np.min_scalar_type(max(self.otherwise or 0, 0, *self.values.values()))
        labels = np.zeros_like(stored, dtype=dtype)
        for value in found:
            labels[stored == value] = self.values.get(value, self.otherwise)
        return Volume(labels, mask.affine)


@dataclass(frozen=True)
class Case:
    """One scan session of one subject. Its files are read when asked for, and are not kept.

    Several mask files count as their union.

    Examples:
        >>> from lesionbench import load_dataset
        >>> case = load_dataset("demo")[0]
        >>> case.image("t1").shape == case.mask.shape == case.grid().shape
        True
    """

    id: str
    subject: str
    study: str
    images: Mapping[str, ImageFile]
    """All that the case has. A method gets only those in `Dataset.modalities`."""
    masks: tuple[Path, ...]
    metadata: Mapping[str, str] = field(default_factory=dict)
    mask_rule: MaskRule = field(default_factory=MaskRule)
    raters: Mapping[str, Path] = field(default_factory=dict)
    """The masks of further raters, by name. They are read by `mask_rule`, and reach no method."""
    is_consensus: bool = False
    """Whether `masks` were made from those of the raters, and so are no rater's own."""
    drawn_on: tuple[str, ...] = ()
    """If the masks' headers are not believed: the images that they may match voxel by voxel."""
    file_cells: Mapping[str, str] = field(default_factory=dict, compare=False)
    """A manifest's cells that name this case's images and masks, as they were typed."""

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys([*self.masks, *(image.path for image in self.images.values())]))

    @property
    def reference_files(self) -> tuple[Path, ...]:
        """All that reading the reference opens."""
        return (*self.masks, *(self.images[name].path for name in self.drawn_on))

    def grid(self) -> Grid:
        """The case's own grid: that of its reference mask."""
        scan = self.placing_scan()
        return scan.grid() if scan else read_grid(self.masks[0])

    def placing_scan(self) -> ImageFile | None:
        """The image whose header stands in for the masks' own, if any does."""
        if not self.drawn_on:
            return None
        return matching_scan(self.masks[0], {name: self.images[name] for name in self.drawn_on})

    def image(self, modality: str) -> Array:
        """One modality as float32 on the case's grid, resampled if it is stored on another."""
        from .images.resampling import resample

        name = modality if modality in self.images else modality_name(modality)
        if name not in self.images:
            raise unknown_choice(f"modality of {self.id}", modality, self.images)
        return resample(self.images[name].read(), self.grid()).data

    @property
    def mask(self) -> Array:
        """The reference's labels on the case's grid. Each use reads the file."""
        return self.read_mask().data

    def __repr__(self) -> str:
        images = listing(self.images) or "no images"
        return f"Case({self.id}: subject {self.subject}, study {self.study}; {images})"

    def read_mask(self) -> Volume:
        """The reference, in the data set's labels. Where files overlap, the higher label wins."""
        merged = self._placed(self.masks[0])
        for path in self.masks[1:]:
            part = on_grid(self._placed(path), merged.grid)
            if part is None:
                raise InputError(
                    f"{path} is not on the grid of {self.masks[0]}, so the two cannot be merged "
                    "into one mask. Resample it, or remove it."
                )
            merged = Volume(np.maximum(merged.data, part.data), merged.affine)
        return merged

    def _placed(self, path: Path) -> Volume:
        mask = self.mask_rule.read(path)
        if not self.drawn_on or mask.data.shape != (grid := self.grid()).shape:
            return mask
        return Volume(mask.data, grid.affine)


@dataclass(frozen=True)
class Problem:
    """Something wrong with a data set. After a warning, it can still be used as it is."""

    kind: str
    cases: tuple[str, ...]
    message: str
    severity: Literal["error", "warning"] = "error"


def first_of(messages: Sequence[str]) -> str:
    """One line for any number of problems."""
    rest = f" `bench data check` lists {len(messages) - 1} more." if messages[1:] else ""
    return messages[0] + rest


@dataclass(frozen=True)
class Dataset:
    """Cases sorted by id, as `load_dataset` lists them.

    It has a length, iterates over its cases, and is indexed by a case's id or position. Without
    `regions`, every non-zero label is lesion.

    Examples:
        >>> from lesionbench import load_dataset
        >>> dataset = load_dataset("demo")
        >>> ids = [case.id for case in dataset]
        >>> dataset[ids[0]] is dataset[0]
        True
        >>> len(dataset.to_frame()) == len(dataset)
        True
    """

    name: str
    cases: tuple[Case, ...]
    modalities: tuple[str, ...] = ()
    """Those that every case has, and so those that a method gets."""
    labels: Mapping[str, int] = field(default_factory=dict)
    """Name to value, without background and `ignore`. When given, other values are an error."""
    regions: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    ignore: tuple[int, ...] = ()
    """Reference labels whose voxels are left out of scoring."""
    convention: str | None = None
    licence: str = ""
    citation: str = ""
    synthetic: bool = False
    sources: tuple[str, ...] = ()
    """What `load_dataset` takes to open this data set again, with any narrowing of its cases."""
    layout: str = ""
    unaligned: tuple[str, ...] = ()
    """Modalities that are published on another grid than the masks."""
    notes: tuple[str, ...] = ()
    """Caveats on how the files were read. They are published, so they hold no absolute path."""
    problems: tuple[Problem, ...] = ()
    """Those that show without reading a volume."""
    hints: tuple[str, ...] = ()
    """How to get more from the data set. They have no bearing on its scores."""
    incomplete: tuple[Case, ...] = ()
    """Rows of a manifest that are among the `problems`, and that a narrowing may leave out."""
    modalities_named: bool = False
    """Whether `modalities` were chosen, and so stay as they are when cases are left out."""

    @property
    def studies(self) -> tuple[str, ...]:
        return tuple(sorted({case.study for case in self.cases}))

    @property
    def by_id(self) -> dict[str, Case]:
        return {case.id: case for case in self.cases}

    def __len__(self) -> int:
        return len(self.cases)

    def __bool__(self) -> bool:
        """True even without cases: a folder can fit a layout, and hold only problems."""
        return True

    def __iter__(self) -> Iterator[Case]:
        return iter(self.cases)

    def __contains__(self, case: object) -> bool:
        return case in (self.by_id if isinstance(case, str) else self.cases)

    def __getitem__(self, key: str | int) -> Case:
        if not isinstance(key, str):
            return self.cases[key]
        if key not in (by_id := self.by_id):
            raise unknown_choice("case", key, by_id)
        return by_id[key]

    def __repr__(self) -> str:
        return (
            f"Dataset({self.name}{', synthetic' * self.synthetic}: {len(self)} cases; "
            f"studies {listing(self.studies, 4)}; {listing(self.modalities) or 'no modalities'})"
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each case: its id, subject, study, files and metadata. No volume is read."""
        import pandas as pd

        def row(case: Case) -> dict[str, str]:
            own = {"case": case.id, "subject": case.subject, "study": case.study}
            own |= {modality: str(image.path) for modality, image in case.images.items()}
            own["mask"] = ";".join(map(str, case.masks))
            own |= {f"mask_{rater}": str(path) for rater, path in case.raters.items()}
            return own | {key: text for key, text in case.metadata.items() if key not in own}

        return pd.DataFrame(map(row, self.cases))

    def _repr_html_(self) -> str:
        files = {"mask", *(modality for case in self.cases for modality in case.images)}
        files |= {f"mask_{rater}" for case in self.cases for rater in case.raters}
        frame = self.to_frame().drop(columns=list(files), errors="ignore")
        return titled_html(repr(self), frame)


def titled_html(title: str, frame: "pd.DataFrame") -> str:
    """For a notebook."""
    return f"<p>{escape(title)}</p>{frame.to_html(index=False, max_rows=10, max_cols=12)}"


def gather(name: str, cases: Iterable[Case], **details: Any) -> Dataset:
    """A data set of `cases` with their shared modalities. A case with no study gets `name`."""
    by_id: dict[str, Case] = {}
    problems = list(details.pop("problems", ()))
    for case in cases:
        if case.id in by_id:
            message = (
                f"Two cases have the id '{case.id}', with the masks {by_id[case.id].masks[0]} "
                f"and {case.masks[0]}. Rename or remove one."
            )
            problems.append(Problem("repeated-id", (case.id,), message))
        else:
            by_id[case.id] = case if case.study else replace(case, study=name)
    ordered = tuple(by_id[key] for key in sorted(by_id))
    return Dataset(name, ordered, shared_modalities(ordered), problems=tuple(problems), **details)


def shared_modalities(cases: Sequence[Case]) -> tuple[str, ...]:
    return in_usual_order(set.intersection(*(set(case.images) for case in cases)) if cases else ())


def with_segment_names(dataset: Dataset) -> Dataset:
    """A segment's value follows from the order of drawing, so its name decides its label."""

    def named(case: Case) -> Case:
        masks = (*case.masks, *case.raters.values())
        is_nrrd = any(path.suffix.lower() in (".nrrd", ".nhdr") for path in masks)
        if not is_nrrd or case.mask_rule.values:
            return case
        return replace(case, mask_rule=replace(case.mask_rule, names=dataset.labels))

    return replace(dataset, cases=tuple(map(named, dataset.cases))) if dataset.labels else dataset


def narrowed(dataset: Dataset, modalities: Iterable[str]) -> Dataset:
    """Cases keep all their images, by which copies of a scan are still found."""
    names = modalities.split(",") if isinstance(modalities, str) else modalities
    chosen = in_usual_order(modality_name(name) for name in names if name.strip())
    if not chosen:
        raise InputError(f"No modality was named. Choices: {listing(dataset.modalities)}.")
    for name in chosen:
        lacking = [case.id for case in dataset.cases if name not in case.images]
        if len(lacking) == len(dataset.cases):
            raise unknown_choice("modality", name, dataset.modalities)
        if lacking:
            raise InputError(
                f"{dataset.name} has no {name} for {listing(lacking)}. Choose among the "
                f"modalities that every case has: {listing(dataset.modalities) or 'none'}."
            )
    return replace(dataset, modalities=chosen, modalities_named=True)
