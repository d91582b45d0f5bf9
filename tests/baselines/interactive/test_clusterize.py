from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage

from lesionbench import load_dataset
from lesionbench.baselines.interactive.clusterize import Clusterize, Clusters
from lesionbench.baselines.shared.marked_slices import Click
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.scoring.options import ScoringOptions
from support.cohorts import write_cohort
from support.forests import dice
from support.methods import make_context

LEFT, RIGHT = (15, 12), (15, 32)


def two_blobs():
    """Peaks of 90, and a bridge of about 45 between them."""
    rows, columns = np.indices((31, 45))
    blobs = [90 * np.exp(-((rows - r) ** 2 + (columns - c) ** 2) / 144) for r, c in (LEFT, RIGHT)]
    return np.maximum(*blobs).astype(np.uint8)


def test_a_click_returns_one_blob_where_a_flood_fill_returns_both():
    levels = two_blobs()
    flooded, _ = ndimage.label(levels >= 30)
    assert flooded[LEFT] == flooded[RIGHT]
    chosen = Clusters.grow(levels, 20, 10).select(LEFT, 30)
    np.testing.assert_array_equal(chosen[:, :22], levels[:, :22] >= 30)
    assert not chosen[:, 23:].any()


def test_masks_are_nested_as_the_level_falls_and_stop_at_the_background():
    clusters = Clusters.grow(two_blobs(), 20, 10)
    masks = [clusters.select(LEFT, level) for level in range(90, 19, -10)]
    assert all((low >= high).all() and low.sum() > high.sum() for high, low in pairwise(masks))
    np.testing.assert_array_equal(clusters.select(LEFT, 0), masks[-1])
    assert not clusters.select((0, 0), 0).any()


def test_a_small_cluster_joins_its_neighbour():
    levels = two_blobs()
    levels[15, 4] += 20
    assert not Clusters.grow(levels, 20, 0).select(LEFT, 30)[15, 4]
    merged = Clusters.grow(levels, 20, 100).select(LEFT, 30)
    assert merged[15, 4]
    assert not merged[RIGHT]


def test_a_radius_sets_the_level_and_takes_in_the_cores_that_it_covers():
    clusters, pixel_mm = Clusters.grow(two_blobs(), 20, 10), np.array([0.5, 0.5])
    for radius in (2, 4):
        chosen = clusters.fill_circle(Click(LEFT), radius, pixel_mm)
        assert chosen.sum() / 4 == pytest.approx(np.pi * radius**2, rel=0.1)
        assert not chosen[RIGHT]
    both = clusters.fill_circle(Click((15, 22)), 6, pixel_mm)
    assert both[LEFT]
    assert both[RIGHT]


def test_it_learns_the_polarity_and_a_level_and_no_clicks_give_no_mask(tmp_path):
    dataset = load_dataset(write_cohort(tmp_path / "cohort", per_study=2))
    scans = Scans(dataset, ScoringOptions().scheme(dataset), Clusterize.needs, seed=0)
    *training, test = (scans.training_case(case.id) for case in dataset.cases)
    method, quick = Clusterize(), Clusterize.profiles["quick"]
    context = make_context(tmp_path, quick)
    method.fit(training, context)
    assert method.polarity == "bright"
    for settings in (quick, quick | {"fixed_level": True}):
        found = method.predict(test.scan, replace(context, settings=settings)).labels
        assert dice(found > 0, test.mask) > 0.8
    assert not method.predict(replace(test.scan, prompts=()), context).labels.any()
