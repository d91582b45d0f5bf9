from dataclasses import replace

import pytest

from lesionbench import load_dataset, make_split
from lesionbench.baselines.registry import find_method
from lesionbench.benchmark.execution.tasks import Executor
from lesionbench.benchmark.runner.planning import ConfiguredMethod, Experiment, plan_experiments
from lesionbench.benchmark.scoring.options import ScoringOptions
from support.cohorts import write_cohort
from support.methods import Bright


@pytest.mark.parametrize("typed", ["paper", "Paper"])
def test_a_method_without_the_profile_is_left_out_however_that_is_typed(tmp_path, typed):
    dataset, bright = load_dataset(write_cohort(tmp_path / "cohort")), find_method(Bright)
    methods = {"quick-only": bright, "has-it": replace(bright, profiles={"paper": {}})}
    experiment = Experiment(
        methods=[
            ConfiguredMethod(method, name, if_suited=True) for name, method in methods.items()
        ],
        dataset=dataset,
        split=make_split(dataset, "cross-study"),
        scoring=ScoringOptions.for_dataset(dataset, ["dice"]),
        profile=typed,
        folder=tmp_path / "runs",
    )
    (planned,) = plan_experiments([experiment], Executor(), changes={}, device="cpu")
    assert [plan.record.profile for plan in planned.plans] == ["paper"]
    assert planned.left_out == {"quick-only": f"has no profile {typed}"}
