import numpy as np
import pytest

from lesionbench.baselines.shared.fuzzy import fuzzy_c_means


@pytest.mark.parametrize("fuzziness", [1, 2])
def test_centres_are_the_modes_in_ascending_order(fuzziness):
    values = np.random.default_rng(0).normal(np.repeat([50, 10, 90], 500), 2)
    centres, shares = fuzzy_c_means(values, [1, 1, 1], fuzziness)
    np.testing.assert_allclose(centres, [10, 50, 90], atol=0.5)
    np.testing.assert_allclose(shares.sum(axis=0), 1, atol=1e-6)
    np.testing.assert_array_equal(shares.argmax(axis=0), np.repeat([1, 0, 2], 500))


def test_a_smaller_weight_enlarges_its_cluster():
    ramp = np.linspace(0, 1, 1000)
    equal, weighted = (fuzzy_c_means(ramp, w)[1].argmax(0).mean() for w in ([1, 1], [1, 0.5]))
    assert equal == pytest.approx(0.5, abs=0.01)
    assert weighted > 0.57


def test_equal_values_give_finite_memberships():
    assert np.isfinite(fuzzy_c_means(np.ones(10), [1, 1, 1])[1]).all()
