"""The paper's optimiser. PyTorch's RMSProp has neither Nesterov momentum nor an L1 penalty."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import nn

_DECAY = 0.9
_EPSILON = 1e-4
_MOMENTUM = 0.6
_L1, _L2 = 1e-6, 1e-4


class NesterovRMSProp(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[nn.Parameter]) -> None:
        super().__init__(parameters, {"lr": 1e-3})

    def step(self, closure: Any = None) -> Any:
        with torch.no_grad():
            for group in self.param_groups:
                for weights in group["params"]:
                    self._move(weights, group["lr"])

    def _move(self, weights: nn.Parameter, rate: float) -> None:
        gradient, state = weights.grad, self.state[weights]
        if gradient is None:
            return
        if weights.ndim > 1:
            gradient = gradient + _L1 * weights.sign() + 2 * _L2 * weights
        if not state:
            state.update(square=torch.zeros_like(weights), velocity=torch.zeros_like(weights))
        state["square"].lerp_(gradient.square(), 1 - _DECAY)
        descent = -rate * gradient * (state["square"] + _EPSILON).rsqrt()
        state["velocity"].mul_(_MOMENTUM).add_(descent)
        weights.add_(descent + _MOMENTUM * state["velocity"])
