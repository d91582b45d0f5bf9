"""Atrous spatial pyramid pooling (ASPP)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .layers import conv_norm_relu


class Pyramid(nn.Module):
    """A 1×1 branch, the `dilated` branches and the map's mean, each `width` wide, then merged."""

    def __init__(self, before: int, width: int, after: int, dilated: Sequence[nn.Module]) -> None:
        super().__init__()
        self.point = conv_norm_relu(2, before, width, 1, bias=False)
        self.dilated = nn.ModuleList(dilated)
        self.pooled = nn.Sequential(
            nn.AdaptiveAvgPool2d(1), conv_norm_relu(2, before, width, 1, bias=False)
        )
        self.merge = conv_norm_relu(2, (len(dilated) + 2) * width, after, 1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        maps = [branch(features) for branch in (self.point, *self.dilated)]
        maps.append(self.pooled(features).expand_as(maps[0]))
        merged: Tensor = self.merge(torch.cat(maps, dim=1))
        return merged
