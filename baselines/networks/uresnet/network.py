"""The layers of uResNet."""

from torch import Tensor, nn

from ...shared.networks.layers import Residual, classifier, convolution, he_normal
from ...shared.networks.skips import pooled


def element(before: int, after: int) -> nn.Sequential:
    return nn.Sequential(
        Residual(convolution(2, before, after), convolution(2, before, after, 1)),
        nn.BatchNorm2d(after),
        nn.ReLU(inplace=True),
    )


def _doubling(before: int) -> nn.Module:
    return nn.ConvTranspose2d(before, before // 2, 3, stride=2, padding=1, output_padding=1)


class Network(nn.Module):
    def __init__(self, channels: int, outputs: int, width: int) -> None:
        super().__init__()
        top, second, third, deepest = widths = [width << level for level in range(4)]
        self.encoder = pooled(list(map(element, [channels, *widths], widths)))
        # A skip is added after each of these.
        self.decoder = nn.ModuleList(
            [
                nn.Sequential(_doubling(deepest), element(third, third)),
                nn.Sequential(element(third, third), _doubling(third)),
                nn.Sequential(element(second, second), _doubling(second)),
            ]
        )
        self.last = element(top, top)
        he_normal(self)
        self.head = classifier(2, top, outputs)

    def forward(self, slices: Tensor) -> Tensor:
        *skips, features = self.encoder(slices)
        for stage in self.decoder:
            features = stage(features) + skips.pop()
        logits: Tensor = self.head(self.last(features))
        return logits
