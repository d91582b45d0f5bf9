"""`compare --detect`, against statsmodels and by simulation."""

import numpy as np
import pytest
from statsmodels.stats.power import TTestPower

from lesionbench import InputError, compare
from lesionbench.benchmark.statistics.sample_size import power
from lesionbench.benchmark.statistics.seeds import PooledEntry
from lesionbench.benchmark.statistics.signed_rank import signed_ranks, wilcoxon_p
from support.score_tables import entry_of

NOISE = np.random.default_rng(0).normal(0, 0.04, (3, 30))


def found(difference, spread, subjects, alpha):
    draws = np.random.default_rng(1).normal(difference, spread, (3000, subjects))
    return np.mean(wilcoxon_p(signed_ranks(draws)) <= alpha)


@pytest.mark.parametrize(("effect", "subjects", "alpha"), [(0.5, 34, 0.05), (0.1, 9, 0.01)])
def test_power_is_statsmodels(effect, subjects, alpha):
    expected = TTestPower().power(effect, subjects, alpha)
    assert power(effect * 0.3, 0.3, subjects, alpha) == pytest.approx(expected)


@pytest.mark.parametrize(("difference", "entries"), [(0.01, 2), (0.02, 3), (0.04, 2)])
def test_the_planned_study_finds_the_difference_four_times_in_five(difference, entries):
    runs = [entry_of(str(n), dice=0.6 + NOISE[n]) for n in range(entries)]
    size = compare(runs, detect=difference).sample_sizes[0]
    spread = np.std(NOISE[0] - NOISE[1], ddof=1)
    assert size.needed_low < size.subjects_needed < size.needed_high
    assert found(difference, spread, size.subjects_needed, size.alpha) == pytest.approx(
        0.81, abs=0.04
    )
    assert found(size.detectable_difference, spread, 30, size.alpha) == pytest.approx(
        0.81, abs=0.04
    )


def test_no_number_of_subjects_outweighs_unsteady_training():
    seeds = tuple(entry_of("a", dice=0.6 + NOISE[n] + 0.05 * n) for n in range(3))
    runs = PooledEntry("a", seeds[0].scores, seeds=seeds), entry_of("b", dice=[0.6] * 30)
    (size,) = compare(runs, detect=0.02).sample_sizes
    assert (size.subjects_needed, "more seeds" in size.note) == (None, True)
    assert size.detectable_difference > 0.1


def test_too_few_subjects_give_no_plan_and_percentages_are_refused():
    runs = [entry_of(str(n), dice=0.6 + NOISE[n, :3]) for n in range(2)]
    assert compare(runs, detect=0.02).sample_sizes[0].subjects_needed is None
    with pytest.raises(InputError, match="a fraction between 0 and 1"):
        compare(runs, detect=2)
