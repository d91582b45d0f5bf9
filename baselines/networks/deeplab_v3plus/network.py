"""The layers of DeepLab v3+, on an Xception backbone."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...shared.networks.layers import Projection, Residual, classifier, conv_norm_relu, convolution
from ...shared.networks.pyramid import Pyramid


def _separable(before: int, after: int, dilation: int = 1) -> nn.Sequential:
    return nn.Sequential(
        conv_norm_relu(2, before, before, dilation=dilation, groups=before, bias=False),
        conv_norm_relu(2, before, after, 1, bias=False),
    )


def _preactivated(before: int, after: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(
        nn.ReLU(),
        convolution(2, before, before, stride=stride, groups=before, bias=False),
        nn.BatchNorm2d(before),
        Projection(before, after),
    )


class Block(nn.Module):
    """Three separable convolutions beside a projection. `inner` is the first two."""

    def __init__(self, before: int, first: int, after: int, stride: int) -> None:
        super().__init__()
        self.inner = nn.Sequential(_preactivated(before, first), _preactivated(first, after))
        self.last = _preactivated(after, after, stride)
        self.shortcut = Projection(before, after, stride)

    def forward(self, features: Tensor, inner: Tensor | None = None) -> Tensor:
        inner = self.inner(features) if inner is None else inner
        total: Tensor = self.last(inner) + self.shortcut(features)
        return total


class Network(nn.Module):
    def __init__(
        self,
        channels: int,
        outputs: int,
        width: int,
        middle_blocks: int,
        stem_stride: int,
        dilations: Sequence[int],
    ) -> None:
        super().__init__()
        # At a width of 32 these are Xception's 256, 728, 1024, 1536 and 2048.
        wide, middle, leaving = 8 * width, 728 * width // 32, 32 * width
        last = [leaving, 48 * width, 48 * width, 64 * width]
        self.entry = nn.Sequential(
            conv_norm_relu(2, channels, width, stride=stem_stride, bias=False),
            conv_norm_relu(2, width, 2 * width, bias=False),
            Block(2 * width, 4 * width, 4 * width, 2),
        )
        self.tapped = Block(4 * width, wide, wide, 2)
        self.backbone = nn.Sequential(
            Block(wide, middle, middle, 2),
            *(
                Residual(nn.Sequential(*(_preactivated(middle, middle) for _ in range(3))))
                for _ in range(middle_blocks)
            ),
            Block(middle, middle, leaving, 1),
            *(_separable(before, after, 2) for before, after in pairwise(last)),
        )
        dilated = [_separable(last[-1], wide, each) for each in dilations]
        self.pyramid = Pyramid(last[-1], wide, wide, dilated)
        self.dropout = nn.Dropout(0.1)
        narrow = width * 3 // 2
        self.skip = conv_norm_relu(2, wide, narrow, 1, bias=False)
        self.decoder = nn.Sequential(
            _separable(wide + narrow, wide), _separable(wide, wide), classifier(2, wide, outputs)
        )

    def forward(self, slices: Tensor) -> Tensor:
        features = self.entry(slices)
        shallow = self.tapped.inner(features)
        context = self.dropout(self.pyramid(self.backbone(self.tapped(features, shallow))))
        joined = torch.cat([_resized(context, shallow), self.skip(shallow)], dim=1)
        return _resized(self.decoder(joined), slices)


def _resized(features: Tensor, like: Tensor) -> Tensor:
    resized: Tensor = functional.interpolate(features, like.shape[2:], mode="bilinear")
    return resized
