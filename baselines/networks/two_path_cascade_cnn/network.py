"""A path for detail and a path for context, joined by one wide convolution."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

_OUTPUT_KERNEL = 21


class Maxout(nn.Module):
    """A convolution whose maps are each the larger of two."""

    def __init__(self, before: int, after: int, kernel: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(before, 2 * after, kernel)

    def forward(self, features: Tensor) -> Tensor:
        first, second = self.convolution(features).chunk(2, dim=1)
        # The gradient of torch.maximum is slower, as it shares out ties.
        larger: Tensor = first + (second - first).relu_()
        return larger


class WideConvolution(nn.Conv2d):
    """On a CPU, a wide kernel with few outputs is much faster as a product of spectra."""

    def forward(self, input: Tensor) -> Tensor:
        rows, columns = (side - self.kernel_size[0] + 1 for side in input.shape[2:])
        if input.device.type != "cpu" or rows * columns == 1:
            return super().forward(input)
        assert self.bias is not None
        size = [next_fast_len(side, real=True) for side in input.shape[2:]]
        spectra = torch.fft.rfft2(input.contiguous(), size)
        kernels = torch.fft.rfft2(self.weight.contiguous(), size).conj().resolve_conj()
        products = torch.stack([(spectra * kernel).sum(1) for kernel in kernels], 1)
        maps: Tensor = torch.fft.irfft2(products, size)[..., :rows, :columns]
        return maps + self.bias[:, None, None]


class TwoPathNet(nn.Module):
    """Maps (N, C, X + 32, Y + 32) to logits (N, classes, X, Y)."""

    def __init__(
        self, channels: int, classes: int, width: int, dropout: float, damped: bool
    ) -> None:
        super().__init__()
        context_width = width * 5 // 2
        self.detail = nn.Sequential(
            Maxout(channels, width, 7),
            nn.MaxPool2d(4, stride=1),
            nn.Dropout(dropout),
            Maxout(width, width, 3),
            nn.MaxPool2d(2, stride=1),
        )
        self.context = Maxout(channels, context_width, 13)
        self.dropout = nn.Dropout(dropout)
        self.output = WideConvolution(width + context_width, classes, _OUTPUT_KERNEL)
        # Adam moves every weight by the same step, which thousands of inputs would add up.
        self.gain = 1 / _OUTPUT_KERNEL if damped else 1.0

    def forward(self, images: Tensor) -> Tensor:
        features = torch.cat([self.detail(images), self.context(images)], 1)
        logits: Tensor = self.output(self.dropout(features))
        return logits * self.gain
