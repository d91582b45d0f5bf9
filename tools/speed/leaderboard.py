"""Time `bench leaderboard` on simulated scores: statistics, figures and pages, without overlays.

    python tools/speed/leaderboard.py [--entries 40] [--cases 1000] [--keep FOLDER]

The peer is the loop that one would write with SciPy for a small part of the job: a Wilcoxon
test for each pair of entries, on one metric.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path

from scipy.stats import wilcoxon

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from lesionbench.benchmark.runs.store import load_run
from support.boards import simulated_runs

TARGET_SECONDS = 60


def measure(folder, entries, cases):
    names = [f"simulated-{number:02d}" for number in range(entries)]
    runs = simulated_runs(folder / "runs", names, cases)
    command = [sys.executable, "-c", "from lesionbench.cli.main import main; main()"]
    command += ["leaderboard", folder / "runs", "--out", folder / "site", "--no-images"]
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    seconds = time.perf_counter() - started
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    processor = usage.ru_utime + usage.ru_stime

    scores = [load_run(run).scores["dice"].to_numpy() for run in runs]
    started = time.process_time()
    for one, other in combinations(scores, 2):
        wilcoxon(one, other)
    peer = time.process_time() - started

    files = [path for path in (folder / "site").rglob("*") if path.is_file()]
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{entries} entries × {cases} cases, 6 metrics, 3 studies")
    print(f"wall time    {seconds:.1f} s (target at 40 × 1000: {TARGET_SECONDS} s)")
    print(f"CPU time     {processor:.1f} s, {processor / peer:.0f} × the peer's {peer:.2f} s")
    print(f"peak memory  {peak_mb:.0f} MB")
    print(f"site         {len(files)} files, {sum(f.stat().st_size for f in files) / 1e6:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--entries", type=int, default=40)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--keep", type=Path, help="leave the runs and the site in this folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure((arguments.keep or Path(scratch)).resolve(), arguments.entries, arguments.cases)


if __name__ == "__main__":
    main()
