"""What the layers work on: scenes as tensors, with unit power and unit noise, and a point in them."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.errors import InputError
from unfold.model import sensing_cost
from unfold.model.constants import RIDGE, TINY
from unfold.model.feasible_set import feasible_set
from unfold.model.options import checked_streams, is_general, is_per_antenna
from unfold.model.reduced import scene_matrices, variance_weights
from unfold.nn.elementary import identity, squared
from unfold.nn.general.links import Links
from unfold.nn.general.problem import General, Metric, make_general
from unfold.nn.links import Balance, balance_users
from unfold.scene.scene import Scene, batch_values, is_constrained, with_unchecked

_SAME_BEAMFORMER = 1e-7
"""Two bases count as one if they turn the beams into beamformers that are this close."""


class Problem(NamedTuple):
    """A batch in float64. "Beams" are a beamformer's coordinates W in `basis`, with ‖W‖ = 1 at full power.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> problem.basis.shape, problem.streams
    (torch.Size([8, 16, 10]), 4)
    """

    basis: Tensor  # [scenes, antennas, dimensions], orthonormal columns
    channels: Tensor  # H: [scenes, dimensions, users]
    steering: Tensor  # A and its derivatives: [scenes, dimensions, directions]
    transmit_terms: Tensor  # V: [scenes, dimensions, terms]
    receive_gram: Tensor  # Γ: [scenes, terms, terms]
    owners: Tensor  # E, which adds up the terms of each unknown: [terms, unknowns]
    reflection_power: Tensor  # |α|²: [scenes, targets]
    power: Tensor  # [scenes], in watts
    comm_weight: Tensor  # [scenes]
    sensing_weight: Tensor  # [scenes]
    streams: int
    per_antenna: bool
    user_weights: Tensor | None = None  # u: [scenes, users]; None counts as 1
    variance_weights: Tensor | None = None  # the diagonal of Λ: [scenes, unknowns]; None counts as 1
    bounds: Tensor | None = None  # [scenes, users + 1]: the floors, then 1/ceiling, 0 for none; or None
    balance: Balance | None = None  # the balanced beams, wherever there are bounds
    general: General | None = None  # with deviations, stations or another metric; `bounds` is then given

    @property
    def weights(self) -> Tensor:
        """[scenes, users + 1]: δc·u_k for each user's rate, then δs for the sensing cost."""
        of_users = self.comm_weight[:, None].expand(-1, self.users)
        of_users = of_users if self.user_weights is None else of_users * self.user_weights
        return torch.cat([of_users, self.sensing_weight[:, None]], -1)

    @property
    def users(self) -> int:
        return self.channels.shape[-1]

    @property
    def targets(self) -> int:
        return self.reflection_power.shape[-1]

    def to_beamformer(self, beams: Tensor) -> Tensor:
        """[scenes, dimensions, streams] to [scenes, antennas, streams] in √watts."""
        require_basis(self, beams)
        return self.basis @ beams * self.power.sqrt()[:, None, None]

    def to_beams(self, beamformer: Tensor) -> Tensor:
        """The reverse. What lies outside the basis only wastes power, and is dropped."""
        beams = self.basis.mH @ beamformer.to(self.basis.dtype) * self.power.rsqrt()[:, None, None]
        return with_basis(self, beams)


def with_basis(problem: Problem, beams: Tensor) -> Tensor:
    """`beams`, with a note of their basis on their memory. `detach` keeps the note, and a copy does not."""
    with contextlib.suppress(NotImplementedError):  # Inside torch.func a tensor has no memory.
        vars(beams.untyped_storage())["unfold_basis"] = problem.basis, beams.stride()
    return beams


def require_basis(problem: Problem, beams: Tensor) -> None:
    """Refuse beams that `with_basis` has noted as the coordinates in another basis."""
    try:
        basis, strides = vars(beams.untyped_storage())["unfold_basis"]
    except (KeyError, NotImplementedError):
        return
    if (
        basis is problem.basis
        or strides != beams.stride()
        or not len(basis) == len(beams) == len(problem.basis)
    ):
        return
    if (
        basis.shape != problem.basis.shape
        or (basis - problem.basis).matmul(beams).abs().max() > _SAME_BEAMFORMER
    ):
        raise InputError(
            "beams: found coordinates in the basis of another problem. To score them on this one, such as "
            "on the true channels, use evaluate(problem, beams, made_for=that_problem)"
        )


