import numpy as np
import torch
from torch.nn import functional

from lesionbench.baselines.shared.shapes.crbm import Conditionals, ContrastiveDivergence, Crbm


def random_crbm():
    torch.manual_seed(0)
    crbm = Crbm(3, 2, block=2, base_rate=0.3)
    torch.nn.init.normal_(crbm.elements, std=0.2)
    return crbm


def test_the_conditionals_are_those_of_direct_convolutions():
    crbm, size = random_crbm(), (9, 8, 10)
    layer, filters = Conditionals(crbm, size), crbm.filters()[:, None]
    hidden_bias, visible_bias = crbm.biases()
    mask = torch.rand(size).round()
    direct = functional.conv3d(mask[None], filters, hidden_bias).sigmoid()
    torch.testing.assert_close(layer.hidden(torch.fft.rfftn(mask))[:, :-3, :-3, :-3], direct)
    hidden = direct.round()
    spectrum = torch.fft.rfftn(hidden, size, (1, 2, 3))
    direct = functional.conv_transpose3d(hidden, filters, visible_bias)[0]
    torch.testing.assert_close(layer.visible(spectrum), direct)


def test_centring_leaves_the_distribution_alone():
    crbm = random_crbm()
    before = crbm.biases()
    crbm.centre_on(torch.tensor([0.2]), torch.rand(3))
    torch.testing.assert_close(crbm.biases(), before)


def test_the_gradient_is_the_free_energy_of_the_data_less_that_of_the_chain():
    crbm, mask = random_crbm(), torch.rand(10, 10, 10).round()
    divergence = ContrastiveDivergence(crbm, persistent=True)
    loss = divergence(torch.stack([mask, 0 * mask])[None])
    chain = divergence._chains[0]
    assert (chain != mask)[3:-3, 3:-3, 3:-3].sum() == (chain != mask).sum() > 0

    def free_energy(state):
        hidden_bias, visible_bias = crbm.biases()
        wrapped = functional.pad(state[None], (0, 3) * 3, "circular")
        inputs = functional.conv3d(wrapped, crbm.filters()[:, None], hidden_bias)
        return -(functional.softplus(inputs).sum(0) + visible_bias * state).mean()

    parameters = list(crbm.parameters())
    wanted = torch.autograd.grad(free_energy(mask) - free_energy(chain), parameters)
    torch.testing.assert_close(torch.autograd.grad(loss, parameters), wanted)


def test_the_sampler_does_not_wrap_around():
    crbm, mask = random_crbm(), np.zeros((12, 6, 6), bool)
    empty = crbm.sampler(mask.shape, 0, "cpu")(mask)
    mask[0] = True
    change = np.abs(crbm.sampler(mask.shape, 0, "cpu")(mask) - empty)
    assert change[:4].max() > 0.1
    assert change[4:].max() < 1e-4
