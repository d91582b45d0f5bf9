"""Try settings for a baseline without seeing the cases that its holdout is tested on.

    python tools/results/develop.py METHOD DATASET [KEY=VALUE ...]

The holdout's training cases are split again.
"""

import sys
import tempfile
from dataclasses import replace

from lesionbench import load_dataset, make_split, run
from lesionbench.benchmark.methods.settings import parse_assignments

ONE_IN = 3


def main(method, source, *assignments):
    dataset = load_dataset(source)
    (fold,) = make_split(dataset, "holdout", folds=ONE_IN).folds
    dataset = replace(dataset, cases=tuple(dataset.by_id[case] for case in fold.train))
    split = make_split(dataset, "holdout", folds=min(ONE_IN, len(dataset.cases)))
    for name, settings in (("threshold", {}), (method, parse_assignments(assignments))):
        found = run(
            name, dataset, split, out=tempfile.mkdtemp(), profile="quick", settings=settings
        )
        print(found.path, found.scores[["case", "region", "dice", "precision", "recall"]], sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
