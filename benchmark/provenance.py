"""What a run records of its cohort, software and machine."""

import os
import platform
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from ..datasets.cohort import Dataset
from ..datasets.fingerprint import dataset_fingerprint
from .run_record import DatasetRecord

_LIBRARIES = ("lesionbench", "numpy", "scipy", "nibabel", "nilearn", "SimpleITK", "torch")


def dataset_record(dataset: Dataset) -> DatasetRecord:
    return DatasetRecord(
        name=dataset.name,
        fingerprint=dataset_fingerprint(dataset),
        sources=list(dataset.sources),
        synthetic=dataset.synthetic,
        modalities=list(dataset.modalities),
        labels=dict(dataset.labels),
        regions={name: list(labels) for name, labels in dataset.regions.items()},
        ignore=list(dataset.ignore),
        licence=dataset.licence,
        citation=dataset.citation,
    )


def environment() -> dict[str, Any]:
    """The `created`, `versions` and `hardware` fields of a run's record."""
    import psutil

    threads = os.environ.get("OMP_NUM_THREADS", "")
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            continue
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        "hardware": {
            "system": platform.system(),
            "processor": platform.machine(),
            "cores": os.cpu_count(),
            **({"threads": int(threads)} if threads.isdecimal() else {}),
            "memory_gb": round(psutil.virtual_memory().total / 2**30, 1),
        },
    }
