from types import SimpleNamespace

import numpy as np
import pytest

from lesionbench import load_dataset
from lesionbench.baselines.generative.longitudinal_growth_graphcut.method import (
    LongitudinalGrowthGraphcut,
    grid_within,
)
from lesionbench.baselines.generative.longitudinal_growth_graphcut.outliers import (
    tumour_probabilities,
)
from lesionbench.baselines.generative.longitudinal_growth_graphcut.series import (
    FREE,
    GROWS,
    inclusions,
    series_of,
)
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.volume import Grid
from support.forests import ball, dice
from support.methods import make_context

SHAPE, CENTRE = (20, 20, 20), (10, 10, 10)


def tumours(radii):
    return np.array(
        [[ball(SHAPE, CENTRE, radius), ball(SHAPE, CENTRE, radius - 2)] for radius in radii]
    )


def series_from(probabilities):
    maps = probabilities.astype(np.float32)
    return series_of(maps, maps, np.ones(SHAPE, bool), ["flair", "t1c"], smoothness=3)


def test_links_through_time_restore_a_faint_visit_and_the_masks_nest():
    truth = tumours([5, 6, 7])
    probabilities = np.where(truth, 0.9, 0.05)
    probabilities[1, :, :10] = np.minimum(probabilities[1, :, :10], 0.3)
    series = series_from(probabilities)

    def cut(change):
        masks = np.zeros_like(truth)
        masks[..., series.near] = series.cut([change] * 2)[0]
        return masks

    linked, free = cut(GROWS), cut(FREE)
    assert (linked[:-1] <= linked[1:]).all()
    assert not (free[:-1] <= free[1:]).all()
    assert dice(linked[1, 0], truth[1, 0]) > dice(free[1, 0], truth[1, 0]) + 0.1


def test_an_inner_modality_cannot_leave_the_outer_one():
    probabilities = np.where(tumours([5])[:, ::-1], [[[[0.9]]], [[[0.8]]]], 0.15)
    ((outer, inner),), _ = series_from(probabilities).cut([])
    assert inner.any()
    assert (inner <= outer).all()
    assert inclusions(["flair", "t2", "t1c", "t1"]) == [(1, 0), (2, 1), (3, 1)]


@pytest.mark.parametrize("radii", [(7, 5, 7), (7, 5, 3), (3, 4, 5, 4, 3, 5)])
def test_the_cuts_energies_tell_growth_from_shrinkage(radii):
    confidence = series_from(np.where(tumours(radii), 0.9, 0.05)).growth_confidence()
    assert np.sign(np.subtract(confidence, 0.5)).tolist() == np.sign(np.diff(radii)).tolist()


def test_each_modality_has_its_own_outliers():
    whole, core = tumours([5])[0]
    tissues = np.array([np.indices(SHAPE)[0] // 3 == band for band in range(7)])
    priors = np.array([tissues[1:6].any(axis=0), tissues[0], tissues[6]], np.float32)
    clean = np.array([0, 0.5, -3]) @ priors.reshape(3, -1)
    channels = np.random.default_rng(0).normal(
        clean.reshape(SHAPE) + 3 * np.array([whole, core]), 0.3
    )
    found = tumour_probabilities(
        channels.astype(np.float32), ["flair", "t1c"], priors, np.ones(SHAPE, bool), spacing_mm=2
    )
    assert dice(found[0] > 0.5, whole) > 0.9
    assert dice(found[1] > 0.5, core) > 0.8


@pytest.mark.parametrize(("moved_mm", "estimated_mm"), [(0, 2), (6, 6)])
def test_visits_are_matched_by_their_headers_or_else_through_the_template(moved_mm, estimated_mm):
    def shift(mm):
        return np.eye(4) + mm * np.eye(4, k=3)

    def visit(moved, estimated):
        channels = ball(SHAPE, CENTRE, 5)[None].astype(np.float32)
        return SimpleNamespace(
            prepared=SimpleNamespace(channels=channels, grid=Grid(SHAPE, shift(moved))),
            registration=SimpleNamespace(scan_to_template=shift(-estimated)),
        )

    grid = grid_within(visit(moved_mm, estimated_mm), visit(0, 0))
    np.testing.assert_allclose(grid.affine, shift(moved_mm))


@pytest.mark.slow
def test_three_real_visits_are_segmented_as_one_growing_series(real_data, tmp_path):
    dataset = load_dataset(real_data / "ms-three-studies" / "manifest.csv")
    method = LongitudinalGrowthGraphcut()
    scans = Scans(dataset, ScoringOptions().scheme(dataset), method.needs, seed=0)
    settings = {**method.profiles["quick"], "course": GROWS}
    context = make_context(tmp_path, settings, modalities=dataset.modalities)
    method.fit([], context)
    cases = [scans.training_case(f"ml14v{visit}") for visit in (1, 2, 3)]
    masks = [method.predict(case.scan, context).labels > 0 for case in cases]
    assert masks[0].sum() < masks[1].sum() < masks[2].sum()
    overlaps = [dice(mask, case.mask) for mask, case in zip(masks, cases, strict=True)]
    assert min(overlaps) > 0.2
