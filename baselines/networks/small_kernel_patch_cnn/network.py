"""The stack of 3×3 convolutions, patch by patch and in its dense form."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...shared.networks.layers import centre_crop

_LEAK = 1 / 3
_LAST_MAP = 7
_PATCHES_AT_ONCE = 512


class SmallKernelNet(nn.Module):
    """Two groups of `depth` convolutions and a pooling, then three fully connected layers.

    It maps (N, C, X + patch − 1, Y + patch − 1) to logits (N, classes, X, Y).
    """

    def __init__(
        self,
        channels: int,
        classes: int,
        *,
        width: int,
        depth: int,
        patch: int,
        padded: bool,
        dropout: float,
    ) -> None:
        super().__init__()
        self.patch, self.padded = patch, padded
        # Without padding, a shallower network needs less than the whole patch.
        self.unused = 0 if padded else patch - (4 * _LAST_MAP + 3 + 6 * depth)
        self.groups = nn.ModuleList(
            nn.ModuleList(nn.Conv2d(after if index else before, after, 3) for index in range(depth))
            for before, after in ((channels, width), (width, 2 * width))
        )
        self.connected = nn.ModuleList(
            [
                nn.Conv2d(2 * width, 4 * width, _LAST_MAP),
                nn.Conv2d(4 * width, 4 * width, 1),
                nn.Conv2d(4 * width, classes, 1),
            ]
        )
        self.dropout = nn.Dropout(dropout)
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d) and layer.bias is not None:
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)

    def forward(self, images: Tensor) -> Tensor:
        if self.padded or images.shape[2:] == (self.patch, self.patch):
            return self.patch_by_patch(images)
        return self._logits(images, dense=True)

    def patch_by_patch(self, images: Tensor) -> Tensor:
        patches = images.unfold(2, self.patch, 1).unfold(3, self.patch, 1).permute(0, 2, 3, 1, 4, 5)
        count, rows, columns = patches.shape[:3]
        numbers = torch.arange(count * rows * columns, device=images.device)
        logits = [
            self._logits(patches[torch.unravel_index(chunk, (count, rows, columns))], dense=False)
            for chunk in torch.split(numbers, _PATCHES_AT_ONCE)
        ]
        return torch.cat(logits).reshape(count, rows, columns, -1).movedim(-1, 1)

    def _logits(self, features: Tensor, *, dense: bool) -> Tensor:
        """The dense form keeps every position when it pools, and spreads later kernels instead."""
        features = centre_crop(features, [side - self.unused for side in features.shape[2:]])
        spread = 1
        for group in self.groups:
            for layer in group.children():
                features = _convolve(layer, features, spread, padding=int(self.padded))
                features = functional.leaky_relu_(features, _LEAK)
            features = functional.max_pool2d(features, 3, 1 if dense else 2, dilation=spread)
            spread *= 2 if dense else 1
        first, *others = self.connected
        features = _convolve(first, self.dropout(features), spread, padding=0)
        for layer in others:
            features = layer(self.dropout(functional.leaky_relu_(features, _LEAK)))
        return features


def _convolve(layer: nn.Module, features: Tensor, spread: int, padding: int) -> Tensor:
    assert isinstance(layer, nn.Conv2d)
    return functional.conv2d(features, layer.weight, layer.bias, padding=padding, dilation=spread)
