"""The paths of the `paper` profiles that the contract's settings leave out, at a tiny size."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from lesionbench import load_dataset, make_split
from lesionbench.baselines.registry import find_method
from lesionbench.baselines.shared.components import without_flat, without_small
from lesionbench.baselines.shared.networks.patch_classifier import erase
from lesionbench.baselines.shared.standardisation import learn_landmarks, standardise
from lesionbench.benchmark.runner.running import run_method
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.volume import Grid
from lesionbench.storage.tables import read_table
from support.brains import small_brains

CONTRACT = Path(__file__).parents[2] / "contract"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "stages"),
    [
        ("small-kernel-patch-cnn", 1),
        ("two-path-cascade-cnn", 4),
        ("stacked-denoising-autoencoder", 8),
    ],
)
def test_the_papers_training_runs_with_a_parcellation(method, stages, tmp_path):
    runnable = find_method(method)
    as_paper = ("optimiser", "schedule", "patience", "dropout", "augment", "tile")
    settings = tomllib.loads((CONTRACT / f"{method}.toml").read_text())["settings"]
    settings |= {key: runnable.profiles["paper"][key] for key in as_paper}
    dataset = load_dataset(small_brains("chronic stroke", ["t1"]))
    run = run_method(
        runnable,
        dataset,
        make_split(dataset, "train:test"),
        tmp_path / "run",
        scoring=ScoringOptions.for_dataset(dataset, ["dice"]),
        settings=settings | {"parcellation": "affine"},
    )
    assert not list(run.path.glob("failures/*"))
    curve = read_table(next(run.path.glob("models/*/**/learning-curve.csv")))
    names = {row["stage"] for row in curve.rows}
    assert "validation" in names
    assert len(names) == stages + 1


def test_small_and_flat_components_are_erased_from_every_label():
    grid, maps = Grid((12, 12, 12), np.diag([2.0, 2, 2, 1])), np.zeros((2, 12, 12, 12))
    ball, sheet, speck = np.s_[:4, :4, :4], np.s_[:, 6:, 8], np.s_[10, 0, :2]
    maps[0][ball], maps[1][sheet], maps[1][speck] = 0.9, 0.9, 0.9

    def left(keep):
        return [erase(maps, keep).sum(axis=0)[part].any() for part in (ball, sheet, speck)]

    assert left(lambda found: without_small(found, grid, 0.5)) == [True, True, False]
    assert left(lambda found: without_flat(found, grid, 2)) == [True, False, True]
    assert left(lambda found: without_flat(found, grid, 0)) == [True, True, True]


def test_standardisation_undoes_a_scanners_curve_and_keeps_the_brightest_apart():
    image = np.random.default_rng(0).uniform(1, 3, (1, 20, 20, 20))
    image[0, 0, 0, :2], brain = (4, 5), np.ones(image.shape[1:], bool)
    standard = learn_landmarks([(image, brain), (image**2, brain)], 12)
    first, second = (standardise(each, brain, standard) for each in (image, image**2))
    assert np.quantile(np.abs(first - second), 0.99) < 0.03
    assert first[0, 0, 0, 1] > first[0, 0, 0, 0] > standard.max() + 1
