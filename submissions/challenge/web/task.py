"""What the first page says of the task: labels, regions, and what an image meets."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ....benchmark.methods.method import Context, Scan
from ....benchmark.progress import Progress
from ....datasets.images.image_files import ImageFile, Images
from ....datasets.images.volume import Volume
from ....datasets.images.volume_io import write_volume
from ...containers.contracts import Contract, find_contract
from ..definition import Challenge

_RANDOM_NAME = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def task_view(challenge: Challenge) -> dict[str, Any]:
    """It comes from the configuration and the data set's spec, never from a reference."""
    scheme = challenge.options.scheme(challenge.dataset)
    in_regions = {label for labels in scheme.regions.values() for label in labels}
    labels = sorted({*scheme.names, *in_regions} - {0, *scheme.ignore})
    takes_images = any("container" in phase.accepts for phase in challenge.config.phases)
    return {
        "labels": [{"label": label, "name": scheme.names.get(label, "")} for label in labels],
        "ignored_labels": list(scheme.ignore),
        "regions": {name: list(members) for name, members in scheme.regions.items()},
        "probability_metrics": list(challenge.options.map_metrics),
        "container": _container_view(challenge) if takes_images else None,
    }


def _container_view(challenge: Challenge) -> dict[str, Any]:
    settings = challenge.config.containers
    contract = find_contract(settings.contract)
    maps = contract.probability_folder
    return {
        "inputs": _inputs(contract, challenge.dataset.modalities),
        "mask": f"{contract.output}/{contract.expected}",
        "probability_map": f"{contract.output}/{maps}/<name>.mha" if maps else None,
        "output": contract.output,
        "arguments": list(contract.arguments),
        "takes_servers": contract.can_serve,
        "gpu": settings.device != "cpu",
        "seconds_per_case": settings.seconds_per_case,
        "memory_gb": settings.memory_gb,
        "cpus": settings.cpus,
        "processes": settings.processes,
        "output_mb": settings.output_mb,
        "layer_mb": settings.layer_mb if settings.writable_layer else None,
    }


def _inputs(contract: Contract, modalities: tuple[str, ...]) -> list[str]:
    """The contract lays out a blank scan, so that the page cannot differ from what it does."""
    if contract.modalities and not set(contract.modalities) & set(modalities):
        return []
    blank = Volume(np.zeros((2, 2, 2), np.float32), np.eye(4))
    with tempfile.TemporaryDirectory() as scratch:
        folder, file = Path(scratch, "input"), Path(scratch, "blank.nii")
        write_volume(file, blank)
        context = Context(
            profile="",
            settings={},
            seed=0,
            device="cpu",
            modalities=modalities,
            labels=(1,),
            cache=folder,
            checkpoints=folder,
            progress=Progress(),
        )
        images = Images(dict.fromkeys(modalities, ImageFile(file)))
        folder.mkdir()
        contract.stage(folder, Scan(id="", images=images, grid=blank.grid), context)
        names = [each.relative_to(folder) for each in folder.rglob("*") if each.is_file()]
    return sorted(_RANDOM_NAME.sub("<random>", f"{contract.input}/{name}") for name in names)
