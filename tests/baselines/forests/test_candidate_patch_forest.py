import numpy as np

from lesionbench.baselines.forests.candidate_patch_forest import (
    CandidatePatchForest,
    trimmed_mixture,
)
from support.forests import ball, dice, held_out_dice, phantom, trained

SHAPE = (24, 24, 24)
TISSUES = np.broadcast_to(np.repeat([0, 1, 2], [11, 9, 4]), SHAPE)
T1, FLAIR = np.array([1.0, -1, -4]), np.array([-1.0, 1, -4])
SMALL = {"trees": 8, "samples": 3000}


class OnPhantoms(CandidatePatchForest):
    def tissue_priors(self, bank):
        return 0.1 + 0.7 * np.eye(3)[:, TISSUES.ravel()]


class WithoutCandidates(OnPhantoms):
    def candidates(self, bank):
        return bank.everywhere


def with_specks(seed, dark_centres=False):
    rng = np.random.default_rng(seed)
    centres = [(x, rng.integers(4, 20), 5) for x in (5, 17)]
    lesion = ball(SHAPE, centres[0], 3) | ball(SHAPE, centres[1], 3)
    bright = lesion | (rng.random(SHAPE) < 0.03)
    flair = np.where(bright, 3, FLAIR[TISSUES])
    if dark_centres:
        flair[tuple(np.transpose(centres))] = -1
    images = np.array([T1[TISSUES], flair]) + rng.normal(0, 0.3, (2, *SHAPE))
    return phantom(images, lesion, ("t1", "flair"))


def test_the_cube_around_a_candidate_tells_lesions_from_specks(tmp_path):
    cases = [with_specks(seed) for seed in range(4)]
    last = cases[3]
    candidates = np.isin(last.bank.everywhere, OnPhantoms().candidates(last.bank))
    assert candidates[last.classes > 0].mean() > 0.9
    assert candidates.mean() < 0.4
    cube, voxel = (
        held_out_dice(*trained(OnPhantoms, cases[:3], tmp_path, radius=radius, **SMALL), [last])
        for radius in (1, 0)
    )
    assert cube > max(voxel, dice(candidates, last.classes)) + 0.1


def test_a_dark_voxel_is_never_lesion(tmp_path):
    cases = [with_specks(seed, dark_centres=True) for seed in range(3)]
    bank = cases[2].bank
    dark = (cases[2].classes > 0) & (bank.intensities()[1] < 0.5)
    narrowed, everywhere = (
        method.probabilities(bank, context)[1, dark]
        for kind in (OnPhantoms, WithoutCandidates)
        for method, context in [trained(kind, cases[:2], tmp_path, **SMALL)]
    )
    assert narrowed.tolist() == [0, 0]
    assert everywhere.min() > 0.3


def test_trimming_keeps_outliers_from_moving_a_tissue():
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(0, 1, 950), rng.normal(8, 1, 950), rng.uniform(12, 40, 100)][None]
    priors = np.concatenate([values < 4, values >= 4]).astype(float)
    robust, plain = (trimmed_mixture(values, priors, share).means.ravel() for share in (0.1, 0))
    assert abs(robust - [0, 8]).max() < 0.2 < 0.4 < abs(plain - [0, 8]).max()
