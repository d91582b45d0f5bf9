from dataclasses import replace

import numpy as np

from lesionbench.baselines.generative.regional_md_outliers import (
    outliers,
    regional_limits,
    regions_of,
    usable_tissue,
)
from lesionbench.baselines.shared.atlas.template_space import atlas_at
from lesionbench.baselines.shared.components import without_small
from support.tissue_phantoms import GRID, T1_LEVELS, phantom_voxels, shells, sphere
from support.warps import dice

HALVES = (np.indices(GRID.shape)[0] >= 20).astype(int)
BALLS = {"high": sphere((10, 20, 20), 5), "low": sphere((30, 20, 20), 5)}
PERCENTILES = (2, 97.5)


def diffusivity(seed, lesioned=False):
    swapped = (BALLS["high"] | BALLS["low"]) & lesioned
    return np.where(HALVES ^ swapped, 1.0, 0.7) + np.random.default_rng(seed).gamma(
        4, 0.015, GRID.shape
    )


def flagged(image, regions):
    controls = np.ravel([diffusivity(0), diffusivity(1)])
    limits = regional_limits(controls, np.ravel([regions, regions]), 2, PERCENTILES)
    found = outliers(image, regions, limits)
    return {name: without_small(mask, GRID, 0.168, 6) for name, mask in found.items()}


def test_a_value_that_is_normal_elsewhere_is_found_only_by_regional_limits():
    patient = diffusivity(2, lesioned=True)
    regional, pooled = flagged(patient, HALVES), flagged(patient, 0 * HALVES)
    for direction, ball in BALLS.items():
        assert dice(regional[direction], ball) > 0.8
        assert dice(pooled[direction], ball) < 0.2
    assert sum(flagged(diffusivity(3), HALVES).values()).mean() < 0.01


def test_a_small_region_takes_the_limits_of_its_tissue():
    regions = np.repeat([0, 1, 3], [500, 500, 5])
    limits = regional_limits(np.repeat([1.0, 2, 9], [500, 500, 5]), regions, 5, PERCENTILES)
    assert limits[:, 1].tolist() == [1, 2, 1, 2, 1]


def test_a_given_region_stays_whole_and_the_rest_is_cut_into_cubes():
    atlas = atlas_at(4.0)
    given = (atlas.positions_mm()[0] > 0).astype(int)
    regions = regions_of(atlas, 20, given)
    (own,) = np.unique(regions[given > 0])
    assert own not in regions[given == 0]
    assert np.bincount(regions[given == 0]).max() == 5**3


def test_fluid_and_haemorrhage_are_left_out_and_oedema_is_not():
    tissues, blood, oedema = shells(), sphere((13, 20, 20), 4), sphere((26, 20, 20), 4)
    t1 = np.where(blood, 150, np.where(oedema, 75, np.tensordot(T1_LEVELS, tissues, 1)))
    flair = np.where(blood, 60, np.where(oedema, 180, np.tensordot((100, 120, 25), tissues, 1)))
    first, second = phantom_voxels(t1, tissues), phantom_voxels(flair, tissues, noise=0.05)
    voxels = replace(first, values=np.vstack([first.values, second.values]))
    usable = voxels.volume(usable_tissue(voxels, 1, 10))
    assert usable[blood | tissues[2]].mean() < 0.05 > usable[blood].mean()
    assert usable[oedema].mean() > 0.95 < usable[tissues[0] & ~blood].mean()
