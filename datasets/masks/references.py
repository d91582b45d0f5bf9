"""A plain folder of reference masks as a data set without images."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from ...errors import InputError, listing
from ...storage.other_formats import other_format
from ..dataset import Case, Dataset, gather
from ..images.volume_io import EXTENSIONS
from .names import files_below, is_named_as_mask, is_named_as_scan, stem_of, without_suffixes

PAEDIATRIC_LABELS = (
    "BraTS-PED changed its labels in 2024, and a mask's name does not show the year. From then on "
    "its regions are WT=1+2+3+4,TC=1+2+3,ET=1; those of --regions brats hold for 2023 only."
)


def _name(path: PurePosixPath | Path) -> str:
    return unquote(without_suffixes(stem_of(path))[-1])


def _masks_among(images: Sequence[PurePosixPath]) -> list[PurePosixPath]:
    """Without the scans that lie beside masks, and all else beside a `<case>/mask.nii.gz`."""
    with_masks = {path.parent for path in images if is_named_as_mask(path)}
    of_one_case = {path.parent for path in images if not _name(path) and path.parent.name}
    return [
        path
        for path in images
        if not (with_masks and is_named_as_scan(path))
        and (path.parent not in of_one_case or is_named_as_mask(path))
    ]


def _case_ids(masks: Sequence[PurePosixPath]) -> list[str]:
    names = Counter(_name(path).casefold() for path in masks)
    neighbours = Counter(path.parent for path in masks)

    def case_id(path: PurePosixPath) -> str:
        name = _name(path)
        if not path.parent.name or (name and names[name.casefold()] == 1):
            return name or stem_of(path)
        return str(path.parent / name if neighbours[path.parent] > 1 else path.parent)

    return [case_id(path) for path in masks]


def _case(case_id: str, mask: Path) -> Case:
    return Case(id=case_id, subject=case_id, study="", images={}, masks=(mask,))


def _on_labels(masks: Sequence[PurePosixPath | Path]) -> tuple[str, ...]:
    return (PAEDIATRIC_LABELS,) * any("BRATS-PED-" in path.name.upper() for path in masks)


def one_mask(path: Path) -> Dataset:
    """A data set of one reference file."""
    case_id = _name(path) or path.absolute().parent.name or stem_of(path)
    return gather(case_id, [_case(case_id, path)], notes=_on_labels([path]))


def read_mask_folder(root: Path, without: Collection[str] = ()) -> Dataset:
    """A case's id is its file's name without a mask suffix, or its folder where names repeat.

    `without` has the paths below `root` of predictions that lie among the references.
    """
    images, others = files_below(root)
    passed_over = set(without)
    if images and passed_over.issuperset(map(str, images)):
        raise InputError(
            f"--pattern takes every mask in {root} for a prediction, which leaves no reference. "
            "Give one that only the predictions fit."
        )
    images = [path for path in images if str(path) not in passed_over]
    masks = _masks_among(images)
    unreadable = [path for path in others if other_format(path.name)]
    if not masks:
        advice = "".join(f" {path} {other_format(path.name)}" for path in unreadable[:1])
        raise InputError(
            f"{root} holds no masks. They end in one of {', '.join(EXTENSIONS)}.{advice}"
        )
    names = {_name(path) for path in masks}
    # nnU-Net keeps arrays beside a mask of the same name.
    lost = (path for path in unreadable if _name(Path(path.stem)) not in names)
    skipped = sorted({*images, *lost} - set(masks))
    note = f"Not taken for references ({len(skipped)}): {listing(skipped)}."
    dataset = gather(
        root.resolve().name,
        map(_case, _case_ids(masks), (root / path for path in masks)),
        notes=(note,) * bool(skipped) + _on_labels(masks),
    )
    if dataset.problems:
        raise InputError(dataset.problems[0].message)
    return dataset


def inside_wrappers(root: Path) -> Path:
    """Past the folders that an archive puts around everything, which are no part of an id."""
    entries = list(root.iterdir())
    if len(entries) == 1 and entries[0].is_dir():
        inner = list(entries[0].iterdir())
        if len(inner) > 1 or any(entry.is_dir() for entry in inner):
            return inside_wrappers(entries[0])
    return root
