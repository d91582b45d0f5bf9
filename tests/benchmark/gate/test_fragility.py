from dataclasses import replace

import numpy as np
import pytest

from lesionbench import gate, robustness, run
from lesionbench.benchmark.gate.fragility import ROBUSTNESS_POLICY, shifts
from lesionbench.benchmark.gate.lineup import Lineup
from lesionbench.benchmark.gate.verdict import judge
from lesionbench.benchmark.statistics.matrix import align
from support.cohorts import write_cohort
from support.score_tables import entry_of


def failure_rate(subjects, extra_drop, trials):
    """Simulated scores. Two models differ by 0.05 a subject, and as much again under each of nine
    shifts and at each of three strengths. The candidate loses `extra_drop` under the first shift.
    """
    random = np.random.default_rng(0)
    facts = {"study": np.resize([*"xyz"], subjects), "reference_ml": np.arange(1.0, subjects + 1)}
    new, old = (entry_of(name, dice=np.full(subjects, 0.6), **facts) for name in ("new", "old"))
    (matrix,) = align([new, old])

    def lineup(difference):
        dice = 0.6 + np.array([difference, np.zeros(subjects)])
        return Lineup([new], [old], [replace(matrix, values={"dice": dice})], [])

    failures = 0
    for _ in range(trials):
        clean = random.normal(0, 0.05, subjects)
        shifted = clean + random.normal(0, 0.05, (9, 1, subjects))
        shifted = shifted + random.normal(0, 0.05, (9, 3, subjects))
        shifted[0] -= extra_drop
        by_shift = {str(number): list(map(lineup, own)) for number, own in enumerate(shifted)}
        more = list(shifts(by_shift, ROBUSTNESS_POLICY, strict=False))
        failures += judge(lineup(clean), ROBUSTNESS_POLICY, more=more).verdict == "fail"
    return failures / trials


@pytest.mark.slow
@pytest.mark.parametrize("subjects", [12, 50])
def test_false_alarms_stay_under_five_percent(subjects):
    rate = failure_rate(subjects, 0, 1000)
    print(f"False alarms with {subjects} subjects: {rate:.1%}")
    assert rate <= 0.05


@pytest.mark.slow
def test_a_loss_under_one_shift_is_caught():
    rate = failure_rate(50, 0.05, 200)
    print(f"Caught: {rate:.1%}")
    assert rate >= 0.9


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_network_without_augmentation_passes_on_clean_scans_and_fails_on_degraded_ones(tmp_path):
    cohort = write_cohort(tmp_path / "synthetic", per_study=12)
    tiny = {"width": 4, "patch": 16, "stride": 16, "batch": 4, "steps": 200, "spacing_mm": 2.0}
    runs = [
        run(
            "unet-3d",
            cohort,
            "a:b",
            out=tmp_path / str(augment),
            settings=tiny | {"augment": augment},
            metrics="dice",
            progress=False,
        )
        for augment in (False, True)
    ]
    plain, augmented = (robustness(r, shifts="noise,thick-slices", progress=False) for r in runs)
    assert gate(runs[0], against=runs[1]).verdict == "pass"
    failed = [each for each in gate(plain, against=augmented).rules if each.verdict == "fail"]
    print(*(f"{each.group}: {each.message}" for each in failed), sep="\n")
    assert {each.rule for each in failed} == {"shifts"}
