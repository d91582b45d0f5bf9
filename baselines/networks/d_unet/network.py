"""The layers and the loss of D-UNet."""

import torch
from torch import Tensor, nn

from ...shared.networks.layers import (
    classifier,
    conv_pair,
    convolution,
    he_normal,
    slices_as_channels,
)
from ...shared.networks.skips import Decoder, Encoder, UpBlock, pooled
from ...shared.training.losses import shares

_SLICES = 4
_LESION_WEIGHT, _FOCUS = 0.48, 1.1


class FourSlices(nn.Module):
    """Takes windows five slices thick, and labels slice z from slices z − 2 to z + 1."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, windows: Tensor) -> Tensor:
        slab = windows[..., :_SLICES].contiguous(memory_format=torch.channels_last_3d)
        logits: Tensor = self.network(slices_as_channels(slab), slab)
        return logits.unsqueeze(-1)


class Gate(nn.Module):
    """Squeeze and excitation: the channels' means decide how much of each channel passes."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        hidden = max(channels // 16, 2)
        self.weigh = nn.Sequential(
            nn.Linear(channels, hidden, bias=False),
            nn.ReLU(),
            nn.Linear(hidden, channels, bias=False),
            nn.Sigmoid(),
        )

    def forward(self, features: Tensor) -> Tensor:
        weights: Tensor = self.weigh(features.mean((2, 3)))
        return features * weights[..., None, None]


class Fusion(nn.Module):
    def __init__(self, channels: int, depth: int) -> None:
        super().__init__()
        self.squeeze = convolution(3, channels, 1, 1)
        self.from_3d = nn.Sequential(convolution(2, depth, channels), nn.ReLU(), Gate(channels))
        self.from_2d = Gate(channels)

    def forward(self, flat: Tensor, deep: Tensor) -> Tensor:
        fused: Tensor = self.from_2d(flat) + self.from_3d(slices_as_channels(self.squeeze(deep)))
        return fused


def _up_block(after: int) -> UpBlock:
    lift = [nn.ZeroPad2d((0, 1, 0, 1)), nn.Conv2d(2 * after, after, 2), nn.ReLU(inplace=True)]
    return UpBlock(conv_pair(2, 2 * after, after, after), lift)


class Network(nn.Module):
    """Takes the four slices twice: as channels of one image, and as a volume."""

    def __init__(self, channels: int, outputs: int, width: int) -> None:
        super().__init__()
        widths = [width << level for level in range(5)]
        stages = [
            conv_pair(2, before, after, after)
            for before, after in zip([channels * _SLICES, *widths], widths, strict=False)
        ]
        for stage in stages[-2:]:
            stage.append(nn.Dropout(0.3))
        self.encoder = pooled(stages)
        self.encoder_3d = Encoder([conv_pair(3, channels, width, width)])
        self.fusions = nn.ModuleList()
        for level in (1, 2):
            pair = conv_pair(3, widths[level - 1], widths[level], widths[level])
            self.encoder_3d.append(nn.Sequential(nn.MaxPool3d(2), pair))
            self.fusions.append(Fusion(widths[level], _SLICES >> level))
        self.decoder = Decoder(map(_up_block, reversed(widths[:-1])))
        he_normal(self)
        self.head = classifier(2, width, outputs)

    def forward(self, features: Tensor, slab: Tensor) -> Tensor:
        deep, maps = self.encoder_3d(slab), []
        for level, stage in enumerate(self.encoder):
            features = stage(features)
            if 1 <= level <= len(self.fusions):
                features = self.fusions[level - 1](features, deep[level])
            maps.append(features)
        logits: Tensor = self.head(self.decoder(features, maps[:-1]))
        return logits


def enhanced_mixing_loss(logits: Tensor, classes: Tensor) -> Tensor:
    """Focal loss minus the logarithm of soft Dice, averaged over the lesion classes."""
    predicted, true = (each[1:] for each in shares(logits, classes))
    right = torch.where(true > 0, predicted, 1 - predicted).clamp(1e-7, 1 - 1e-7)
    weight = torch.where(true > 0, _LESION_WEIGHT, 1 - _LESION_WEIGHT)
    focal = -(weight * (1 - right) ** _FOCUS * right.log()).mean()
    dice = (2 * (predicted * true).sum(1) + 1) / (predicted.square().sum(1) + true.sum(1) + 1)
    loss: Tensor = focal - dice.log().mean()
    return loss
