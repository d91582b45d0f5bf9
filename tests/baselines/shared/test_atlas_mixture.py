import numpy as np
from scipy.stats import multivariate_normal

from lesionbench.baselines.shared.tissues.atlas_mixture import Mixture, fit_mixture, refit
from support.patches import phantom_voxels, three_tissues


def test_the_joint_is_that_of_a_gaussian_up_to_a_constant():
    mean, covariance = np.array([1.0, 2.0]), np.array([[2.0, 0.7], [0.7, 1.0]])
    values = np.random.default_rng(0).standard_normal((2, 5), np.float32)
    mixture = Mixture(np.array([0]), np.array([0.5]), mean[None], covariance[None])
    found = mixture.log_joint(values, np.zeros((1, 5), np.float32))[0] - np.log(2 * np.pi)
    wanted = np.log(0.5) + multivariate_normal(mean, covariance).logpdf(values.T)
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


def test_em_recovers_the_tissues_and_removes_a_bias_field():
    tissues, levels = three_tissues(20), np.array([[1.1, 0.8, 0.4], [0.9, 1.1, 2.0]])
    ramp = np.exp(0.2 * np.linspace(-1, 1, 20))
    field = np.array(np.broadcast_arrays(ramp[:, None, None], ramp[None, None, :], tissues)[:2])
    noise = np.random.default_rng(0).lognormal(0, 0.03, field.shape)
    voxels = phantom_voxels(tissues, levels[:, tissues] * field * noise)
    start = refit(Mixture(np.arange(3), None, None, None), voxels.values, voxels.atlas)
    mixture, corrected = fit_mixture(voxels, start, rounds=30, bias_degree=3)
    np.testing.assert_allclose(mixture.means, np.log(100 * levels.T), atol=0.01)
    white = tissues.ravel() == 0
    assert voxels.values[:, white].std(axis=1).min() > 0.07
    np.testing.assert_allclose(corrected.values[:, white].std(axis=1), 0.03, atol=0.003)
