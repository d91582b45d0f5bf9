"""A tiny data set of synthetic brains, for methods that need anatomy."""

import numpy as np

from lesionbench import Volume
from lesionbench.datasets.demo.generator import write_case
from lesionbench.datasets.images.resampling import isotropic_grid, resample
from lesionbench.datasets.images.volume_io import read_image, read_mask, write_volume
from lesionbench.storage.cache import cache_root, cached_folder

SPACING_MM = 4.0
# Stored as many scanners do: left to right reversed, and with the other two axes swapped.
_TURN = np.array([[-1.0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])


def _shrink(path):
    is_mask = path.name == "mask.nii.gz"
    volume = read_mask(path) if is_mask else read_image(path)
    small = resample(volume, isotropic_grid(volume.grid, SPACING_MM), labels=is_mask)
    turn = _TURN.copy()
    turn[0, 3] = small.data.shape[0] - 1
    write_volume(path, Volume(small.data[::-1].transpose(0, 2, 1), small.affine @ turn))


def small_brains(disease, modalities, visits=1, train=3, test=1):
    """The manifest of some subjects in study `train` and some in `test`, made once per session.

    With several visits, each subject's lesion grows in one brain.
    """

    def build(folder):
        lines = [",".join(["case", "subject", "study", "visit", *modalities, "mask"])]
        for subject, study in enumerate(["train"] * train + ["test"] * test):
            for visit in range(visits):
                case = f"s{subject}v{visit}"
                growth = {"visit": visit, "size": (visit + 2) / (visits + 1)}
                write_case(folder / case, disease, "alpha", modalities, [subject, 0], **growth)
                for path in (folder / case).iterdir():
                    _shrink(path)
                files = [f"{case}/{name}.nii.gz" for name in (*modalities, "mask")]
                lines.append(",".join([case, f"s{subject}", study, str(visit), *files]))
        (folder / "manifest.csv").write_text("\n".join(lines))

    key = [disease, modalities, visits, train, test]
    return cached_folder(cache_root(), "small-brains", key, build) / "manifest.csv"
