import pytest
import torch

from lesionbench.baselines.networks.msdf_net import network as layers
from lesionbench.baselines.networks.msdf_net.method import MsdfNet
from support.slices import quick_network, reach, taps


def test_capsules_stay_shorter_than_one_and_couplings_sum_to_one():
    torch.manual_seed(0)
    capsules, couplings = layers.route(5 * torch.randn(10, 8, 8, 16))
    assert capsules.norm(dim=-1).max() < 1
    torch.testing.assert_close(couplings.sum(-1), torch.ones(10, 8))
    assert layers.squash(torch.tensor([3.0, 0])).tolist() == pytest.approx([0.9, 0])
    assert not layers.squash(torch.zeros(4)).any()


def test_routing_favours_the_output_on_which_the_votes_agree():
    votes = torch.ones(8, 8, 16) / 4
    votes[::2, 1:] *= -1
    assert (layers.route(votes)[1][:, 0] > 0.25).all()
    assert (layers.route(votes, rounds=1)[1] == 1 / 8).all()


def test_the_network_depends_on_the_routing(monkeypatch):
    network, slices = quick_network(MsdfNet).train(), torch.randn(2, 1, 32, 32)
    routed, route = network(slices), layers.route
    assert torch.equal(network(slices), routed)
    monkeypatch.setattr(layers, "route", lambda votes: route(votes, rounds=1))
    assert not torch.allclose(network(slices), routed, atol=1e-4)


@pytest.mark.parametrize("dilations", [MsdfNet.profiles["paper"]["dilations"], [1, 1, 1]])
def test_each_dilated_branch_responds_at_its_own_offset(dilations):
    pyramid = quick_network(MsdfNet, dilations=dilations).bottom[0]
    found = [reach(branch, (1, 64, 41, 41), (20, 20)) for branch in pyramid.dilated]
    assert (found == [taps(20, each) for each in (6, 12, 18)]) == (dilations != [1, 1, 1])
