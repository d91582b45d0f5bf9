import numpy as np
import pytest
import torch

from lesionbench.baselines.networks.stacked_denoising_autoencoder.method import (
    StackedDenoisingAutoencoder,
    most_confident,
)
from lesionbench.baselines.networks.stacked_denoising_autoencoder.network import (
    Denoiser,
    PatchPerceptron,
    mean_square,
    penalised_likelihood,
)
from lesionbench.baselines.shared.training.trainer import Training, train
from lesionbench.benchmark.methods.predictions import most_likely
from support.methods import make_context
from support.networks import parameter_count, takes_a_paper_step
from support.patches import dense_and_patchwise, example, untrained


def test_a_paper_step(tmp_path):
    expected = 1453 * 3000 + 3001 * 1000 + 1001 * 500 + 501 * 5
    assert parameter_count(StackedDenoisingAutoencoder, 4, 5) == expected
    assert takes_a_paper_step(StackedDenoisingAutoencoder, tmp_path, 4, 5)


def test_a_slice_gets_what_its_patches_get(tmp_path):
    dense, patchwise = dense_and_patchwise(StackedDenoisingAutoencoder, tmp_path, hidden=[4, 4, 4])
    assert np.ptp(patchwise) > 1e-4
    np.testing.assert_allclose(dense, patchwise, atol=1e-6)


def test_pretraining_and_classifying_read_a_patch_alike():
    network, windows = PatchPerceptron(6, 3, [4], 2, dropout=0), torch.randn(2, 2, 5, 4, 3)
    by_rows = network.output(network.hidden[0](network.patches(windows)).sigmoid())
    torch.testing.assert_close(by_rows, network(windows).movedim(1, -1).flatten(0, -2))


def test_the_largest_posterior_decides_where_the_mean_would_not():
    first, second = np.array([[0.4], [0], [0], [0]]), np.array([[0.45], [0.55], [0], [0]])
    assert most_likely(dict(enumerate(most_confident(first, second), 1))).labels == 0
    assert most_likely(dict(enumerate((first + second) / 2, 1))).labels == 1


def test_the_loss_follows_the_true_frequencies_however_the_patches_were_drawn():
    frequencies, logits = torch.tensor([0.9, 0.1]), torch.tensor([[1.0, 0.0]])
    natural = torch.tensor([0] * 9 + [1])
    wanted = torch.nn.functional.cross_entropy(logits.expand(10, 2), natural, frequencies**-0.5)
    found = penalised_likelihood(frequencies, logits.expand(2, 2), torch.tensor([0, 1]))
    torch.testing.assert_close(found, wanted)


def patches(random, count, side, slices):
    """(count, 1, side, side, slices) from two smooth templates plus noise, and their classes."""
    wave = np.broadcast_to(np.cos(np.linspace(0, np.pi, side))[:, None], (side, side))
    classes = np.arange(count) % 2
    clean = np.array([wave, wave.T])[classes][:, None, :, :, None]
    return (clean + random.normal(0, 0.4, (count, 1, side, side, slices))).astype("f4"), classes


def test_masking_noise_teaches_a_layer_to_restore_what_is_missing(tmp_path):
    random = np.random.default_rng(0)
    unlabelled, held_out = patches(random, 5000, 4, 1)[0], patches(random, 500, 4, 1)[0]
    clean = torch.tensor(held_out).flatten(1)
    zeroed = torch.tensor(random.random(clean.shape) < 0.1)

    def error(masking):
        torch.manual_seed(0)
        denoiser = Denoiser(PatchPerceptron(1, 4, [32], 2, dropout=0), 0, masking)
        train(
            denoiser,
            lambda step: (random.choice(unlabelled, 128), np.zeros(1)),
            Training(200, 0.02, loss=mean_square),
            make_context(tmp_path / str(masking)),
        )
        return (denoiser.restore(clean * ~zeroed) - clean)[zeroed].square().mean()

    mean_patch = (clean - clean.mean(0))[zeroed].square().mean()
    assert error(0.1) < 0.9 * min(mean_patch, error(0.0))


def as_example(volumes, classes):
    """The patches one on top of another, with only their centres to be drawn."""
    stacked = np.concatenate(list(volumes), axis=-1)
    centres = (5, 5, slice(1, None, 3))
    numbers = np.zeros(stacked.shape[1:])
    numbers[centres] = classes
    made = example(stacked, numbers)
    made.inputs.brain[:] = False
    made.inputs.brain[centres] = True
    return made


@pytest.mark.slow
def test_pretraining_without_labels_makes_a_short_fine_tuning_enough(tmp_path):
    random = np.random.default_rng(0)
    unlabelled = as_example(patches(random, 1000, 11, 3)[0], 0)
    labelled, held_out = (as_example(*patches(random, count, 11, 3)) for count in (50, 200))

    def accuracy(seed, pretrained):
        changes = {"tile": 1, "batch": 8, "pretraining_steps": 40}
        folder = tmp_path / f"{seed}-{pretrained}"
        method, context = untrained(
            StackedDenoisingAutoencoder, folder, seed=seed, learning_rate=0.01, **changes
        )
        if pretrained:
            method.pretrain("first", method.network, [unlabelled], context)
        context.settings.update(optimiser="sgd", schedule="constant", steps=30, learning_rate=0.03)
        method.fine_tune("first", method.network, [labelled], context)
        found = method.run(method.network, held_out.inputs, context)[0] > 0.5
        return np.mean((found == held_out.classes)[held_out.inputs.brain])

    with_it, without = (np.mean([accuracy(s, each) for s in range(5)]) for each in (True, False))
    assert with_it > 0.9
    assert with_it > without + 0.2
