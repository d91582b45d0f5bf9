"""The layers of ResUNet."""

from torch import nn

from ...shared.networks.layers import Projection, Residual, classifier, conv_norm_relu, convolution
from ...shared.networks.skips import Decoder, Encoder, UpBlock, UShape


def unit(before: int, after: int, stride: int = 1, *, first: bool = False) -> Residual:
    """Norm and ReLU come before each convolution, so nothing bends the sum."""
    branch = nn.Sequential(
        *([] if first else [nn.BatchNorm2d(before), nn.ReLU(inplace=True)]),
        conv_norm_relu(2, before, after, stride=stride),
        convolution(2, after, after),
    )
    return Residual(branch, Projection(before, after, stride))


def network(channels: int, outputs: int, width: int, levels: int) -> UShape:
    widths = [width << level for level in range(levels)]
    return UShape(
        Encoder([unit(channels, width, first=True), *(unit(each, 2 * each, 2) for each in widths)]),
        nn.Identity(),
        Decoder(UpBlock(unit(3 * each, each)) for each in reversed(widths)),
        classifier(2, width, outputs),
    )
