import numpy as np
import pytest
from skimage.feature import graycomatrix

from lesionbench import Grid
from lesionbench.baselines.interactive.glistr_boost.boosting import (
    booster,
    class_probabilities,
    cooccurrence,
    stored,
)
from lesionbench.baselines.interactive.glistr_boost.borders import near, redraw_border
from lesionbench.baselines.interactive.glistr_boost.generative import (
    Seed,
    grow_tumour,
    seeded_posteriors,
)
from lesionbench.baselines.interactive.glistr_boost.method import GlistrBoost, Patient
from lesionbench.baselines.shared.forests.sampling import per_class
from lesionbench.baselines.shared.tissues.atlas_mixture import brain_voxels
from support.forests import ball, dice

SHAPE = (46, 22, 22)
GRID, BRAIN = Grid(SHAPE, np.eye(4)), np.ones(SHAPE, bool)
SEEDED_FEATURES = 6


def tumour_at(centre):
    """0 outside, 1 in a rim that only its texture gives away, 2 in the oedema, 3 in the core."""
    return sum(ball(SHAPE, centre, radius).astype(int) for radius in (8, 6, 3))


def phantom(seed):
    """The patient, the truth of a seeded tumour, and an unseeded double that has no rim."""
    random = np.random.default_rng(seed)
    centre, other = random.permutation([(9, 11, 11), (36, 11, 11)]).tolist()
    shells, double = tumour_at(centre), tumour_at(other) * ball(SHAPE, other, 6)
    both, checks = shells + double, np.indices(SHAPE).sum(axis=0) % 2 - 0.5
    image = random.uniform(0.8, 1.2) * np.array([0, 0, 2.5, 6])[both] + 0.5 * checks * (both == 1)
    image += random.normal(0, 0.1, SHAPE)
    white, grey = np.full(SHAPE, 0.9), np.full(SHAPE, 0.08)
    voxels = brain_voxels(image[None], BRAIN, white, grey)
    x, y, z = centre
    seeds = [Seed((x, y, z), 1, 8.0), Seed((x + 5, y, z), 0), Seed((x, y - 5, z), 0)]
    shares = seeded_posteriors(voxels, GRID, seeds, 2, rounds=5)
    patient = Patient(image[None], BRAIN, GRID, ("flair",), shares, [(x, y, z)])
    return patient, np.array([0, 1, 1, 2])[shells].ravel(), double.ravel() > 0


def test_boosting_finds_the_rim_and_the_seeds_keep_it_off_a_double():
    random, everywhere, rows, classes = np.random.default_rng(0), np.arange(BRAIN.size), [], []
    for patient, truth, _ in map(phantom, range(2)):
        voxels = per_class(truth, 400, random)
        rows.append(patient.features(voxels).T)
        classes.append(truth[voxels])
    patient, truth, double = phantom(2)
    features = patient.features(everywhere)

    def boosted(kept):
        fitted = booster(30, 0).fit(np.concatenate(rows)[:, kept], np.concatenate(classes))
        return class_probabilities(stored(fitted, 3), features[kept]).argmax(axis=0) > 0

    whole, unseeded = boosted(slice(None)), boosted(slice(-SEEDED_FEATURES))
    assert dice(whole, truth) > dice(patient.posteriors.argmax(axis=0) >= 3, truth) + 0.05
    assert dice(whole, truth) > 0.8
    assert whole[double].mean() < 0.1 < 0.5 < unseeded[double].mean()


def test_a_shifted_border_is_restored_and_nothing_far_from_it_changes():
    random, truth = np.random.default_rng(0), ball(SHAPE, (12, 11, 11), 7)
    shifted, far_off = np.roll(truth, 2, axis=0), ball(SHAPE, (33, 11, 11), 3)
    image = 1 + (truth | far_off) + random.normal(0, 0.15, SHAPE)
    shares = np.array([~near(truth | far_off, 2), 0 * truth, 0 * truth, ~near(~truth, 2)], float)
    patient = Patient(image[None], BRAIN, GRID, ("flair",), shares[:, BRAIN], [])
    method = GlistrBoost()
    method.oedema, method.enhancing = 0, None

    def redrawn(border_mm):
        soft = np.array([~shifted[BRAIN], shifted[BRAIN]], float)
        return patient.volumes(method._with_own_borders(patient, soft, border_mm).argmax(axis=0))

    assert (redrawn(3) == truth)[shifted != truth].mean() > 0.8
    assert not ((redrawn(3) != shifted) & ~(near(shifted, 3) & near(~shifted, 3))).any()
    np.testing.assert_array_equal(redrawn(0), shifted)
    np.testing.assert_array_equal(
        redraw_border(3 * shifted, (3, 0), image, shares / 2, 3), 3 * shifted
    )


def test_a_tumour_grows_to_its_volume_and_further_where_diffusion_is_faster():
    diffusion = np.full((33, 33, 33), 0.03, np.float32)
    diffusion[16:] = 0.15
    tumour = grow_tumour(diffusion, 900) > 0.5
    assert tumour.sum() == pytest.approx(900, rel=0.15)
    assert tumour[17:].sum() > 2 * tumour[:16].sum()


@pytest.mark.parametrize("present", [(0, 2), (0, 1, 3)])
def test_stored_trees_give_the_boosters_own_probabilities(present):
    random = np.random.default_rng(0)
    classes = random.choice(present, 200)
    rows = (random.normal(size=(200, 4)) + classes[:, None]).astype(np.float32)
    fitted = booster(10, 0).fit(rows, classes)
    found = class_probabilities(stored(fitted, 4), rows.T)
    np.testing.assert_allclose(found[list(present)].T, fitted.predict_proba(rows), atol=1e-5)


def test_texture_agrees_with_scikit_images_matrix():
    levels = np.random.default_rng(0).integers(0, 6, (5, 5), np.uint8)
    straight = graycomatrix(levels, [2], [0, np.pi / 2], 6, symmetric=True)
    diagonal = graycomatrix(levels, [8**0.5], [np.pi / 4, 3 * np.pi / 4], 6, symmetric=True)
    counts = (straight + diagonal).sum(axis=(2, 3))
    shares, gaps = (counts / counts.sum())[counts > 0], np.ptp(np.nonzero(counts), axis=0)
    terms = [shares, -np.log2(shares), gaps, 1 / (1 + gaps), 1 / (1 + gaps**2)]
    found = cooccurrence(levels[..., None].astype(float), np.array([[2, 2, 0]]), 0, 64)
    np.testing.assert_allclose(found[:, 0], np.array(terms) @ shares, rtol=1e-5)
