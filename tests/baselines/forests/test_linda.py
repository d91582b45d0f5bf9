from dataclasses import replace

import numpy as np
import pytest

from lesionbench import Volume, load_dataset
from lesionbench.baselines.forests.linda.cascade import Cascade, Example
from lesionbench.baselines.forests.linda.maps import control_maps, darker_than_mirror, feature_maps
from lesionbench.baselines.forests.linda.method import Linda
from lesionbench.baselines.shared.atlas.template_space import Atlas
from lesionbench.baselines.shared.forests.trees import Trees, learner
from lesionbench.baselines.shared.registration import registration
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.progress import Progress
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.resampling import resample
from lesionbench.storage.cache import cache_root
from support.brains import small_brains
from support.forests import ball, dice
from support.methods import make_context

SHAPE = (24, 24, 18)
MASK = Volume(np.ones(SHAPE, bool), np.diag([2.0, 2, 2, 1]))
ATLAS = Atlas(MASK.grid, MASK.data, None)


def speckled(seed):
    """A large dark lesion, and lone voxels that are just as dark."""
    rng = np.random.default_rng(seed)
    lesion = ball(SHAPE, rng.integers(7, 12, 3), 6)
    image = rng.normal(1.0 - (lesion | (rng.random(SHAPE) < 0.1)), 0.3)
    return Example(image[None].astype(np.float32), lesion.astype(int), str(seed))


def fitted(levels, radius):
    def grow(rows, classes):
        return Trees.of(learner(8, 0).fit(rows, classes), 2)

    cascade, examples = Cascade(MASK, levels, radius), [speckled(seed) for seed in range(4)]
    return cascade, cascade.fit(examples, grow, 200, np.random.default_rng(0), Progress(quiet=True))


def test_the_cascade_is_not_fooled_by_lone_dark_voxels():
    new = speckled(9)
    full, plain = (
        dice(cascade.predict(forests, new.maps)[1] > 0.5, new.classes)
        for cascade, forests in (fitted(3, 1), fitted(1, 0))
    )
    assert full > 0.8
    assert plain < full - 0.2


def test_the_fine_forest_relies_on_the_coarse_probabilities():
    (cascade, (coarse, fine)), new = fitted(2, 1), speckled(9)
    opinion = cascade.step(0, coarse, new.maps, None)
    scrambled = np.random.default_rng(0).permutation(opinion.reshape(2, -1), axis=1)
    told, misled = (
        dice(cascade.step(1, fine, new.maps, each)[1] > 0.5, new.classes)
        for each in (opinion, scrambled.reshape(opinion.shape))
    )
    assert misled < told - 0.2


def test_the_first_guess_is_the_dark_side_and_not_its_mirror_image():
    lesion = ball(SHAPE, (5, 12, 9), 4)
    assert dice(darker_than_mirror(1.0 - lesion, ATLAS), lesion) > 0.8


def test_controls_hold_no_trace_of_a_lesion_that_every_case_has():
    lesion, healthy = ball(SHAPE, (5, 12, 9), 3), np.ones(SHAPE, np.float32)
    healthy[:, :3] = 0
    channels = (healthy * ~lesion)[None]
    controls = control_maps([(channels, lesion)] * 2, ATLAS)
    assert controls[1][lesion].min() > 0.99
    maps = feature_maps(channels, controls, ATLAS)
    assert len(maps) == 6
    assert maps[3][lesion].mean() > maps[3][~lesion].mean() + 0.5


@pytest.mark.slow
def test_each_registration_leaves_out_the_last_prediction(tmp_path, monkeypatch):
    dataset = load_dataset(small_brains("chronic stroke", ["t1"]))
    scans = Scans(dataset, ScoringOptions().scheme(dataset), Linda.needs, seed=0)
    cases = [scans.training_case(case.id) for case in dataset.cases[:3]]
    settings = {**Linda.profiles["quick"], "spacing_mm": 4.0, "levels": 2, "trees": 10}
    context, method = replace(make_context(tmp_path, settings), cache=cache_root()), Linda()
    method.fit(cases, context)

    weights, register = [], registration.register

    def watched(images, weight=None, **options):
        weights.append(weight)
        return register(images, weight=weight, **options)

    monkeypatch.setattr(registration, "register", watched)
    scan = cases[0].scan
    first, second = method.rounds(scan, context)
    guessed, predicted = (resample(weight, scan.grid).data for weight in weights[-2:])
    assert dice(first.labels > 0, cases[0].mask) > 0.5
    assert predicted[first.labels > 0].max() < 0.5 < guessed[first.labels > 0].max()
    assert not np.array_equal(first.probabilities[1], second.probabilities[1])
