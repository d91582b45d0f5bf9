"""A convolutional restricted Boltzmann machine over binary masks.

Convolutions are products of spectra, so their cost does not grow with the filters' size.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.fft import irfftn, rfftn
from torch.nn import functional

from ....datasets.images.volume import Array

_AXES = (-3, -2, -1)


def _draw(probabilities: Tensor, generator: torch.Generator | None = None) -> Tensor:
    uniform = torch.rand(probabilities.shape, generator=generator, device=probabilities.device)
    return uniform.lt_(probabilities)


class Crbm(nn.Module):
    """Binary hidden maps, one per filter. A filter's element covers `block`³ voxels.

    The biases are kept for units centred on their means, which makes the plain gradient the
    enhanced one: masks are so sparse that it is otherwise spent on the background.
    """

    visible_mean: Tensor
    hidden_means: Tensor

    def __init__(self, filters: int, side: int, block: int = 1, base_rate: float = 0.5) -> None:
        super().__init__()
        self.block, self.span = block, side * block
        self.elements = nn.Parameter(0.01 * torch.randn(filters, side, side, side))
        self.centred_hidden_bias = nn.Parameter(torch.zeros(filters))
        self.centred_visible_bias = nn.Parameter(torch.tensor([base_rate]).logit(1e-6))
        self.register_buffer("visible_mean", torch.zeros(1))
        self.register_buffer("hidden_means", torch.zeros(filters))

    def filters(self) -> Tensor:
        filters: Tensor = self.elements
        for axis in _AXES:
            filters = filters.repeat_interleave(self.block, axis)
        return filters

    def biases(self) -> tuple[Tensor, Tensor]:
        """Of the hidden maps and of the voxels, as they stand in the energy."""
        sums = self.filters().sum(_AXES)
        return (
            self.centred_hidden_bias - self.visible_mean * sums,
            self.centred_visible_bias - (self.hidden_means * sums).sum(),
        )

    @torch.no_grad()
    def centre_on(self, visible_mean: Tensor, hidden_means: Tensor) -> None:
        """Move the centres, and leave the distribution as it is."""
        sums = self.filters().sum(_AXES)
        self.centred_hidden_bias.add_((visible_mean - self.visible_mean) * sums)
        self.centred_visible_bias.add_(((hidden_means - self.hidden_means) * sums).sum())
        self.visible_mean.copy_(visible_mean)
        self.hidden_means.copy_(hidden_means)

    def sampler(self, shape: Sequence[int], seed: int, device: str) -> Callable[[Array], Array]:
        """Half a Gibbs sweep: from a mask, draw the hidden maps and give each voxel's log-odds.

        The voxels around the volume stay 0.
        """
        size = [next_fast_len(side + self.span - 1, real=True) for side in shape]
        layer = Conditionals(self.to(device), size)
        generator = torch.Generator(device).manual_seed(seed)

        def log_odds(mask: Array) -> Array:
            spectrum = rfftn(torch.tensor(mask, dtype=torch.float32, device=device), size)
            hidden = _draw(layer.hidden(spectrum), generator)
            odds = layer.visible(rfftn(hidden, dim=_AXES))
            return np.asarray(odds[tuple(map(slice, shape))].cpu())

        return log_odds


class Conditionals:
    """Each layer given the spectrum of the other, on a volume that wraps around."""

    def __init__(self, crbm: Crbm, size: Sequence[int]) -> None:
        self._size = tuple(size)
        with torch.no_grad():
            self._filters = rfftn(crbm.filters().contiguous(), self._size, _AXES)
            self._flipped = self._filters.conj().resolve_conj()
            self._hidden_bias, self._visible_bias = crbm.biases()

    def hidden(self, visible: Tensor) -> Tensor:
        """Probabilities."""
        inputs: Tensor = irfftn(self._flipped * visible, self._size, _AXES)
        return inputs.add_(self._hidden_bias.view(-1, 1, 1, 1)).sigmoid_()

    def visible(self, hidden: Tensor) -> Tensor:
        """Log-odds."""
        inputs: Tensor = irfftn((self._filters * hidden).sum(0), self._size)
        return inputs + self._visible_bias


class ContrastiveDivergence(nn.Module):
    """Maps (N, 2, X, Y, Z), masks and a bias per voxel, to a loss for the trainer.

    Its gradient is that of one Gibbs step, and its value the masks' reconstruction error. A rim as
    wide as a filter is held as it is, so that nothing learnt comes from the wrapping around.
    """

    def __init__(self, crbm: Crbm, persistent: bool) -> None:
        super().__init__()
        self.crbm, self.persistent = crbm, persistent
        self._chains: dict[int, Tensor] = {}

    def forward(self, batch: Tensor) -> Tensor:
        crbm, size = self.crbm, batch.shape[2:]
        free = tuple(slice(crbm.span - 1, side - crbm.span + 1) for side in size)
        layer = Conditionals(crbm, size)
        # Data and then model: the products' spectra, the hidden means and the visible means.
        products, error = batch.new_zeros(()), batch.new_zeros(())
        hidden_means = batch.new_zeros((2, len(crbm.elements)))
        visible_means = batch.new_zeros((2, 1))
        for slot, (mask, location) in enumerate(batch.contiguous()):
            chain = self._chains.get(slot, mask).clone()
            drawn = rfftn(_draw(layer.hidden(rfftn(chain))), dim=_AXES)
            chain[free] = _draw((layer.visible(drawn) + location)[free].sigmoid())
            if self.persistent:
                self._chains[slot] = chain
            for phase, state in enumerate((mask, chain)):
                visible = rfftn(state)
                probabilities = layer.hidden(visible)
                hidden = rfftn(probabilities, dim=_AXES)
                products = products + (-visible if phase else visible) * hidden.conj()
                hidden_means[phase] += probabilities.mean(_AXES) / len(batch)
                visible_means[phase] += state.mean() / len(batch)
                if not phase:
                    odds = (layer.visible(hidden) + location)[free]
                    error += functional.binary_cross_entropy_with_logits(odds, mask[free])
        span = slice(crbm.span)
        gradient = irfftn(products, size, _AXES)[:, span, span, span] / batch[:, 0].numel()
        crbm.centre_on(visible_means.mean(0), hidden_means.mean(0))
        gain = (crbm.filters() * gradient).sum()
        for bias, means in zip(crbm.biases(), (hidden_means, visible_means), strict=True):
            gain = gain + (bias * (means[0] - means[1])).sum()
        loss: Tensor = error / len(batch) + gain.detach() - gain
        return loss
