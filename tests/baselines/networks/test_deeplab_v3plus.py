import pytest
import torch

from lesionbench.baselines.networks.deeplab_v3plus.method import DeepLabV3Plus
from support.networks import paper_network, parameter_count
from support.slices import quick_network, reach, taps, zero


def test_the_paper_network_is_xception_at_a_sixteenth_of_the_size():
    assert parameter_count(DeepLabV3Plus) == pytest.approx(41e6, rel=0.01)
    with torch.device("meta"):
        network = paper_network(DeepLabV3Plus).network
        deepest = network.backbone(network.tapped(network.entry(torch.empty(2, 1, 192, 224))))
    assert deepest.shape[1:] == (2048, 12, 14)


@pytest.mark.parametrize("dilations", [DeepLabV3Plus.profiles["paper"]["dilations"], [1, 1, 1]])
def test_dilated_branches_read_their_own_offsets_and_the_pooled_one_everything(dilations):
    pyramid, shape = quick_network(DeepLabV3Plus, dilations=dilations).pyramid, (1, 256, 41, 41)
    found = [reach(branch, shape, (20, 20)) for branch in pyramid.dilated]
    assert (found == [taps(20, each) for each in (6, 12, 18)]) == (dilations != [1, 1, 1])
    assert len(reach(pyramid, shape, (20, 20))) == 41 * 41
    zero(pyramid.pooled)
    assert reach(pyramid, shape, (20, 20)) == set().union(*found)


def test_the_skip_shapes_the_output():
    network, slices = quick_network(DeepLabV3Plus).train(), torch.randn(2, 1, 32, 32)
    network.dropout.eval()
    before = network(slices)
    zero(network.skip)
    assert not torch.allclose(network(slices), before, atol=1e-2)
