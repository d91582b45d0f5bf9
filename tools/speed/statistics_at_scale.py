"""Time `compare` on 40 synthetic entries × 1,000 cases × six metrics, against a loop over SciPy.

The entries are nearly equal, which is the slowest case for the bootstrap of significant wins.
"""

import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from lesionbench.api.compare import compare
from lesionbench.benchmark.metrics.catalog import DEFAULT_METRICS
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.benchmark.statistics.matrix import align
from lesionbench.benchmark.statistics.pairs import holm_matrix
from lesionbench.benchmark.statistics.ranking import SCHEMES, rank

ENTRIES, CASES = 40, 1000


def timed(label, work):
    start = time.process_time()
    result = work()
    print(f"{label:48}{time.process_time() - start:6.2f} s of CPU", flush=True)
    return result


def write_tables(folder):
    random = np.random.default_rng(0)
    facts = {
        "case": range(CASES),
        "study": random.choice(list("abc"), CASES),
        "reference_ml": random.lognormal(2, 1, CASES),
    }
    for entry in range(ENTRIES):
        scores = {metric: random.beta(4 + entry / 100, 2, CASES) for metric in DEFAULT_METRICS}
        pd.DataFrame(facts | scores).to_csv(folder / f"{entry}.csv", index=False)
    return sorted(folder.iterdir())


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = write_tables(Path(folder))
        entries = timed("read the tables", lambda: load_entries(paths))
    matrices = timed("check and align", lambda: align(entries))
    dice = matrices[0].by_subject("dice")
    timed("780 Wilcoxon tests", lambda: holm_matrix(dice))
    timed("the same with SciPy", lambda: [wilcoxon(a, b) for a, b in combinations(dice, 2)])
    for scheme in SCHEMES:
        timed(
            f"{scheme}, six metrics, bootstrap", lambda s=scheme: rank(matrices, DEFAULT_METRICS, s)
        )
    timed("compare, with its defaults", lambda: compare(entries))


if __name__ == "__main__":
    main()
