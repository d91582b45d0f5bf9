"""A synthetic manifest of four tiny cases, with metadata and two further raters."""

import numpy as np

from support.cohorts import save

HEADER = "case,subject,study,t1,flair,mask,mask_b,mask_c,sex,Grade,mask_quality"
_ROWS = {
    "007": ("p1", "north", "F", "3.0", "good"),
    "008": ("p2", "north", "m", "4.0", "good"),
    "7": ("p3", "south", "f", "", "poor"),
    "x9": ("p4", "Paris, Est", "M", "3", "good"),
}


def cube(start=2, size=4, label=1):
    data = np.zeros((12, 12, 12), np.uint8)
    data[start : start + size, 2:6, 2:6] = label
    return data


def write_cohort(folder):
    """Rater b is a voxel off `mask`, and c two. The case `7` has no FLAIR, and `x9` no rater c."""
    lines = [HEADER]
    for index, (case, (subject, study, *metadata)) in enumerate(_ROWS.items()):
        random = np.random.default_rng(index)
        volumes = {
            "t1": (1 + random.random((12, 12, 12)) + cube(index)).astype(np.float32),
            "flair": (1 + random.random((12, 12, 12))).astype(np.float32),
            "mask": cube(index),
            "b": cube(index + 1),
            "c": cube(index + 2),
        }
        files = []
        for role, data in volumes.items():
            lacks = (case, role) in (("7", "flair"), ("x9", "c"))
            files.append("" if lacks else f"{case}/{role}.nii.gz")
            if not lacks:
                save(folder / files[-1], data)
        lines.append(",".join([case, subject, f'"{study}"', *files, *metadata]))
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")
    return folder / "manifest.csv"
