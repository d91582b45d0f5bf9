"""The two halves of a 2D U shape, whatever its stages are made of."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn


class Encoder(nn.ModuleList):
    """Stages in series, which gives the map after each."""

    def forward(self, features: Tensor) -> list[Tensor]:
        maps = [features]
        for stage in self:
            maps.append(stage(maps[-1]))
        return maps[1:]


def pooled(stages: Sequence[nn.Module]) -> Encoder:
    """An encoder with 2×2 max-pooling between its stages."""
    return Encoder([stages[0], *(nn.Sequential(nn.MaxPool2d(2), each) for each in stages[1:])])


class UpBlock(nn.Module):
    """Doubles the size, applies `lift`, appends the skip and applies `merge`."""

    def __init__(self, merge: nn.Module, lift: Iterable[nn.Module] = ()) -> None:
        super().__init__()
        self.lift = nn.Sequential(nn.Upsample(scale_factor=2), *lift)
        self.merge = merge

    def forward(self, features: Tensor, skip: Tensor) -> Tensor:
        merged: Tensor = self.merge(torch.cat([self.lift(features), skip], dim=1))
        return merged


class Decoder(nn.ModuleList):
    """`UpBlock` stages from the deepest up, over skips in the encoder's order."""

    def forward(self, features: Tensor, skips: Sequence[Tensor]) -> Tensor:
        for stage, skip in zip(self, reversed(skips), strict=True):
            features = stage(features, skip)
        return features


class UShape(nn.Module):
    """An encoder, a `bottom` on its deepest map, a decoder and a head."""

    def __init__(self, encoder: Encoder, bottom: nn.Module, decoder: Decoder, head: nn.Module):
        super().__init__()
        self.encoder, self.bottom, self.decoder, self.head = encoder, bottom, decoder, head

    def forward(self, slices: Tensor) -> Tensor:
        *skips, deepest = self.encoder(slices)
        logits: Tensor = self.head(self.decoder(self.bottom(deepest), skips))
        return logits
