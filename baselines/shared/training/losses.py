"""Losses on logits (N, K, …) and class numbers (N, …). One output channel means a sigmoid."""

import torch
from torch import Tensor
from torch.nn import functional


def with_background(logits: Tensor) -> Tensor:
    """Logits with a channel per class: a sigmoid is a softmax against zero."""
    return torch.cat([torch.zeros_like(logits), logits], 1) if logits.shape[1] == 1 else logits


def shares(logits: Tensor, classes: Tensor) -> tuple[Tensor, Tensor]:
    """Probabilities and the one-hot reference, both as (classes, voxels)."""
    probabilities = with_background(logits).transpose(0, 1).flatten(1).softmax(0)
    numbers = torch.arange(len(probabilities), device=classes.device)
    return probabilities, (classes.flatten() == numbers[:, None]).to(probabilities.dtype)


def cross_entropy(logits: Tensor, classes: Tensor) -> Tensor:
    if logits.shape[1] == 1:
        return functional.binary_cross_entropy_with_logits(logits[:, 0], classes.to(logits.dtype))
    return functional.cross_entropy(logits, classes.long())


def dice_and_cross_entropy(logits: Tensor, classes: Tensor) -> Tensor:
    """One minus the lesion classes' mean soft Dice over the batch, plus the cross-entropy."""
    predicted, true = (each[1:] for each in shares(logits, classes))
    dice = (2 * (predicted * true).sum(1) + 1e-8) / (predicted.sum(1) + true.sum(1) + 1e-8)
    return 1 - dice.mean() + cross_entropy(logits, classes)
