from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from lesionbench import load_dataset
from lesionbench.baselines.interactive.dual_echo_region_growing import (
    DualEchoRegionGrowing,
    Landmarks,
    Patch,
    Standard,
    edge_image,
)
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.scoring.options import ScoringOptions
from support.cohorts import save
from support.forests import ball, dice
from support.methods import make_context

SHAPE = (64, 64, 12)
CENTRES = [(x, y) for x in (18, 32, 46) for y in (18, 32, 46)]


def line(intensities, edges):
    row = np.array([intensities], float)
    return Patch((), (0, 0), row, np.array([edges]), np.ones(row.shape, bool))


def test_only_a_pixel_beyond_the_tolerance_and_past_an_edge_stops_the_growth():
    patch = line([100, 50, 95, 50, 100], [-1, -1, 1, 1, -1])
    assert patch.grow(10).tolist() == [[True, True, True, False, False]]


def test_the_regions_own_intensities_let_it_go_on():
    patch = line([100, 70, 70, 75, 40], [-1, -1, -1, 1, 1])
    assert (patch.grow(10).sum(), patch.segment(10).sum()) == (3, 4)


def test_the_edge_image_changes_sign_at_a_border_and_a_margin_keeps_noise_from_doing_so():
    image = np.tile(np.repeat([100.0, 50], 20), (40, 1))
    image += np.random.default_rng(0).normal(0, 1, image.shape)
    plain, guarded = (edge_image(image, image > 0, margin) for margin in (0, 3))
    assert all(edges[:, 19].max() < 0 < edges[:, 20].min() for edges in (plain, guarded))
    assert (guarded[:, 25:] < 0).mean() < 0.05 < 0.4 < (plain[:, 25:] < 0).mean()


def test_the_brightest_mode_goes_to_the_standard_peak_whatever_the_gain():
    random = np.random.default_rng(0)
    values = np.r_[random.normal(70, 3, 6000), random.normal(90, 3, 3000)]
    own, brighter = Landmarks.of(values), Landmarks.of(7 * values)
    assert own.peak / own.gain == pytest.approx(90, abs=1)
    standard = Standard.learn([own, brighter])
    assert standard.apply(np.array(own.peak / own.gain), own) == pytest.approx(standard.peak)
    mapped = standard.apply(values, own)
    np.testing.assert_allclose(standard.apply(7 * values, brighter), mapped)
    assert np.corrcoef(values, mapped)[0, 1] > 0.99


def phantoms(folder):
    """Blurred discs of widely differing contrast on four slices, outlined where they fade."""
    random, lines = np.random.default_rng(0), ["case,pd,t2,mask"]
    brain = np.pad(np.ones((56, 56, 8), bool), [(4, 4), (4, 4), (2, 2)])
    for case in "abc":
        mask, contrast = np.zeros(SHAPE, np.uint8), np.zeros(SHAPE)
        for centre in CENTRES:
            disc = gaussian_filter(1.0 * ball((64, 64, 1), (*centre, 0), random.uniform(2, 4)), 1)
            mask[..., 4:8] |= disc > 0.2
            contrast[..., 4:8] += disc * random.choice([12, 30, 60, 100])
        for name in ("pd", "t2"):
            image = 100 + contrast + random.normal(0, 1, SHAPE)
            save(folder / f"{case}-{name}.nii", np.float32(image * brain * random.uniform(1, 5)))
        save(folder / f"{case}-mask.nii", mask)
        lines.append(f"{case},{case}-pd.nii,{case}-t2.nii,{case}-mask.nii")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return load_dataset(folder / "manifest.csv")


def test_a_tolerance_that_follows_the_seed_beats_any_constant_one(tmp_path):
    dataset, method = phantoms(tmp_path), DualEchoRegionGrowing()
    scans = Scans(dataset, ScoringOptions().scheme(dataset), method.needs, seed=0)
    context = make_context(tmp_path, method.profiles["paper"], modalities=("pd", "t2"))
    method.fit([scans.training_case(case) for case in "ab"], context)
    test = scans.training_case("c")

    def held_out():
        return dice(method.predict(test.scan, context).labels > 0, test.mask)

    learnt = held_out()
    assert method.slope > 0
    assert learnt > 0.75

    others = tuple(prompt for prompt in test.scan.prompts if max(prompt.voxel[:2]) > 25)
    found = method.predict(replace(test.scan, prompts=others), context).labels
    assert found.any()
    assert not found[:23, :23].any()

    for tolerance in (0, *np.geomspace(5, 640, 8)):
        method.slope, method.intercept = 0, tolerance
        assert held_out() < learnt - 0.03
