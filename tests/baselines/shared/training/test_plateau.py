from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from lesionbench.baselines.shared.training import trainer
from lesionbench.baselines.shared.training.plateau import Plateau, Validation, hold_out
from lesionbench.errors import InputError
from support.methods import make_context
from support.slices import phantom


@pytest.mark.parametrize(
    ("losses", "factor", "stops"),
    [
        ([], 1, False),
        ([1, 1, 1], 1, False),
        ([1, 1, 1, 1], 0.2, False),
        ([1, 2, 2, 0.9, 2, 2], 1, False),
        ([1, 2, 2, 2, 2], 0.2, False),
        ([1, 1, 1, 1, 1, 1], 0.2, True),
        # Gains too small to keep the rate still keep the training going.
        ([1 - epoch / 10_000 for epoch in range(7)], 0.04, False),
    ],
)
def test_the_rate_falls_after_three_stalled_epochs_and_training_stops_after_five(
    losses, factor, stops
):
    assert Plateau().rate_factor(losses) == pytest.approx(factor)
    assert Plateau().stops(losses) == stops
    assert not Plateau(stop_after=0).stops(losses)


def test_whole_subjects_are_held_out_and_both_sides_have_lesions():
    ill = phantom(np.random.default_rng(0))
    healthy = replace(ill, classes=np.zeros_like(ill.classes))
    examples = [replace(ill, subject=name) for name in "aaabb"]
    examples += [replace(healthy, subject=name) for name in "cdefg"]
    for seed in range(8):
        kept, held = ({each.subject for each in side} for side in hold_out(examples, seed))
        assert (len(kept), len(held), len(kept | held)) == (5, 2, 7)
        assert len(held & {"a", "b"}) == 1
    with pytest.raises(InputError, match="two training subjects"):
        hold_out([each for each in examples if each.subject != "b"], 0)


def climb(folder, interrupt_at=None):
    """A weight that gains the learning rate each step, and validates best at 4."""
    network, steps = nn.Linear(1, 1, bias=False), []
    nn.init.zeros_(network.weight)

    def batches(step):
        if step == interrupt_at:
            raise KeyboardInterrupt
        steps.append(network.weight.item())
        return np.ones((1, 1), np.float32), np.array(0)

    def loss(weight, is_validation):
        return (weight.sum() - 4).abs() if is_validation else -weight.sum()

    training = trainer.Training(
        100, 1.0, optimiser=torch.optim.SGD, loss=loss, epoch=2, plateau=Plateau()
    )
    validation = Validation(lambda index: (np.ones((1, 1), np.float32), np.array(1)), 3)
    losses = trainer.train(network, batches, training, make_context(folder), "t", validation)
    return (network.weight.item(), losses, validation.losses), steps


def test_training_slows_then_stops_and_keeps_the_best_epoch(tmp_path):
    (weight, _, validation), weights = climb(tmp_path)
    assert weights == pytest.approx([*range(11), 10.2, 10.4, 10.6])
    assert validation == pytest.approx({2: 2, 4: 0, 6: 2, 8: 4, 10: 6, 12: 6.4, 14: 6.8})
    assert weight == 4


@pytest.mark.parametrize("step", [1, 5, 11])
def test_it_resumes_to_the_same_end_and_stays_stopped(tmp_path, monkeypatch, step):
    monkeypatch.setattr(trainer, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    undisturbed, weights = climb(tmp_path / "a")
    with pytest.raises(KeyboardInterrupt):
        climb(tmp_path / "b", step)
    assert climb(tmp_path / "b") == (undisturbed, weights[step:])
    assert climb(tmp_path / "b") == (undisturbed, [])
