from copy import deepcopy

import numpy as np
import pytest
import torch

from lesionbench.baselines.networks.two_path_cascade_cnn.method import TwoPathCascadeCnn, with_maps
from support.networks import paper_network, takes_a_paper_step
from support.patches import dense_and_patchwise, example, untrained


def test_a_paper_step(tmp_path):
    assert paper_network(TwoPathCascadeCnn, 4, 5).network.output.weight.shape == (5, 224, 21, 21)
    assert takes_a_paper_step(TwoPathCascadeCnn, tmp_path, 4, 5)


def test_a_slice_gets_what_its_patches_get(tmp_path):
    dense, patchwise = dense_and_patchwise(TwoPathCascadeCnn, tmp_path, width=2)
    assert np.ptp(patchwise) > 1e-3
    np.testing.assert_allclose(dense, patchwise, atol=1e-5)


@pytest.mark.parametrize("path", ["detail", "context"])
def test_each_path_counts(path, tmp_path):
    network = untrained(TwoPathCascadeCnn, tmp_path)[0].network
    patches = torch.randn(4, 1, 33, 33, 1)
    whole = network(patches)
    getattr(network.network, path).register_forward_hook(lambda *call: 0 * call[-1])
    assert (network(patches) - whole).abs().max() > 1e-3


def test_the_second_phase_changes_only_the_output_layer_and_lowers_false_positives(tmp_path):
    classes = np.zeros((24, 24, 8))
    classes[10:14, 10:14] = 1
    faint = example([0.5 * classes + np.random.default_rng(0).normal(size=classes.shape)], classes)
    changes = {"width": 1, "tile": 1, "batch": 8, "steps": 30, "output_steps": 30}
    method, context = untrained(TwoPathCascadeCnn, tmp_path, lesion_share=0.03, **changes)

    def false_positives():
        return np.sum((method.run(method.network, faint.inputs, context)[0] > 0.5) > classes)

    method.train_balanced("first", method.network, [faint], context)
    before, weights = false_positives(), deepcopy(method.network.state_dict())
    method.train_output("first", method.network, [faint], context)
    after = method.network.state_dict()
    changed = {key for key in weights if not torch.equal(weights[key], after[key])}
    assert changed == {"network.output.weight", "network.output.bias"}
    assert false_positives() < before / 2


def relays(random, slices=16):
    """A target and a relay 13 pixels on. Both are lesion if a marker lies 13 beyond the relay."""
    marked = np.arange(slices) % 2 == 0
    images, classes = random.normal(0, 0.05, (2, 34, 5, slices)), np.zeros((34, 5, slices))
    for row in (3, 16):
        images[0, row - 1 : row + 2, 1:4] += 3
        classes[row - 1 : row + 2, 1:4] = marked
    images[1, 28:31, 1:4] += 3 * marked
    made = example(images, classes)
    # Patches are drawn from the brain, and the empty rest has nothing to teach.
    made.inputs.brain[:] = images[0] > 1
    return made, marked


@pytest.mark.slow
def test_the_cascade_reaches_further_than_one_network(tmp_path):
    random = np.random.default_rng(0)
    changes = {"width": 2, "tile": 1, "steps": 120, "output_steps": 10, "learning_rate": 0.02}
    method, context = untrained(TwoPathCascadeCnn, tmp_path, 2, lesion_share=0.5, **changes)
    method.learn([relays(random)[0]], context)
    unseen, marked = relays(random)

    def accuracy(lesion, row):
        return np.mean((lesion[row, 2] > 0.5) == marked)

    first = method.first_opinion(unseen.inputs, context)
    assert accuracy(first[1], row=16) > 0.9
    assert accuracy(first[1], row=3) < 0.75
    context.settings["flat_mm"] = 0
    assert accuracy(method.segment(unseen.inputs, context)[0], row=3) > 0.9
    blind = method.run(method.second, with_maps(unseen.inputs, 0 * first), context)
    assert accuracy(blind[0], row=3) < 0.75
