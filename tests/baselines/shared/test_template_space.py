from dataclasses import replace

import numpy as np
import pytest

import lesionbench
from lesionbench.baselines.generative.ali import Ali
from lesionbench.baselines.shared.atlas.controls import choose_controls
from lesionbench.baselines.shared.atlas.sides import affected_side, hemisphere, mirrored
from lesionbench.baselines.shared.atlas.template_space import atlas_at, place
from lesionbench.baselines.shared.tissues.segmentation import potts_shares
from lesionbench.benchmark.methods.method import TrainingCase
from lesionbench.benchmark.progress import Progress
from support.brains import small_brains
from support.methods import make_context
from support.tissue_phantoms import training_setup


@pytest.mark.parametrize("spacing_mm", [3.0, 4.0])
def test_mirroring_and_sides_are_those_of_the_world(spacing_mm):
    x = atlas_at(spacing_mm).positions_mm()[0]
    np.testing.assert_allclose(mirrored(x), -x, atol=1e-4)
    np.testing.assert_array_equal(hemisphere(x.shape, "right"), x > -1e-4)
    assert (affected_side(x < -20), affected_side(x > 20)) == ("left", "right")


def test_to_template_undoes_from_template_under_a_warp(tmp_path):
    dataset = lesionbench.load_dataset(small_brains("chronic stroke", ["t1"]))
    (case, *_), context = training_setup(Ali, dataset, tmp_path)
    placed = place(case.scan, context, 4.0, "affine")
    waves = 7 * np.sin(np.indices((20, 24, 20), np.float32)[[1, 2, 0]] / 2.5)
    placed = replace(placed, registration=replace(placed.registration, displacement=waves))
    positions = placed.atlas.positions_mm()
    central = np.linalg.norm(positions, axis=0) < 40
    for axis in positions:
        assert np.abs(placed.to_template(placed.from_template(axis)) - axis)[central].max() < 0.5


@pytest.mark.parametrize(
    ("setting", "sizes", "count", "words"),
    [
        ("auto", [1, 0, 1, 0], 2, "2 training cases without a lesion"),
        ("auto", [1, 1, 1], 3, "the lesion-free tissue of 3 training cases"),
        ("all", [1, 0] * 50, 64, "the lesion-free tissue of 64 training cases"),
    ],
)
def test_the_run_says_which_controls_it_takes(tmp_path, capsys, setting, sizes, count, words):
    cases = [TrainingCase(None, lambda size=size: np.ones(size)) for size in sizes]
    context = replace(make_context(tmp_path, {"controls": setting}), progress=Progress())
    chosen, source = choose_controls(cases, context)
    assert (len(chosen), source) == (count, words)
    assert any(case.mask.any() for case in chosen) == ("tissue" in words)
    assert words in capsys.readouterr().err


def test_neighbours_outvote_a_lone_voxel():
    brain, log_joint = np.ones((5, 5, 5), bool), np.zeros((2, 125), np.float32)
    log_joint[0], log_joint[1, 62] = 1, 2
    assert potts_shares(log_joint, brain, 0, 5).argmax(axis=0).sum() == 1
    assert not potts_shares(log_joint, brain, 0.5, 5).argmax(axis=0).any()
