"""Tiny data sets on disk."""

import nibabel as nib
import numpy as np


def save(path, data, affine=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(data, np.eye(4) if affine is None else affine), path)
    return path


def write_cohort(folder, studies=("a", "b"), per_study=3, side=24, modalities=("t1",), seed=0):
    """Noisy balls on a zero background, each with one bright cube. Returns the manifest."""
    random = np.random.default_rng(seed)
    affine = np.diag([2.0, 2.0, 2.0, 1.0])
    brain = np.linalg.norm(np.indices((side,) * 3) - (side - 1) / 2, axis=0) < 0.46 * side
    lines = [",".join(["case", "subject", "study", *modalities, "mask"])]
    for study in studies:
        for number in range(per_study):
            case = f"{study}{number}"
            size = random.integers(3, 6)
            corner = side // 2 - size // 2 + random.integers(-2, 3, 3)
            mask = np.zeros(brain.shape, np.uint8)
            mask[tuple(slice(start, start + size) for start in corner)] = 1
            save(folder / case / "mask.nii.gz", mask, affine)
            for modality in modalities:
                image = (random.normal(100, 5, brain.shape) + 60.0 * mask) * brain
                save(folder / case / f"{modality}.nii.gz", image.astype(np.float32), affine)
            files = [f"{case}/{name}.nii.gz" for name in (*modalities, "mask")]
            lines.append(",".join([case, case, study, *files]))
    manifest = folder / "manifest.csv"
    manifest.write_text("\n".join(lines) + "\n")
    return manifest