def _made_once(make: Callable[[Any], Tensor]) -> "functools.cached_property[Tensor]":
    """With its graph, even if the first to ask for it needs none."""
    return functools.cached_property(torch.enable_grad()(make))


class Prepared(Problem):
    """A problem that keeps what follows from its fields alone, for one pass through the network.

    A `Problem` keeps nothing, since its tensors may be changed in place between two passes.
    """

    @_made_once
    def weights(self) -> Tensor:  # type: ignore[override]
        return super().weights

    @_made_once
    def priorities(self) -> Tensor:
        return priorities(self.weights)

    @_made_once
    def adjoint(self) -> Tensor:
        """Hᴴ."""
        return self.channels.conj_physical().mT

    @_made_once
    def channel_gains(self) -> Tensor:
        """‖h_k‖²: [scenes, users]."""
        return squared(self.channels).sum(-2)

    @_made_once
    def products(self) -> Tensor:
        """HᴴH."""
        return self.adjoint.bmm(self.channels)

    @_made_once
    def gram(self) -> Tensor:
        """HᴴH, with its diagonal raised by the share `RIDGE`."""
        return self.products * (1.0 + RIDGE * identity(self.users, self.users, self.power))

    @_made_once
    def terms_adjoint(self) -> Tensor:
        """Vᴴ."""
        return self.transmit_terms.conj_physical().mT

    @_made_once
    def owner_parts(self) -> Tensor:
        """The real and the imaginary part of each row of E, in turn: [2·terms, unknowns]."""
        return torch.view_as_real(self.owners).mT.flatten(0, 1)

    @_made_once
    def real_owners(self) -> Tensor:
        """E as a real matrix [2·terms, 2·unknowns]. It maps (re, im) pairs to all re, then all im."""
        rows = torch.stack([self.owners, 1j * self.owners], 1).flatten(0, 1)
        return torch.cat([rows.real, rows.imag], 1)

    @functools.cached_property
    def has_ceiling(self) -> bool:
        """Whether any scene has one."""
        if self.general is not None:
            return bool(self.general.ceiling.isfinite().any())
        return self.bounds is not None and bool(self.bounds[:, -1].any())

    @property
    def general_part(self) -> General:
        assert self.general is not None
        return self.general

    @_made_once
    def floors(self) -> Tensor:
        """γ: [scenes, users], 0 for none."""
        assert self.bounds is not None
        return self.bounds[:, :-1]

    @functools.cached_property
    @torch.enable_grad()
    def links(self) -> Links:
        return Links(self.channels, self.general_part.deviations, self.general_part.white)

    @functools.cached_property
    def has_white_error(self) -> bool:
        return bool(self.general_part.white.any())


def prepared(problem: Problem) -> Prepared:
    return problem if isinstance(problem, Prepared) else Prepared._make(problem)


def repeated(problem: Problem, times: int) -> Prepared:
    """The whole batch `times` times in a row, without its basis, which no layer needs."""

    def copies(value: Any) -> Any:
        if isinstance(value, Balance | General):
            return type(value)(*map(copies, value))
        if isinstance(value, Metric):
            return Metric(value.cost.select(np.tile(np.arange(len(problem.power)), times)))
        return torch.cat([value] * times) if isinstance(value, Tensor) else value

    fields = problem._replace(basis=problem.basis[:, :0])._asdict()
    return Prepared(**{name: value if name == "owners" else copies(value) for name, value in fields.items()})


