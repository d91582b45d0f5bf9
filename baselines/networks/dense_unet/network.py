"""The layers of the 2D DenseUNet."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...shared.networks.layers import classifier, conv_norm_relu, convolution
from ...shared.networks.skips import Encoder


def _norm_relu(channels: int) -> nn.Sequential:
    return nn.Sequential(nn.BatchNorm2d(channels), nn.ReLU(inplace=True))


def _norm_relu_conv(before: int, after: int, kernel: int) -> nn.Sequential:
    return nn.Sequential(_norm_relu(before), convolution(2, before, after, kernel, bias=False))


class DenseBlock(nn.Module):
    """Each layer reads all earlier maps, and appends `growth` more."""

    def __init__(self, before: int, growth: int, layers: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            nn.Sequential(
                _norm_relu_conv(before + index * growth, 4 * growth, 1),
                _norm_relu_conv(4 * growth, growth, 3),
            )
            for index in range(layers)
        )

    def forward(self, features: Tensor) -> Tensor:
        for layer in self.layers:
            features = torch.cat([features, layer(features)], dim=1)
        return features


class Network(nn.Module):
    def __init__(self, channels: int, outputs: int, growth: int, layers: Sequence[int]) -> None:
        super().__init__()
        widths = [2 * growth]
        self.encoder = Encoder([conv_norm_relu(2, channels, widths[0], 7, stride=2, bias=False)])
        for index, count in enumerate(layers):
            before = widths[-1] // 2 if index else widths[-1]
            down: list[nn.Module] = (
                [_norm_relu_conv(widths[-1], before, 1), nn.AvgPool2d(2)]
                if index
                else [nn.MaxPool2d(3, stride=2, padding=1)]
            )
            self.encoder.append(nn.Sequential(*down, DenseBlock(before, growth, count)))
            widths.append(before + count * growth)
        stem, first, second, third, deepest = widths
        self.bottom = _norm_relu(deepest)
        self.widen = convolution(2, third, deepest, 1)
        self.decoder = nn.ModuleList(
            conv_norm_relu(2, before, after)
            for before, after in ((deepest, second), (second, first), (first, stem), (stem, stem))
        )
        last = growth * 4 // 3
        self.head = nn.Sequential(
            nn.Upsample(scale_factor=2),
            convolution(2, stem, last),
            nn.Dropout(0.3),
            _norm_relu(last),
            classifier(2, last, outputs),
        )

    def forward(self, slices: Tensor) -> Tensor:
        *skips, deepest = self.encoder(slices)
        skips[-1] = self.widen(skips[-1])
        features = self.bottom(deepest)
        for stage in self.decoder:
            features = stage(functional.interpolate(features, scale_factor=2) + skips.pop())
        logits: Tensor = self.head(features)
        return logits
