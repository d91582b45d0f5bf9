"""The committed results of the `first-results` recipe."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from lesionbench.baselines.recipes.reading import read_recipe, recipe_path
from lesionbench.benchmark.results.tables.reading import read_scores
from lesionbench.storage.tables import read_table

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "docs/results"
COSTS = FOLDER / "costs.csv"
RECIPE = read_recipe(recipe_path("first-results"))


@dataclass(frozen=True)
class Result:
    table: str
    name: str
    method: str

    @property
    def dataset(self):
        return RECIPE.tables[self.table].cohort

    @property
    def is_synthetic(self):
        return self.dataset not in RECIPE.cohorts

    @property
    def path(self):
        return FOLDER / self.table / f"{self.name}.csv"

    @cached_property
    def by_subject(self):
        """Of the whole lesion, since the threshold baseline knows only one label."""
        scores = read_scores(self.path)
        whole = scores[scores["region"].isin(["lesion", "whole"])]
        return whole.groupby("subject")[["dice", "reference_ml"]].agg(
            lambda own: own.mean(skipna=False)
        )

    @property
    def dice(self):
        return self.by_subject["dice"]


def results():
    """By table and name."""
    found = (
        Result(title, row.name or row.method, row.method)
        for title, table in RECIPE.tables.items()
        for row in table.methods
    )
    return {(each.table, each.name): each for each in found}


def costs():
    rows = read_table(COSTS).rows
    return {(row["table"], row["run"]): (row["cpu_seconds"], row["peak_memory_mb"]) for row in rows}
