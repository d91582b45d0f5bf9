"""A model's named arrays on disk, without pickle."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from ...datasets.images.volume import Array
from ...errors import InputError
from ...storage.files import atomic_file


def save_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    with atomic_file(path) as staging:
        staging.write_bytes(save({key: np.asarray(a, order="C") for key, a in arrays.items()}))


def load_arrays(path: Path) -> dict[str, Array]:
    try:
        return load(path.read_bytes())
    except (SafetensorError, FileNotFoundError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it or train again.") from error
