import pytest
import torch

from lesionbench.baselines.networks.res_unet.method import ResUNet
from lesionbench.baselines.shared.networks.layers import Residual
from support.networks import parameter_count
from support.slices import quick_network, reach, zero


def test_the_paper_network_has_about_the_published_size():
    assert parameter_count(ResUNet) == pytest.approx(8e6, rel=0.05)


def test_without_their_last_convolutions_the_units_are_their_shortcuts():
    network = quick_network(ResUNet)
    units = [each for each in network.modules() if isinstance(each, Residual)]
    assert len(units) == 7
    for unit in units:
        zero(unit.branch[-1])
        features = torch.randn(1, unit.shortcut.layers[0].in_channels, 8, 8)
        output = unit(features)
        assert torch.equal(output, unit.shortcut(features))
        assert output.min() < 0
    assert reach(network, (1, 1, 16, 16), (8, 8))
    for unit in units:
        zero(unit.shortcut)
    assert not reach(network, (1, 1, 16, 16), (8, 8))


@pytest.mark.parametrize("levels", [3, 4])
def test_strides_shrink_the_maps_and_nothing_pools(levels):
    network = quick_network(ResUNet, levels=levels)
    assert not any("Pool" in type(each).__name__ for each in network.modules())
    sides = [each.shape[-1] for each in network.encoder(torch.randn(1, 1, 32, 32))]
    assert sides == [32, 16, 8, 4, 2][: levels + 1]
