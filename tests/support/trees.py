"""Folder trees with given file names and tiny made-up contents."""

import zlib

import numpy as np

from support.cohorts import save

SHAPE = (6, 7, 8)


def noise(name, shape=SHAPE):
    """An image that differs from that of any other name."""
    return np.random.default_rng(zlib.crc32(str(name).encode())).uniform(1, 99, shape).astype("f4")


def labelled(*values, dtype=np.uint8):
    """A mask with one voxel for each value."""
    mask = np.zeros(SHAPE, dtype)
    mask[1, 2, : len(values)] = values
    return mask


def touch(root, *names):
    """Empty files, which are enough for listing a data set."""
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


def write_rows(folder, rows, modalities=("t1",)):
    """A manifest of (case, subject, study, lesion voxels), with its files."""
    lines = [",".join(["case", "subject", "study", *modalities, "mask"])]
    for index, (case, subject, study, voxels) in enumerate(rows):
        mask = np.zeros(SHAPE, np.uint8)
        mask.flat[:voxels] = 1
        save(folder / f"{index}_mask.nii", mask)
        for modality in modalities:
            save(folder / f"{index}_{modality}.nii", noise((folder.name, case, modality)))
        files = [f"{index}_{role}.nii" for role in (*modalities, "mask")]
        lines.append(",".join([case, subject, study, *files]))
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "manifest.csv"


def identities(dataset):
    return [(case.id, case.subject, case.study) for case in dataset.cases]