def make_problem(
    scenes: Scene,
    *,
    sensing_streams: int | None = None,
    power_limit: str = "total",
    device: torch.device | str | None = None,
    channels: Tensor | None = None,
    metric: sensing_cost.Metric | None = None,
) -> Problem:
    """`scenes` as tensors: in the reduced form, or at full dimension under the per-antenna limit.

    channels: [scenes, antennas, users] in place of the scenes' own, with its gradient kept. This is the
    way to train a channel estimator through the network, since a `Scene` holds plain numbers. The problem
    then stays at full dimension. Under floors the gradient leaves out how the balancing's powers move.
    metric: as for `solve`. The problem stays at full dimension unless the metric is linear.

    >>> import unfold
    >>> make_problem(unfold.draw_scenes(8, seed=0)).channels.shape
    torch.Size([8, 10, 4])
    """
    scenes = sensing_cost.with_metric(scenes, metric)
    if channels is not None:
        _require_like(scenes, channels)
        scenes = scenes.replace(channels=channels.detach())
    streams = scenes.users + checked_streams(scenes, sensing_streams)
    scenes, equal_rows = as_stated(scenes[:], power_limit)
    device = channels.device if device is None and channels is not None else device
    tensor, cost = functools.partial(torch.tensor, device=device), sensing_cost.cost_of(scenes)
    # Power outside the span helps to fill a limit, and a function's start and gradient may lie anywhere.
    reduce = not (equal_rows or channels is not None or isinstance(cost, sensing_cost.FunctionCost))
    feasible = feasible_set(scenes, reduce and not (cost and cost.full_power)) if is_general(scenes) else None
    matrices = scene_matrices(scenes, reduce and feasible is None)
    arrays = (
        *(matrices if feasible is None else matrices.in_basis(feasible.basis)),
        np.abs(scenes.reflection) ** 2,
        scenes.power,
        scenes.comm_weight,
        scenes.sensing_weight,
    )
    weights = map(tensor, (batch_values(scenes, "user_weights"), variance_weights(scenes)))
    problem = Problem._make([*map(tensor, arrays), streams, equal_rows, *weights, None, None, None])
    if channels is not None:
        scales = tensor(np.sqrt(scenes.power[:, None] / scenes.comm_noise))
        problem = problem._replace(channels=channels.to(problem.channels) * scales[:, None])
    white = tensor(batch_values(scenes, "channel_nmse") / scenes.antennas) * squared(problem.channels).sum(1)
    bounds = tensor(np.column_stack([batch_values(scenes, "min_sinr"), 1 / batch_values(scenes, "max_crlb")]))
    if feasible is not None:
        feasible = feasible._replace(full_power=feasible.full_power or equal_rows)
        general, balance = make_general(scenes, feasible, problem.channels, white, streams)
        return problem._replace(per_antenna=False, bounds=bounds, balance=balance, general=general)
    if scenes.channel_nmse is not None:  # At full power a white error is only more noise.
        problem = problem._replace(channels=problem.channels * (1.0 + white).rsqrt().unsqueeze(1))
    if not is_constrained(scenes).any():
        return problem
    return problem._replace(bounds=bounds, balance=balance_users(problem.channels, bounds[:, :-1]))


def as_stated(scenes: Scene, power_limit: str) -> tuple[Scene, bool]:
    """The scenes with a station for each antenna where they need it, and whether those limits are equalities.

    They are unless the scenes have a floor, a ceiling or another metric. What no layer can honour raises.
    """
    if scenes.max_outage is not None:
        raise InputError(
            "max_outage: only solve and Solver can honour it, not the layers in PyTorch or training; "
            "remove it with replace(max_outage=None)"
        )
    if not is_per_antenna(scenes, power_limit):
        return scenes, False
    inequality = is_constrained(scenes) | (sensing_cost.cost_of(scenes) is not None)
    if inequality.any() and not inequality.all():
        raise InputError(
            "power_limit: found per_antenna for scenes with and without a floor or ceiling, expected one "
            'kind in a batch, since only the latter use every limit in full; stations="each" serves both'
        )
    if inequality.any() or is_general(scenes):
        scenes = with_unchecked(scenes, stations=np.arange(scenes.antennas))
    return scenes, not inequality.any()


def _require_like(scenes: Scene, channels: object) -> None:
    if not isinstance(channels, Tensor) or channels.shape != scenes.channels.shape:
        found = f"shape {list(channels.shape)}" if isinstance(channels, Tensor) else type(channels).__name__
        raise InputError(f"channels: found {found}, expected a tensor of {list(scenes.channels.shape)}")


class Constraints(NamedTuple):
    """The state of the floors and the ceiling at a point."""

    multipliers: Tensor  # ν: [scenes, users + 1], and in a general problem one more for each station
    unit: Tensor  # S, the objective's slope along W, which ν is measured in: [scenes]
    slack: Tensor  # c, likewise
    met: Tensor  # [scenes]
    ceiling_normal: Tensor  # Q·W/crlb − W, or zero without a ceiling: like W


