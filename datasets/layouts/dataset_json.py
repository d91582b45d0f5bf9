"""Folders that a `dataset.json` describes: the Decathlon's, and nnU-Net's of either version."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from ...errors import InputError, listing
from ...storage.text import read_any_json, typed_path
from ..dataset import Case, Dataset, gather
from ..images.folders import Listing, volume_stem
from ..images.image_files import ImageFile
from ..modalities import modality_name
from .passed_over import left_out, with_passed_over

_CHANNEL = re.compile(r"(.+)_(\d{4})")
_BRAIN_TUMOUR = {"edema": 1, "non-enhancing tumor": 2, "enhancing tumor": 3}
_BRAIN_TUMOUR_REGIONS = {"WT": (1, 2, 3), "TC": (2, 3), "ET": (3,)}


def read_dataset_json(folder: Listing) -> Dataset | None:
    described = {path: read_any_json(folder.root / path) for path in folder.named("dataset.json")}
    usable = [path for path, document in described.items() if _has_cases(folder, path, document)]
    if len(usable) > 1:
        raise InputError(
            f"{folder.root} holds several data sets: {listing(usable)}. Give the folder of one, "
            "or give several to pool them."
        )
    if not usable:
        return None
    try:
        return _read(folder, usable[0], described[usable[0]])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{folder.root / usable[0]} is not in the form of nnU-Net or the Decathlon "
            f"({type(error).__name__}: {error}). Check `channel_names` or `modality`, and `labels`."
        ) from error


def _has_cases(folder: Listing, path: str, document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    return isinstance(document.get("dataset"), dict) or bool(_volumes(folder, path, "imagesTr"))


def _volumes(folder: Listing, described: str, part: str) -> dict[str, Path]:
    """Name without extension to path, for a folder beside the description."""
    prefix = f"{PurePosixPath(described).with_name(part)}/"
    return {
        stem.removeprefix(prefix): folder.root / path
        for stem, path in folder.volumes.items()
        if stem.startswith(prefix)
    }


def _read(folder: Listing, path: str, document: Mapping[str, Any]) -> Dataset:
    home = (folder.root / path).parent
    channels = _channels(document.get("channel_names") or document["modality"])
    images, masks = _volumes(folder, path, "imagesTr"), _volumes(folder, path, "labelsTr")
    is_stacked = "channel_names" not in document and not any(f"{c}_0000" in images for c in masks)
    if isinstance(document.get("dataset"), dict):
        cases = [
            _listed(home, case, files, channels) for case, files in document["dataset"].items()
        ]
    else:
        ending = document.get("file_ending", ".nii.gz")
        ids = {*masks, *_named_cases(document)}
        ids.update(images if is_stacked else (m[1] for m in map(_CHANNEL.fullmatch, images) if m))

        def image(case: str, index: int) -> ImageFile:
            stem = case if is_stacked else f"{case}_{index:04d}"
            file = images.get(stem) or home / "imagesTr" / f"{stem}{ending}"
            return ImageFile(file, index if is_stacked and len(channels) > 1 else None)

        cases = [
            Case(
                id=case,
                subject=case,
                study="",
                images={modality: image(case, index) for index, modality in channels.items()},
                masks=(masks.get(case) or home / "labelsTr" / f"{case}{ending}",),
            )
            for case in ids
        ]
    labels, regions, ignore = _labels(document["labels"])
    notes = ["This layout names no subjects, so each case counts as a person of its own."]
    used = {os.path.normpath(file) for case in cases for file in case.files}
    tests = {
        stem: file
        for stem, file in _volumes(folder, path, "imagesTs").items()
        if str(file) not in used
    }
    test_ids = {stem if is_stacked else _CHANNEL.sub(r"\1", stem) for stem in tests}
    if unlabelled := sorted(test_ids - _volumes(folder, path, "labelsTs").keys()):
        notes.append(left_out(unlabelled))
    used.update(map(str, tests.values()))
    dataset = gather(
        home.name,
        cases,
        labels=labels,
        regions=regions,
        ignore=ignore,
        licence=str(document.get("licence") or document.get("license") or ""),
        citation=str(document.get("citation") or document.get("reference") or ""),
        layout="decathlon" if is_stacked else "nnunet",
        notes=tuple(notes),
    )
    unused = (file for file in folder.volumes.values() if str(folder.root / file) not in used)
    return with_passed_over(dataset, folder, unused)


def _named_cases(document: Mapping[str, Any]) -> list[str]:
    paths = (entry["label"].replace("\\", "/") for entry in document.get("training", ()))
    return [stem for path in paths if (stem := volume_stem(path.rpartition("/")[2]))]


def _listed(home: Path, case: str, files: Mapping[str, Any], channels: Mapping[int, str]) -> Case:
    images = {
        modality: ImageFile(typed_path(home, files["images"][index]))
        for index, modality in channels.items()
    }
    return Case(case, case, "", images, (typed_path(home, files["label"]),))


def _channels(names: Mapping[str, str]) -> dict[int, str]:
    """nnU-Net picks a normalisation by a channel's name, so several may be called `zscore`."""
    modalities = {int(index): modality_name(name) for index, name in names.items()}
    counts = Counter(modalities.values())
    return {
        index: name if counts[name] == 1 else f"{name}_{index}"
        for index, name in modalities.items()
    }


def _labels(
    declared: Mapping[str, Any],
) -> tuple[dict[str, int], dict[str, tuple[int, ...]], tuple[int, ...]]:
    """Labels, regions and what to ignore. The Decathlon maps value to name, nnU-Net the reverse."""
    if all(key.isdigit() and isinstance(name, str) for key, name in declared.items()):
        declared = {name: value for value, name in declared.items()}
    groups = {
        name: tuple(map(int, values if isinstance(values, list) else [values]))
        for name, values in declared.items()
    }
    ignore = groups.pop("ignore", ())
    groups = {name: values for name, values in groups.items() if any(values)}
    if all(len(values) == 1 for values in groups.values()):
        labels = {name: values[0] for name, values in groups.items()}
        spelt = {name.lower().replace("tumour", "tumor"): value for name, value in labels.items()}
        return labels, dict(_BRAIN_TUMOUR_REGIONS) if spelt == _BRAIN_TUMOUR else {}, ignore
    values = sorted({value for group in groups.values() for value in group if value})
    return {f"label-{value}": value for value in values}, groups, ignore
