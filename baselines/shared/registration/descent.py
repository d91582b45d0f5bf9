"""L-BFGS with backtracking.

torch's own either takes steps unchecked or spends several evaluations on a Wolfe search, and an
evaluation is nearly all of a registration's time.
"""

from collections import deque
from collections.abc import Callable, Sequence

from torch import Tensor

_MEMORY = 8
_BACKTRACKS = 6
_FIRST_STEP = 0.5


def _dot(a: Tensor, b: Tensor) -> float:
    return float(a.flatten() @ b.flatten())


def _direction(gradient: Tensor, memory: Sequence[tuple[Tensor, Tensor, float]]) -> Tensor:
    if not memory:
        return gradient * (-_FIRST_STEP / float(gradient.norm()))
    direction = -gradient
    weights = []
    for step, change, curvature in reversed(memory):
        weights.append(_dot(step, direction) / curvature)
        direction.sub_(change, alpha=weights[-1])
    _, change, curvature = memory[-1]
    direction *= curvature / _dot(change, change)
    for (step, change, curvature), weight in zip(memory, reversed(weights), strict=True):
        direction.add_(step, alpha=weight - _dot(change, direction) / curvature)
    return direction


def minimise(
    function: Callable[[Tensor], tuple[Tensor, Tensor]], start: Tensor, iterations: int
) -> tuple[Tensor, list[float]]:
    """The point reached, and the falling values on the way. `function` gives value and gradient."""
    point = start
    value, gradient = function(point)
    values = [float(value)]
    memory: deque[tuple[Tensor, Tensor, float]] = deque(maxlen=_MEMORY)
    while len(values) <= iterations and float(gradient.norm()) > 0:
        step = _direction(gradient, memory)
        for _ in range(_BACKTRACKS):
            value, next_gradient = function(point + step)
            if float(value) < values[-1]:
                break
            step = step / 4
        else:
            break
        change = next_gradient - gradient
        if (curvature := _dot(step, change)) > 0:
            memory.append((step, change, curvature))
        point, gradient = point + step, next_gradient
        values.append(float(value))
    return point, values
