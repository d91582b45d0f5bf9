"""Phantoms and probes for the networks that label one slice at a time."""

import numpy as np
import torch

from lesionbench import Grid
from lesionbench.baselines.shared.examples import Example, Inputs
from support.methods import make_context


def example_of(image, classes, maps=()):
    grid = Grid(classes.shape, np.eye(4))
    inputs = Inputs(image[None].astype(np.float32), np.ones(classes.shape, bool), grid, maps)
    return Example(inputs, classes.astype(np.uint8))


def phantom(random, shape=(20, 24, 6)):
    classes = np.zeros(shape, np.uint8)
    classes[4:8, 10:15, 2:4] = 1
    return example_of(random.normal(size=shape) + 3 * classes, classes)


def quick_network(method, channels=1, **changes):
    """The 2D network of the quick profile, ready to evaluate."""
    torch.manual_seed(0)
    return method().slice_network(channels, 1, {**method.profiles["quick"], **changes}).eval()


def taught(method, examples, folder, classes=2, **changes):
    """The method after learning from these examples, and a function that labels another."""
    model, context = method(), make_context(folder, {**method.profiles["quick"], **changes})
    torch.manual_seed(0)
    channels = len(examples[0].inputs.channels)
    model.network = model.build_network(channels, classes, context.settings)
    model.learn(examples, context)

    def label(example):
        lesions = model.probabilities(example.inputs, context)
        return np.argmax([1 - lesions.sum(axis=0), *lesions], axis=0)

    return model, label


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def zero(module):
    for parameter in module.parameters():
        torch.nn.init.zeros_(parameter)


def reach(module, shape, at):
    """The input positions on which the output at one position depends."""
    torch.manual_seed(0)
    features = torch.randn(shape, requires_grad=True)
    module.eval()(features)[..., at[0], at[1]].sum().backward()
    return {tuple(place) for place in features.grad.abs().sum((0, 1)).nonzero().tolist()}


def taps(centre, dilation):
    """The positions that a dilated 3×3 kernel reads."""
    along = (centre - dilation, centre, centre + dilation)
    return {(x, y) for x in along for y in along}
