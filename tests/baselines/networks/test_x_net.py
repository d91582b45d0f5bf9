import torch

from lesionbench.baselines.networks.x_net.method import XNet
from lesionbench.baselines.networks.x_net.network import FeatureSimilarity
from support.networks import parameter_count
from support.slices import quick_network, reach, zero


def test_the_paper_network_has_the_published_layers():
    assert parameter_count(XNet) == 15_072_332


def test_the_similarity_module_relates_opposite_corners():
    module, shape = quick_network(XNet).bottom, (1, 128, 14, 12)
    assert (13, 11) in reach(module, shape, (0, 0))
    zero(module.gathered)
    assert (13, 11) not in reach(module, shape, (0, 0))


def test_a_position_gathers_the_mean_of_values_weighted_by_dot_products():
    module, seen = FeatureSimilarity(32).eval(), {}
    module.embed.register_forward_hook(lambda _, given, maps: seen.update(embedded=maps[0]))
    module.gathered.register_forward_pre_hook(lambda _, given: seen.update(y=given[0][0]))
    module(torch.randn(1, 32, 3, 4))
    a, b, g = seen["embedded"].chunk(3)
    expected = sum((a[:, 1, 2] @ b[:, x, y]) * g[:, x, y] for x in range(3) for y in range(4)) / 12
    torch.testing.assert_close(seen["y"][:, 1, 2], expected, rtol=1e-4, atol=1e-9)


def test_kernels_alone_are_penalised():
    optimiser = XNet().training(XNet.profiles["paper"]).optimiser(quick_network(XNet).parameters())
    decays = {(p.ndim, g["weight_decay"]) for g in optimiser.param_groups for p in g["params"]}
    assert decays == {(4, 2e-5), (1, 0)}
