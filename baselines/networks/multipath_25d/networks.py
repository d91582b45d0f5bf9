"""The dual-encoder 2D U-Net of each path, the 3D network that merges the paths, and their loss."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...shared.networks.layers import centre_crop, he_normal
from ...shared.training.losses import shares

# Without biases, these networks would be slow to learn that lesions are rare.
_BACKGROUND_LEAD = 3.0
_SMOOTHING = 1e-6


def squared_dice(logits: Tensor, classes: Tensor) -> Tensor:
    """One minus the soft Dice over the batch, summed over the classes, the background included."""
    predicted, true = shares(logits, classes)
    sizes = predicted.square().sum(1) + true.sum(1)
    return (1 - (2 * (predicted * true).sum(1) + _SMOOTHING) / (sizes + _SMOOTHING)).sum()


def _towards_background(logits: Tensor) -> Tensor:
    lead = logits.new_zeros(logits.shape[1], 1, 1, 1)
    lead[0] = _BACKGROUND_LEAD
    return logits + lead


def _conv_norm(before: int, after: int, kernel: int = 3) -> list[nn.Module]:
    return [
        nn.Conv2d(before, after, kernel, padding=kernel // 2, bias=False),
        nn.BatchNorm2d(after),
    ]


def _units(width: int, count: int) -> list[nn.Module]:
    return [layer for _ in range(count) for layer in (nn.ReLU(), *_conv_norm(width, width))]


def _encoder(channels: int, width: int, levels: int) -> nn.ModuleList:
    first = nn.Sequential(*_conv_norm(channels, width), *_units(width, 1))
    counts = [3] * (levels - 2) + [2]
    return nn.ModuleList(
        [first, *(nn.Sequential(nn.AvgPool2d(2), *_units(width, count)) for count in counts)]
    )


class DualEncoder(nn.Module):
    """Takes slices (N, C, U, V, 1). The channels in `second` go to the second encoder."""

    def __init__(
        self, channels: int, second: range, classes: int, width: int, levels: int, dropout: float
    ) -> None:
        super().__init__()
        self.sides = [each for each in range(channels) if each not in second], list(second)
        self.encoders = nn.ModuleList(_encoder(len(side), width, levels) for side in self.sides)
        # The paper's 2×1×1 convolution over the two stacked maps is this 1×1 one.
        self.fusions = nn.ModuleList(
            nn.Sequential(nn.ReLU(inplace=True), *_conv_norm(2 * width, width, 1))
            for _ in range(levels)
        )
        self.rises = nn.ModuleList(
            nn.ConvTranspose2d(width, width, 2, stride=2, bias=False) for _ in range(levels - 1)
        )
        self.decoder = nn.ModuleList(
            nn.Sequential(*_units(width, 2), nn.Dropout2d(dropout)) for _ in range(levels - 1)
        )
        self.head = nn.Conv2d(width, classes, 1, bias=False)
        he_normal(self)

    def forward(self, slices: Tensor) -> Tensor:
        first, second = (
            slices[:, side, ..., 0].contiguous(memory_format=torch.channels_last)
            for side in self.sides
        )
        fused = []
        stages = (encoder.children() for encoder in self.encoders)
        for fusion, first_stage, second_stage in zip(self.fusions, *stages, strict=True):
            first, second = first_stage(first), second_stage(second)
            fused.append(fusion(torch.cat([first, second], dim=1)))
        features = fused.pop()
        for upsample, stage in zip(self.rises, self.decoder, strict=True):
            features = stage(upsample(features) + fused.pop())
        return _towards_background(self.head(features).unsqueeze(-1))


class Combiner(nn.Module):
    """Three unpadded 3D convolutions with a shortcut, over every path's mask and images."""

    def __init__(self, channels: int, classes: int, whole_volumes: bool) -> None:
        super().__init__()

        def conv_norm(before: int, after: int, kernel: int) -> nn.Sequential:
            # A patch's own statistics would depend on how much lesion it holds.
            norm = nn.InstanceNorm3d(after, affine=True) if whole_volumes else nn.BatchNorm3d(after)
            return nn.Sequential(nn.Conv3d(before, after, kernel, bias=False), norm)

        self.first, self.second = (conv_norm(*pair, 3) for pair in pairwise([channels, 36, 9]))
        self.shortcut = conv_norm(channels, 9, 1)
        self.head = nn.Conv3d(9, classes, 3, bias=False)
        he_normal(self)

    def forward(self, volumes: Tensor) -> Tensor:
        features = self.second(functional.relu(self.first(volumes)))
        features = features + self.shortcut(centre_crop(volumes, features.shape[2:]))
        return _towards_background(self.head(functional.relu(features)))
