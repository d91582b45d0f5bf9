"""Time and peak memory of a whole `bench run`, at the demo's size and up to ten times that.

python tools/speed/cohort_size.py [METHOD ...]

The data sets are synthetic, and each command starts from an empty cache.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from support.cohorts import write_cohort

SIZES = (30, 150, 300)
SIDE = 56
# Few steps, so that the work that depends on the data set is not hidden behind a fixed training.
SETTINGS = {"unet-3d": ("steps=50", "patch=16", "width=4", "stride=16", "spacing_mm=2")}


def cost(method, manifest, scratch):
    """CPU seconds and the peak of resident megabytes."""
    command = [sys.executable, "-P", "-m", "lesionbench", "run", "--method", method]
    command += ["--dataset", manifest, "--split", "a+b:c", "--out", scratch / "run"]
    command += [f"--set={change}" for change in SETTINGS.get(method, ())]
    environment = os.environ | {"LESIONBENCH_CACHE": str(scratch / "cache"), "OMP_NUM_THREADS": "1"}
    scratch.mkdir()
    with (scratch / "log").open("w") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit((scratch / "log").read_text())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        cohorts = [write_cohort(scratch / str(size), "abc", size // 3, SIDE) for size in SIZES]
        for method in sys.argv[1:] or ("threshold", "unet-3d"):
            costs = [cost(method, each, each.parent / method) for each in cohorts]
            for size, (seconds, megabytes) in zip(SIZES, costs, strict=True):
                print(
                    f"{method}, {size} cases: {seconds:.0f} s ({seconds / costs[0][0]:.1f}×), "
                    f"{megabytes:.0f} MB ({megabytes / costs[0][1]:.2f}×)",
                    flush=True,
                )


if __name__ == "__main__":
    main()
