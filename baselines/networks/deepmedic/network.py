"""DeepMedic's layers."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...shared.networks.layers import centre_crop, classifier


def _layers(widths: Sequence[int], kernel: int, dropout: float = 0) -> nn.Sequential:
    """Unpadded convolutions, so that an output does not depend on where the segment ends."""
    layers = nn.Sequential()
    for before, after in pairwise(widths):
        convolution = nn.Conv3d(before, after, kernel, bias=False)
        nn.init.kaiming_normal_(convolution.weight)
        layers.extend([convolution, nn.BatchNorm3d(after), nn.PReLU(after), nn.Dropout(dropout)])
    return layers


class TwoPathways(nn.Module):
    """Takes the box that the context pathway covers, and gives the fine pathway its middle."""

    def __init__(
        self,
        channels: int,
        classes: int,
        coarsening: int,
        *,
        widths: Sequence[int],
        hidden: int,
        dropout: float,
        context: bool,
    ) -> None:
        super().__init__()
        self.coarsening, self.depth = coarsening, len(widths)
        self.fine = _layers([channels, *widths], 3)
        self.context = _layers([channels, *widths], 3) if context else None
        self.hidden = _layers([widths[-1] * (1 + context), hidden, hidden], 1, dropout)
        self.head = classifier(3, hidden, classes)

    def forward(self, box: Tensor) -> Tensor:
        if self.context is None:
            features = self.fine(box)
        else:
            coarse = self.context(functional.avg_pool3d(box, self.coarsening))
            coarse = functional.interpolate(coarse, scale_factor=self.coarsening)
            middle = centre_crop(box, [side + 2 * self.depth for side in coarse.shape[2:]])
            features = torch.cat([self.fine(middle), coarse], dim=1)
        logits: Tensor = self.head(self.hidden(features))
        return logits


class Ensemble(nn.ModuleList):
    """Gives the logarithm of its members' mean probability, which serves as logits."""

    def forward(self, box: Tensor) -> Tensor:
        if len(self) == 1:
            logits: Tensor = self[0](box)
            return logits
        each = torch.stack([member(box).log_softmax(1) for member in self])
        return each.logsumexp(0) - math.log(len(self))
