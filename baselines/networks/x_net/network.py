"""The layers of X-Net."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from ...shared.networks.layers import Residual, classifier, conv_norm_relu, convolution, he_normal
from ...shared.networks.skips import Decoder, UpBlock, UShape, pooled

_KERNEL_PENALTY = 1e-5


def _separable(before: int, after: int) -> nn.Sequential:
    return nn.Sequential(
        conv_norm_relu(2, before, before, groups=before, bias=False),
        conv_norm_relu(2, before, after, 1),
    )


def x_block(before: int, after: int) -> Residual:
    units = (_separable(each, after) for each in (before, after, after))
    return Residual(nn.Sequential(*units), conv_norm_relu(2, before, after, 1))


class FeatureSimilarity(nn.Module):
    """Adds to each position the mean of all positions' values, weighted by their similarity."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        inner = channels // 8
        self.narrow = conv_norm_relu(2, channels, inner)
        self.embed = convolution(2, inner, 3 * (inner // 2), 1, bias=False)
        self.gathered = convolution(2, inner // 2, inner, 1, bias=False)
        self.widen = conv_norm_relu(2, inner, channels)

    def forward(self, features: Tensor) -> Tensor:
        narrow = self.narrow(features)
        queries, keys, values = self.embed(narrow).flatten(2).chunk(3, dim=1)
        similarity = (keys / keys.shape[2]).mT @ queries
        distant = (values @ similarity).unflatten(2, narrow.shape[2:])
        added: Tensor = self.widen(narrow + self.gathered(distant))
        return features + added


def network(channels: int, outputs: int, width: int) -> UShape:
    widths = [width << level for level in range(5)]
    encoder = pooled(list(map(x_block, [channels, *widths], widths)))
    bottom = FeatureSimilarity(widths[-1])
    decoder = Decoder(
        UpBlock(x_block(2 * each, each), [conv_norm_relu(2, 2 * each, each)])
        for each in reversed(widths[:-1])
    )
    he_normal(nn.ModuleList([encoder, bottom, decoder]))
    return UShape(encoder, bottom, decoder, classifier(2, width, outputs))


def adam_with_kernel_penalty(parameters: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
    """Adam on a loss that also holds the kernels' squares, whose gradient is twice the kernel."""
    weights = list(parameters)
    groups: list[dict[str, Any]] = [
        {"params": [w for w in weights if w.ndim > 1], "weight_decay": 2 * _KERNEL_PENALTY},
        {"params": [w for w in weights if w.ndim == 1]},
    ]
    return torch.optim.Adam(groups, fused=True)