class Rows(NamedTuple):
    """What the general layer reads of a point. Each floor, the ceiling and each station is a row."""

    slack: Tensor  # c: [scenes, rows]. In `Constraints`, that of an equality is −|c|.
    weights: Tensor  # of the normals of the floors and the ceiling in the objective's gradient
    projections: Tensor  # [h_k, D_k]ᴴ·W: [scenes, users, 1 + directions, streams]
    heard: Tensor  # likewise; the floor's normal is n_k = [h_k, D_k]·heard_k + white_k·W
    white: Tensor  # [scenes, users]
    powers: Tensor  # ‖W_s‖²: [scenes, stations]
    slope: Tensor  # ‖Q·W‖: [scenes]
    usable: Tensor  # [scenes], false where the cost is left out, as at a singular F


class Point(NamedTuple):
    """Beams and all that follows from them.

    Where F is singular, sensing is left out (`crlb` is 0), so that every metric and gradient stays finite.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> point.gradient.shape, point.sinr.shape
    (torch.Size([8, 10, 4]), torch.Size([8, 4]))
    """

    beams: Tensor  # W: [scenes, dimensions, streams]
    gradient: Tensor  # g = ∂f/∂conj(W), like W
    residual: Tensor  # r = g/μ − W, like W
    gains: Tensor  # G = HᴴW: [scenes, users, streams]
    sinr: Tensor  # [scenes, users]
    interference: Tensor  # I, with the noise: [scenes, users]
    prices: Tensor  # the diagonal of Σ2: [scenes, users]
    rates: Tensor  # [scenes, users]
    crlb: Tensor  # [scenes]; with another metric, its cost
    objective: Tensor  # f: [scenes]
    multiplier: Tensor  # μ: [scenes]
    sound: Tensor  # [scenes], false where F is singular although sensing has weight
    weights: Tensor | None = None  # [scenes, users + 1]: of each rate and the CRLB in g, multipliers included
    constraints: Constraints | None = None  # where the problem has floors or a ceiling, or stations
    rows: Rows | None = None  # with deviations, stations or another metric

    @property
    def identifiable(self) -> Tensor:
        """Another name for `sound`."""
        return self.sound

    @property
    def sensing_cost(self) -> Tensor:
        """Another name for `crlb`."""
        return self.crlb


def parts_of(point: Point) -> tuple[Constraints, Rows]:
    """Of a point of a general problem."""
    assert point.constraints is not None
    assert point.rows is not None
    return point.constraints, point.rows


class Secant(NamedTuple):
    """What a general layer leaves for the next one's estimate of the curvature."""

    curvature: Tensor  # κ: [scenes]
    residual: Tensor  # r where the step began, at the multipliers that it ended with
    prices: Tensor  # M's terms without κ: [scenes, users]
    damping: Tensor  # [scenes, users]
    diagonal: Tensor  # [scenes, stations]


class Move(NamedTuple):
    """Where a layer went. Before the first layer it is a move of length zero.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> point = unfold.nn.Network(1)(problem).points[0]
    >>> unfold.nn.move_to(problem, point, point.beams + 0.1 * point.residual).promise.shape
    torch.Size([8])
    """

    beams: Tensor  # the new W: [scenes, dimensions, streams]
    step: Tensor  # the new W minus the old
    origin: Point  # where it began
    promise: Tensor  # the predicted gain ⟨r, step⟩ there: [scenes]
    step_size: Tensor | None = None  # λ, [scenes], if the layer has one to show in TensorBoard
    multipliers: Tensor | None = None  # the new ones; without them the network keeps the constraints
    secant: Secant | None = None  # the general layer's

    @property
    def predicted_gain(self) -> Tensor:
        """Another name for `promise`."""
        return self.promise


def priorities(weights: Tensor) -> Tensor:
    """Each user's weight over their mean, or 1 where no rate has weight. weights: [scenes, users + 1]."""
    of_users = weights[:, :-1]
    total = of_users.sum(-1, keepdim=True)
    weighted = total > TINY
    return torch.where(weighted, of_users * (float(of_users.shape[-1]) / total.where(weighted, 1.0)), 1.0)


def weights_at(problem: Problem, point: Point) -> Tensor:
    """The weights in the point's gradient, or the problem's for a `Point` that was built without them."""
    return problem.weights if point.weights is None else point.weights
