from dataclasses import replace

import numpy as np
import pytest

from lesionbench.benchmark.gate.fragility import ROBUSTNESS_POLICY, shifts
from lesionbench.benchmark.gate.lineup import Lineup
from lesionbench.benchmark.gate.verdict import judge
from lesionbench.benchmark.statistics.matrix import align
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
def test_false_alarms_stay_under_five_percent_and_fragility_is_caught():
    rates = [failure_rate(*given) for given in ((12, 0, 2000), (50, 0, 2000), (50, 0.05, 500))]
    print(f"False alarms: {rates[0]:.2%} of 12, {rates[1]:.2%} of 50. Caught: {rates[2]:.1%}")
    assert max(rates[:2]) <= 0.05
    assert rates[2] >= 0.9
