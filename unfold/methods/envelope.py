"""The optimal objective as a function of the channels that PyTorch can differentiate.

By the envelope theorem, its gradient is that of the Lagrangian at the optimal beamformer, which is held
fixed. The channels enter the Lagrangian only through Σ p_k·ln SINR_k, where the price p_k is the rate's
slope δc·u_k·SINR_k/(1 + SINR_k) plus the multiplier of the user's floor.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from unfold.errors import InputError, one_of
from unfold.methods import general
from unfold.methods.options import prepare, require_known
from unfold.methods.pipeline import solve_batch
from unfold.methods.solving import DEFAULTS, conclude
from unfold.methods.table import METHODS
from unfold.model.options import Options
from unfold.model.sensing_cost import cost_of, with_cost, with_metric
from unfold.scene.scene import Scene, batch_values, is_constrained, require_scenes, with_unchecked
from unfold.scene.solution import Solution, Status

_TOLERANCE = 1e-6
"""By default. The gradient's error is of the first order in the residual, and the value's of the second."""


def optimal_objective(scenes: Scene, channels: Tensor, method: str = "unfolded", **options: Any) -> Tensor:
    """The objective that `solve` reaches at these channels, with its gradient with respect to them.

    Args:
        scenes: all but the channels. An error of `channel_nmse` scales with the channels, while
            `channel_deviations` and a metric count as independent of them.
        channels: a tensor [B, Nt, K], or [Nt, K] for a single scene.
        method, options: those of `solve`. `tolerance` is 1e-6 by default.

    Returns a float64 tensor [B], without the B axis for a single scene. A scene that is infeasible or
    unidentifiable has the value −∞ and a gradient of 0. There is no second derivative.

    >>> import torch, unfold
    >>> scenes = unfold.draw_scenes(3, seed=0)
    >>> gain = torch.tensor(1.0, requires_grad=True)
    >>> unfold.nn.optimal_objective(scenes, gain * torch.tensor(scenes.channels)).sum().backward()
    >>> bool(gain.grad > 0)
    True
    """
    require_scenes(scenes)
    require_known(options, DEFAULTS)
    if not isinstance(channels, Tensor):
        raise InputError(f"channels: found a {type(channels).__name__}, expected a torch.Tensor")
    if scenes.max_outage is not None:
        raise InputError(
            "max_outage: optimal_objective cannot honour it, since floors on a probability have no "
            "multipliers here; remove it with replace(max_outage=None)"
        )
    iterates = "tolerance" in METHODS[one_of("method", method, METHODS)].options
    if not iterates and method != "sdr":
        raise InputError(f"method {method} cannot give this gradient, which holds only at an optimum")
    if iterates and options.get("tolerance") is None:
        options["tolerance"] = _TOLERANCE
    if channels.shape != scenes.channels.shape and not scenes.is_single:
        found, expected = list(channels.shape), list(scenes.channels.shape)
        raise InputError(f"channels: found shape {found}, expected the scenes' {expected}")
    scenes = with_metric(scenes.replace(channels=channels.detach()), options.get("metric"))
    row, runner, checked = prepare(scenes, method, DEFAULTS | options)
    solution = solve_batch(scenes, row, runner, checked)
    conclude(scenes, solution, checked)
    solved = (solution.status != Status.INFEASIBLE) & np.isfinite(solution.objective)
    gradient = _gradient(scenes[:], solution, _prices(scenes[:], solution, checked.per_antenna))
    value = _WithGradient.apply(channels, np.where(solved, solution.objective, -np.inf), gradient)
    return value[0] if scenes.is_single else value


def _prices(scenes: Scene, solution: Solution, per_antenna: bool) -> np.ndarray:
    """The Lagrangian's slope by each ln SINR_k. Returns [scenes, users]."""
    if not is_constrained(scenes).any():
        return scenes.comm_weight[:, None] * batch_values(scenes, "user_weights") * -np.expm1(-solution.rates)
    if per_antenna:
        scenes = with_unchecked(scenes, stations=np.arange(scenes.antennas))
    if cost := cost_of(scenes):  # The beamformer is stationary for the last smooth stand-in.
        scenes = with_cost(scenes, cost.stages()[-1])
    return general.measure(scenes, solution.beamformer, Options(0))[1][:, : scenes.users]


def _gradient(scenes: Scene, solution: Solution, prices: np.ndarray) -> np.ndarray:
    """2·p_k·∂ln SINR_k/∂conj(h_k), which is PyTorch's gradient by h_k. Returns [scenes, antennas, users].

    With G = HᴴW, the slope is (w_k − SINR_k/conj(G_kk)·(Σ_{j≠k} conj(G_kj)·w_j + nmse_k·‖W‖²/Nt·h_k))/G_kk.
    """
    beams, channels = solution.beamformer, scenes.channels
    gains = channels.conj().mT @ beams
    wanted = np.diagonal(gains, axis1=1, axis2=2)
    inverse = np.divide(1, wanted, out=np.zeros_like(wanted), where=solution.sinr > 1e-100)[:, None]
    white = batch_values(scenes, "channel_nmse") * np.sum(np.abs(beams) ** 2, axis=(1, 2))[:, None]
    unwanted = beams @ (gains * (1 - np.eye(*gains.shape[1:]))).conj().mT
    unwanted += white[:, None] / scenes.antennas * channels
    slope = (beams[..., : scenes.users] - solution.sinr[:, None] * inverse.conj() * unwanted) * inverse
    return 2 * prices[:, None] * slope


class _WithGradient(torch.autograd.Function):
    """Values [scenes] whose gradients by the channels are given, and count where the value is finite."""

    @staticmethod
    def forward(context: Any, channels: Tensor, value: np.ndarray, gradient: np.ndarray) -> Tensor:
        context.gradient = torch.tensor(gradient if channels.is_complex() else gradient.real)
        context.finite, context.shape = torch.tensor(np.isfinite(value)), channels.shape
        return torch.tensor(value, device=channels.device)

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor, None, None]:
        if torch.is_grad_enabled():
            raise InputError("optimal_objective has no second derivative, expected create_graph=False")
        gradient = torch.where(
            context.finite[:, None, None], outer[0].cpu()[:, None, None] * context.gradient, 0
        )
        return gradient.reshape(context.shape).to(outer[0].device), None, None
