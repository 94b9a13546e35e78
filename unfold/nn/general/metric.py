"""The sensing metric: its cost, Q·W, and whether a point is usable, for each kind of metric."""

import numpy as np
import torch
from torch import Tensor

from unfold.model.constants import LARGEST_COST
from unfold.model.sensing_cost import LinearCost, SensingCost
from unfold.nn import metric as crlb
from unfold.nn.elementary import inner, per_scene
from unfold.nn.general.problem import General, Metric
from unfold.nn.problem import Prepared


def _linear_cost(general: General, beams: Tensor) -> tuple[Tensor, ...]:
    projections = general.vectors.mH.bmm(beams)
    weighted = projections * general.values.unsqueeze(2)
    cost = -inner(weighted, projections)
    return cost, general.vectors.bmm(weighted), torch.ones_like(cost, dtype=torch.bool)


def _function_cost(cost: SensingCost, power: Tensor, beams: Tensor) -> tuple[Tensor, ...]:
    """Such a problem is never reduced. Training needs the gradient of Q, so Q keeps its graph."""
    covariance = beams.bmm(beams.mH) * per_scene(power)
    if covariance.requires_grad:
        value = cost.tensor_cost(covariance)
        (gradient,) = torch.autograd.grad(value.sum(), covariance, create_graph=True)
        slope = -0.5 * (gradient + gradient.mH)
    else:
        with np.errstate(invalid="ignore", over="ignore"):
            found = cost.value_and_slope(covariance.numpy(force=True))
        value, slope = (torch.tensor(array, device=beams.device) for array in found)
    pull = slope.bmm(beams) * per_scene(power)
    usable = (value.abs() < LARGEST_COST) & (inner(pull, pull) < LARGEST_COST**2)
    return value.where(usable, 0.0), pull.where(per_scene(usable), 0.0), usable


def sense(problem: Prepared, beams: Tensor) -> tuple[Tensor, ...]:
    """The cost, Q·W and the usable scenes. In the others, as where F is singular, the first two are zero."""
    general = problem.general_part
    if general.metric is None:
        return crlb.sense(problem, beams)
    if isinstance(general.metric.cost, LinearCost):
        return _linear_cost(general, beams)
    return _function_cost(general.metric.cost, problem.power, beams)


def smoothed(problem: Prepared) -> Prepared:
    """The problem that the layers work on. A cost with corners gives way to its smoothest stand-in."""
    if (general := problem.general) is None or general.metric is None:
        return problem
    if (smooth := general.metric.cost.stages()[0]) is general.metric.cost:
        return problem
    return problem._replace(general=general._replace(metric=Metric(smooth)))
