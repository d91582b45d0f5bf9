"""Paired tests, effect sizes, intervals and ranks of entries that cover the same cases."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

from ..benchmark.statistics.compare import Comparison, compare_entries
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
) -> Comparison:
    """Test, rank and break down entries that cover the same cases."""
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    entries = load_entries(runs)
    if csv:
        require_not_an_input(Path(csv), entries)
    comparison = compare_entries(entries, metrics, common_cases=common_cases, seed=seed)
    if csv:
        caveats = " ".join(comparison.remarks), " ".join(comparison.notes)
        header = [*(column.name for column in fields(Pair)), "remarks", "notes"]
        write_table(csv, header, ([*astuple(pair), *caveats] for pair in comparison.pairs))
    return comparison
