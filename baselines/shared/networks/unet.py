"""The U-Net of the MI-UNet paper, in two or three dimensions."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .layers import centre_crop, classifier, conv_pair


class UNet(nn.Module):
    """`levels` poolings below `width` channels. A side shrinks to a multiple of 2**levels."""

    def __init__(self, dimensions: int, channels: int, outputs: int, width: int, levels: int):
        super().__init__()
        widths = [width * 2**level for level in range(levels)]
        self.encoder = nn.ModuleList(
            conv_pair(dimensions, before, after, after)
            for before, after in zip([channels, *widths], widths, strict=False)
        )
        self.bottom = conv_pair(dimensions, widths[-1], 2 * widths[-1], widths[-1])
        self.decoder = nn.ModuleList(
            conv_pair(dimensions, 2 * each, each, each // 2) for each in reversed(widths)
        )
        self.head = classifier(dimensions, width // 2, outputs)
        self.pool = nn.MaxPool3d(2) if dimensions == 3 else nn.MaxPool2d(2)

    def forward(self, features: Tensor) -> Tensor:
        skips = []
        for stage in self.encoder:
            skips.append(stage(features))
            features = self.pool(skips[-1])
        features = self.bottom(features)
        for stage in self.decoder:
            features = functional.interpolate(features, scale_factor=2)
            skip = centre_crop(skips.pop(), features.shape[2:])
            features = stage(torch.cat([features, skip], dim=1))
        logits: Tensor = self.head(features)
        return logits
