"""Where each kind of image finds its input and leaves its mask."""

import json
import re
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...benchmark.methods.method import Context, Needs, Scan
from ...datasets.images.volume import Grid
from ...datasets.images.volume_io import write_volume
from ...errors import unknown_choice
from .native import moved_to, write_prediction_job


@dataclass(frozen=True, kw_only=True)
class Contract:
    stage: Callable[[Path, Scan, Context], list[Grid]]
    """Writes one scan's input, and returns the grids on which its mask may come back."""
    mask_pattern: str
    """Matches the mask's path below the output folder."""
    expected: str
    """The same, for a message."""
    modalities: tuple[str, ...] = ()
    """Those that the contract has a name for. Empty if it has one for any."""
    input: str = "/input"
    output: str = "/output"
    output_folders: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()
    can_train: bool = False

    @property
    def needs(self) -> Needs:
        return Needs(modalities=("|".join(self.modalities),) if self.modalities else ())

    def masks_among(self, files: Mapping[str, Path]) -> list[str]:
        return [name for name in files if re.fullmatch(self.mask_pattern, name)]


def _stage_native(folder: Path, scan: Scan, context: Context) -> list[Grid]:
    write_prediction_job(folder, scan, context)
    return []


# ISLES 2022 images open all three, whether or not there is anything to say.
_PARAMETER_FILES = (
    "dwi-mri-acquisition-parameters",
    "flair-mri-acquisition-parameters",
    "adc-mri-parameters",
)
_SEGMENTATION = "images/stroke-lesion-segmentation"


def _stage_grand_challenge(folder: Path, scan: Scan, context: Context) -> list[Grid]:
    grids, sockets = [], []
    for modality, volume in scan.images.items():
        slug = re.sub(r"[^a-z0-9]", "-", modality.lower()) + "-brain-mri"
        write_volume(folder / "images" / slug / f"{uuid.uuid4()}.mha", volume)
        grids.append(volume.grid)
        sockets.append((slug, f"images/{slug}"))
    for slug in _PARAMETER_FILES:
        (folder / f"{slug}.json").write_text("{}")
    listed = [
        {key: {"slug": slug, "relative_path": path} for key in ("socket", "interface")}
        for slug, path in sockets
    ]
    (folder / "inputs.json").write_text(json.dumps(listed))
    return grids


_BRATS_CASE = "BraTS-GLI-00000-000"
_BRATS_SUFFIXES = {"t1": "t1n", "t1c": "t1c", "t2": "t2w", "flair": "t2f"}


def _stage_brats(folder: Path, scan: Scan, context: Context) -> list[Grid]:
    # These images stack the arrays and ignore the headers, so all follow the first as it is stored.
    grid = None
    for modality, suffix in _BRATS_SUFFIXES.items():
        if modality in scan.images:
            volume = scan.images[modality]
            grid = grid or volume.grid
            path = folder / _BRATS_CASE / f"{_BRATS_CASE}-{suffix}.nii.gz"
            write_volume(path, moved_to(volume, grid))
    return [grid] if grid else []


_BRATS = Contract(
    stage=_stage_brats,
    mask_pattern=r"[^/]*00000-000[^/]*\.nii(\.gz)?",
    expected=f"{_BRATS_CASE}.nii.gz",
    modalities=tuple(_BRATS_SUFFIXES),
)
_CONTRACTS = {
    "native": Contract(
        stage=_stage_native,
        mask_pattern=r"mask\.(nii|nii\.gz|mha)",
        expected="mask.nii.gz",
        can_train=True,
    ),
    "grand-challenge": Contract(
        stage=_stage_grand_challenge,
        mask_pattern=r"images/[^/]*segmentation[^/]*/[^/]+\.mha",
        expected=f"{_SEGMENTATION}/<name>.mha",
        output_folders=(_SEGMENTATION,),
    ),
    "brats": _BRATS,
    "brats-mlcube": replace(
        _BRATS,
        input="/mlcube_io0",
        output="/mlcube_io2",
        arguments=("infer", "--data_path=/mlcube_io0", "--output_path=/mlcube_io2"),
    ),
}
CONTRACT_NAMES = tuple(_CONTRACTS)


def find_contract(name: str) -> Contract:
    if name not in _CONTRACTS:
        raise unknown_choice("contract", name, CONTRACT_NAMES)
    return _CONTRACTS[name]
