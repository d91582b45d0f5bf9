"""Paired tests, effect sizes, intervals and ranks of entries that cover the same cases."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

from ..benchmark.runs.reopening import DatasetLike
from ..benchmark.statistics.compare import Comparison, Questions, compare_entries
from ..benchmark.statistics.entries import Sources, load_entries, require_not_an_input
from ..benchmark.statistics.pairs import Pair
from ..errors import InputError
from ..storage.tables import write_table


def compare(
    *runs: Sources,
    metrics: Sequence[str] | None = None,
    common_cases: bool = False,
    seed: int = 0,
    csv: str | Path | None = None,
    by: str | Sequence[str] | None = None,
    dataset: DatasetLike | None = None,
    detect: float | None = None,
    pool_seeds: bool = False,
    new_lesions: bool = False,
) -> Comparison:
    """Test, rank and break down entries that cover the same cases, as `bench compare` does.

    The unit of every test is the subject, whose cases are averaged. A case that failed counts as
    the worst score. The result always has the means by study and by size of lesion.

    Args:
        runs: Runs, `Scores`, data frames, or paths of runs, of folders of runs and of tables.
            Give them singly, in lists, or in a mapping whose keys name them. A frame is read as
            a CSV file is: a row per case, ids in its index or a column `case`, and a column per
            metric, with overlap as a fraction and distance in mm.
        metrics: What to test, rank and break down. By default every shared metric is tested,
            and the first of them (Dice, if present) is ranked and broken down.
        common_cases: Leave out the cases that some entries lack, instead of refusing.
        seed: For the permutations and the bootstrap.
        csv: A file to write the pairs to.
        by: Groups to test between: `study`, `tertile`, `size`, or columns of the data set.
            Numbers are cut into thirds, or as in `"age:40,60"`.
        dataset: Where to read those columns, if not from the data set that the runs record.
        detect: A difference in the first metric, in its unit. The result's `sample_sizes` say how
            many subjects it needs.
        pool_seeds: Make one entry of runs that differ only in their seed, and allow for the
            variation between trainings.
        new_lesions: Read the masks, and count the lesions that are new since the visit before.

    Returns:
        A `Pair` for every two entries, with each entry's means and ranks.

    Raises:
        InputError: The entries cannot be read, or differ in more than their masks.

    Examples:
        >>> import pandas as pd
        >>> from lesionbench import compare
        >>> old = pd.DataFrame({"case": [*"abcdef"], "dice": [0.61, 0.72, 0.55, 0.80, 0.67, 0.74]})
        >>> new = old.assign(dice=[0.66, 0.75, 0.62, 0.82, 0.73, 0.78])
        >>> compare({"new": new, "old": old}).to_frame()[["mean_difference", "p_holm", "better"]]
           mean_difference   p_holm better
        0            0.045  0.03125    new
    """
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    entries = load_entries(runs)
    if csv:
        require_not_an_input(Path(csv), entries)
    asked = Questions(
        metrics=metrics,
        by=[by] if isinstance(by, str) else by or (),
        dataset=dataset,
        detect=detect,
        pool_seeds=pool_seeds,
        new_lesions=new_lesions,
        common_cases=common_cases,
        seed=seed,
    )
    comparison = compare_entries(entries, asked)
    if csv:
        caveats = " ".join(comparison.remarks), " ".join(comparison.notes)
        header = [*(column.name for column in fields(Pair)), "remarks", "notes"]
        write_table(csv, header, ([*astuple(pair), *caveats] for pair in comparison.pairs))
    return comparison
