"""Convolutional capsules, and the network around them."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ...shared.networks.layers import classifier, conv_norm_relu, conv_pair, convolution
from ...shared.networks.pyramid import Pyramid
from ...shared.networks.skips import Decoder, UpBlock, UShape, pooled

CAPSULES = 8
ROUNDS = 3


def squash(vectors: Tensor) -> Tensor:
    """Keeps the direction along the last axis, and brings the length below 1."""
    squared = vectors.square().sum(-1, keepdim=True)
    return vectors * (squared / (1 + squared) * (squared + 1e-8).rsqrt())


def route(votes: Tensor, rounds: int = ROUNDS) -> tuple[Tensor, Tensor]:
    """Routing by agreement, on votes (…, inputs, outputs, dimensions).

    Returns the output capsules (…, outputs, dimensions) and the couplings (…, inputs, outputs).
    """
    agreement = votes.new_zeros(votes.shape[:-1])
    for remaining in reversed(range(rounds)):
        couplings = agreement.softmax(-1)
        capsules = squash((couplings.unsqueeze(-1) * votes).sum(-3))
        if remaining:
            agreement = agreement + (votes * capsules.unsqueeze(-3)).sum(-1)
    return capsules, couplings


class Capsules(nn.Module):
    """Reads the channels as capsules, routes them, and appends the result to its input."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.vote = convolution(2, channels, CAPSULES * channels, groups=CAPSULES, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        # In float32, as half precision cannot hold the small number under squash's root.
        inputs = squash(torch.unflatten(features.float().movedim(1, -1), -1, (CAPSULES, -1)))
        votes = self.vote(inputs.flatten(-2).movedim(-1, 1)).float()
        capsules, _ = route(votes.movedim(1, -1).unflatten(-1, (CAPSULES, CAPSULES, -1)))
        return torch.cat([features, capsules.flatten(-2).movedim(-1, 1)], dim=1)


def network(channels: int, outputs: int, width: int, dilations: Sequence[int]) -> UShape:
    widths = [width << level for level in range(4)]
    deepest, branch, routed = widths[-1], 2 * width, CAPSULES * (width // 2)
    encoder = pooled(
        [conv_pair(2, a, b, b) for a, b in zip([channels, *widths], widths, strict=False)]
    )
    dilated = [conv_norm_relu(2, deepest, branch, dilation=each) for each in dilations]
    bottom = nn.Sequential(
        Pyramid(deepest, branch, routed, dilated),
        Capsules(routed),
        conv_norm_relu(2, 2 * routed, deepest, 1),
    )
    decoder = Decoder(UpBlock(conv_pair(2, 3 * each, each, each)) for each in reversed(widths[:-1]))
    return UShape(encoder, bottom, decoder, classifier(2, width, outputs))
