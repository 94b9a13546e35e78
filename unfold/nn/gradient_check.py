"""A check for layers of your own: does autograd agree with finite differences?"""

import copy

import torch

from unfold.model.sensing_cost import Metric
from unfold.nn.network import Network
from unfold.nn.problem import make_problem
from unfold.scene.draw import SECTOR_AZIMUTHS, SECTOR_ZENITHS, draw_scenes
from unfold.scene.scene import Scene

_STEP = 1e-6


def check_gradients(
    network: Network, scenes: Scene | None = None, tolerance: float = 1e-4, *, metric: Metric | None = None
) -> float:
    """Compare the last layer's objective's slope along a random direction in each parameter.

    Returns the largest relative error, and raises AssertionError, naming the parameter, if it is above
    `tolerance`. It works on a slightly shaken copy, since weights of zero would hide what lies behind them.

    >>> check_gradients(Network(2)) < 1e-4
    True
    """
    if scenes is None:
        scenes = draw_scenes(4, seed=0, azimuth_range=SECTOR_AZIMUTHS, zenith_range=SECTOR_ZENITHS)
    network, problem = copy.deepcopy(network).cpu().eval(), make_problem(scenes, metric=metric)
    random = torch.Generator().manual_seed(0)
    parameters = {name: value for name, value in network.named_parameters() if value.requires_grad}

    def noise(like: torch.Tensor) -> torch.Tensor:
        return torch.randn(like.shape, generator=random, dtype=like.dtype)

    def objective() -> torch.Tensor:
        return network(problem).points[-1].objective.sum()

    for parameter in parameters.values():
        parameter.data += 0.01 * noise(parameter)
    value = objective()
    gradients = torch.autograd.grad(value, list(parameters.values()), materialize_grads=True)
    rounding, worst = 1e-13 * abs(value.item()) / _STEP, 0.0
    for (name, parameter), gradient in zip(parameters.items(), gradients, strict=True):
        centre, direction, ends = parameter.data, noise(parameter), []
        for shift in (_STEP, -_STEP):
            parameter.data = centre + shift * direction
            ends.append(objective().item())
        parameter.data = centre
        expected, found = (ends[0] - ends[1]) / (2 * _STEP), (gradient.conj() * direction).real.sum().item()
        error = abs(found - expected) / (abs(expected) + rounding / tolerance)
        if not error <= tolerance:
            raise AssertionError(
                f"{name}: autograd gives {found:.6g}, finite differences give {expected:.6g}"
            )
        worst = max(worst, error)
    return worst
