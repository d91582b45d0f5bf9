import pytest
import torch

from lesionbench.baselines.networks.dense_unet.method import DenseUNet
from lesionbench.baselines.networks.dense_unet.network import DenseBlock
from support.networks import paper_network, parameter_count
from support.slices import zero


def test_the_paper_encoder_is_densenet_161():
    with torch.device("meta"):
        maps = paper_network(DenseUNet).network.encoder(torch.empty(2, 1, 64, 64))
    assert [each.shape[1] for each in maps] == [96, 384, 768, 2112, 2208]
    assert parameter_count(DenseUNet) == pytest.approx(50e6, rel=0.02)


def test_a_block_keeps_its_input_and_its_last_layer_reads_its_first():
    torch.manual_seed(0)
    block, features = DenseBlock(6, 4, 4).eval(), torch.randn(1, 6, 8, 8)
    assert torch.equal(block(features)[:, :6], features)
    zero(block.layers[1:3])

    def first_layers_effect():
        last = block(features)[:, -4:].sum()
        return torch.autograd.grad(last, block.layers[0][1][1].weight)[0].abs().sum()

    assert first_layers_effect() > 0
    # As a plain chain, the last layer reads the one before it alone.
    block.layers[3][0][1].weight.data[:, :-4] = 0
    assert first_layers_effect() == 0
