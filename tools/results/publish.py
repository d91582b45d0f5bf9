"""Take the finished runs of the `first-results` recipe into the manual.

python tools/results/publish.py [RUNS]

A run that is not there keeps its committed scores.
"""

import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from lesionbench import load_run
from lesionbench.storage.files import write_json
from lesionbench.storage.tables import write_table
from results.stored import COSTS, ROOT, costs, results
from results.tables import evidence, with_tables


def take(runs):
    cost = costs()
    for key, result in results().items():
        folder = runs / result.table / f"{result.name}_seed-0"
        if not (folder / "scores.csv").exists():
            continue
        run = load_run(folder)
        if run.scores["failure"].any():
            raise SystemExit(f"Cases of {folder} failed. See its failures/, and run it again.")
        result.path.parent.mkdir(exist_ok=True)
        shutil.copy(folder / "scores.csv", result.path)
        stages = run.record.stages
        cost[key] = (
            round(sum(stage.cpu_seconds for stage in stages)),
            round(max(stage.peak_memory_mb for stage in stages)),
        )
    rows = [(*key, *cost[key]) for key in results() if key in cost]
    write_table(COSTS, ("table", "run", "cpu_seconds", "peak_memory_mb"), rows)


if __name__ == "__main__":
    take(Path(sys.argv[1] if sys.argv[1:] else "runs/first-results"))
    page, committed = ROOT / "docs/results/index.md", results()
    page.write_text(with_tables(page.read_text(), committed))
    write_json(ROOT / "baselines/evidence.json", {"methods": evidence(committed)})
