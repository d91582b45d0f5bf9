"""grand-challenge.org, where each challenge names its own inputs and outputs, its sockets."""

import json
import math
import re
import shutil
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....benchmark.methods.method import Context, Scan
from ....datasets.images.volume import Grid, Volume
from ....datasets.images.volume_io import write_volume
from ..native import moved_to
from .contract import Contract

_SEGMENTATION = "images/stroke-lesion-segmentation"
_PROBABILITIES = "images/lesion-probability-map"
# ISLES 2022 images open all three, whether or not there is anything to say.
_PARAMETER_FILES = (
    "dwi-mri-acquisition-parameters",
    "flair-mri-acquisition-parameters",
    "adc-mri-parameters",
)
_CT_SOCKETS = {
    "ct": ("non-contrast-ct",),
    "ncct": ("non-contrast-ct",),
    # Images spell the second both ways.
    "cta": ("ct-angiography", "preprocessed-ct-angiography", "preprocessed-CT-angiography"),
    **{
        name: (f"{name}-parameter-map", f"preprocessed-{name}-map")
        for name in ("tmax", "cbf", "cbv", "mtt")
    },
}
_UNKNOWN = ("", "na", "n/a", "nan", "none", "null")


def _write_image(folder: Path, slugs: Sequence[str], volume: Volume) -> None:
    first, *others = (folder / "images" / slug for slug in slugs)
    write_volume(first / f"{uuid.uuid4()}.mha", volume)
    for other in others:
        shutil.copytree(first, other, dirs_exist_ok=True)


def _list_sockets(folder: Path, values: Mapping[str, Any]) -> None:
    """Write each value's file, and `inputs.json`. Newer images choose what to do by its slugs."""
    paths = {path.name: f"images/{path.name}" for path in sorted(folder.glob("images/*"))}
    for slug, value in values.items():
        paths[slug] = f"{slug}.json"
        (folder / paths[slug]).write_text(json.dumps(value))
    listed = []
    for slug, path in paths.items():
        is_json = slug in values
        socket = {"slug": slug, "relative_path": path}
        socket_kind = {"is_image_kind": not is_json, "is_json_kind": is_json}
        listed.append(
            {
                **dict.fromkeys(("socket", "interface"), socket | socket_kind),
                "file": None,
                "image": None if is_json else {"name": f"{slug}.mha"},
                "value": values.get(slug),
            }
        )
    (folder / "inputs.json").write_text(json.dumps(listed))


def _stage_mri(folder: Path, scan: Scan, context: Context) -> list[Grid]:
    grids = []
    for modality, volume in scan.images.items():
        _write_image(folder, [re.sub(r"[^a-z0-9]", "-", modality.lower()) + "-brain-mri"], volume)
        grids.append(volume.grid)
    for slug in _PARAMETER_FILES:
        (folder / f"{slug}.json").write_text("{}")
    _list_sockets(folder, {})
    return grids


def _stage_isles24(folder: Path, scan: Scan, context: Context) -> list[Grid]:
    # The mask comes back as a bare array, which has a place only if all inputs share one grid.
    grid = None
    for modality, slugs in _CT_SOCKETS.items():
        if modality in scan.images and not (folder / "images" / slugs[0]).exists():
            volume = scan.images[modality]
            grid = grid or volume.grid
            _write_image(folder, slugs, moved_to(volume, grid))
    _list_sockets(folder, {"acute-stroke-clinical-information": {}})
    return [grid] if grid else []


def _stage_isles26(folder: Path, scan: Scan, context: Context) -> list[Grid]:
    volume = scan.images["t1"]
    _write_image(folder, ["t1-brain-mri"], volume)
    _list_sockets(folder, {"stroke-metadata": _stroke_metadata(scan, context)})
    return [volume.grid]


def _stroke_metadata(scan: Scan, context: Context) -> dict[str, Any]:
    """These three alone: other columns could give the answer away."""
    known = {re.sub(r"\W+", "_", key.upper()): text.strip() for key, text in scan.metadata.items()}

    def number(key: str) -> float | None:
        text = known.get(key, "")
        try:
            value = float(text.replace(",", ".") if re.fullmatch(r"\d+,\d\d?", text) else text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) and text.lower() not in _UNKNOWN:
            context.progress.say(f"{scan.id}: {key} is {text!r}, no number. The image gets null.")
        return value if math.isfinite(value) else None

    chronicity = number("CHRONICITY")
    return {
        "CENTER": known.get("CENTER") or known.get("SITE") or scan.study,
        "CHRONICITY": int(chronicity) if chronicity in (0, 1) else chronicity,
        "DAYS_POST_STROKE": number("DAYS_POST_STROKE"),
    }


_ISLES22 = Contract(
    stage=_stage_mri,
    mask_pattern=r"images/[^/]*segmentation[^/]*/[^/]+\.mha",
    expected=f"{_SEGMENTATION}/<name>.mha",
    output_folders=(_SEGMENTATION,),
    weights="/opt/ml/model",
    can_serve=True,
)
CONTRACTS = {
    "grand-challenge": _ISLES22,
    "isles24": replace(
        _ISLES22, stage=_stage_isles24, modalities=tuple(_CT_SOCKETS), may_lack_geometry=True
    ),
    "isles26": replace(
        _ISLES22,
        stage=_stage_isles26,
        modalities=("t1",),
        probability_folder=_PROBABILITIES,
        output_folders=(_SEGMENTATION, _PROBABILITIES),
        mounts_empty_folders=True,
    ),
}
