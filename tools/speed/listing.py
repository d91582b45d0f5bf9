"""Time the listing of 10,000 cases, and fingerprints before and after they are cached.

python tools/speed/listing.py [CASES]

The trees are 100,000 empty files, made in TMPDIR.
"""

import csv
import os
import sys
import tempfile
import time
from pathlib import Path

from lesionbench.datasets.loading import load_dataset
from lesionbench.datasets.splits.making import make_split

ATLAS = "Training/R{site:03d}/sub-r{site:03d}s{n}/ses-1/anat/sub-r{site:03d}s{n}_ses-1_space-"
TREES = {
    "ATLAS R2": [
        ATLAS + "MNI152NLin2009aSym_" + end for end in ("T1w", "label-L_desc-T1lesion_mask")
    ],
    "BraTS 2023": [
        "BraTS-GLI-{n:05d}-000/BraTS-GLI-{n:05d}-000-" + end
        for end in ("t1n", "t1c", "t2w", "t2f", "seg")
    ],
    "BIDS": [
        "sub-{n}/anat/sub-{n}_T1w",
        "sub-{n}/anat/sub-{n}_FLAIR",
        "derivatives/manual/sub-{n}/anat/sub-{n}_label-L_mask",
    ],
}


def timed(work):
    """Seconds on the clock, and of CPU."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def report(title, work, peer_title, peer):
    (wall, cpu), (_, peer_cpu) = (min(timed(each) for _ in range(2)) for each in (work, peer))
    print(f"{title:<12} {wall:5.2f} s ({cpu:.2f} s of CPU), {cpu / peer_cpu:4.1f}× {peer_title}")


def list_trees(scratch, count):
    for title, names in TREES.items():
        root = scratch / title
        for n in range(count):
            for name in names:
                path = root / (name.format(n=n, site=n % 33) + ".nii.gz")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
        assert len(load_dataset(root).cases) == count
        report(
            title,
            lambda root=root: load_dataset(root),
            "a bare rglob",
            lambda root=root: list(root.rglob("*.nii.gz")),
        )


def write_manifest(folder, count):
    folder.mkdir()
    lines = ["case,subject,study,t1,mask"]
    for n in range(count):
        lines.append(f"{n},p{n // 2},site{n // 2 % 33},{n}_t1.nii,{n}_mask.nii")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv"


def split_twice(title, source):
    dataset = load_dataset(source)
    (first, first_cpu), (again, cpu) = (timed(lambda: make_split(dataset, "kfold")) for _ in "12")
    print(
        f"folds and fingerprints, {title}: {first:.2f} s ({first_cpu:.2f} s of CPU), "
        f"then {again:.2f} s ({cpu:.3f} s of CPU)"
    )


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 10_000
    print(f"Listing {count:,} cases")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        os.environ["LESIONBENCH_CACHE"] = str(scratch / "cache")
        manifest = write_manifest(scratch / "listed", count)

        def plain_reading():
            rows = csv.DictReader(manifest.read_text().splitlines())
            return [[manifest.parent / row[key] for key in ("t1", "mask")] for row in rows]

        report("manifest", lambda: load_dataset(manifest), "csv.DictReader", plain_reading)
        list_trees(scratch, count)
        if data := os.environ.get("LESIONBENCH_TEST_DATA"):
            split_twice("13 real cases", Path(data) / "ms-three-studies")


if __name__ == "__main__":
    main()
