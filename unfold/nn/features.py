"""What the controller and the gate see. No feature has a unit, or depends on a phase or the users' order."""

import functools

import torch
from torch import Tensor

from unfold.model.constants import (
    HEADROOM_RANGE,
    MISS_FLOOR,
    OVERLAP_MARGIN,
    PROMISE_FLOOR,
    SHARE_FLOOR,
    SHARED_FEATURES,
    SQUARE_FLOOR,
    TINY,
)
from unfold.nn.elementary import (
    as_real,
    coarse_log,
    diagonal,
    identity,
    off_diagonal,
    squared,
    widened,
)
from unfold.nn.moves import Move
from unfold.nn.problem import Point, Problem, prepared, priorities, weights_at
from unfold.nn.structure import Structure

_PLAIN, _LOG, _SIGNED_LOG = range(3)


@functools.lru_cache(maxsize=32)
def _masks(kinds: tuple[int, ...], device: torch.device) -> tuple[Tensor, Tensor]:
    """Which features stay plain, and what is added to each under the logarithm."""
    with torch.inference_mode(False):
        numbers = torch.tensor(kinds, device=device)
        return numbers == _PLAIN, (numbers != _LOG).double()


def _squashed(*features: tuple[int, Tensor]) -> Tensor:
    """Stack x, log x or sign(x)·log(1 + |x|) of each, with one coarse logarithm for them all."""
    kinds, columns = zip(*features, strict=True)
    values = torch.stack(columns, -1)
    plain, added = _masks(kinds, values.device)
    logs = coarse_log(values.abs() + added)
    return torch.where(plain, values, torch.where(values < 0.0, -logs, logs))


def scene_features(problem: Problem, point: Point, last: Move) -> Tensor:
    """[scenes, features], in the order of `SCENE_FEATURES`."""
    users, weights = float(max(problem.users, 1)), weights_at(problem, point)
    load = (weights[:, :-1] * point.prices * prepared(problem).channel_gains).sum(-1) / (
        users * point.multiplier
    )
    vectors = as_real(torch.stack([point.residual, last.origin.residual, last.step]))
    residual, last_residual, step = (vectors * vectors).sum(-1) + SQUARE_FLOOR
    along, predicted = (vectors[0] * vectors[2]).sum(-1), last.predicted_gain.abs() + PROMISE_FLOOR
    gain = point.objective - last.origin.objective
    if (now := point.constraints) is not None and (before := last.origin.constraints) is not None:
        gain = gain + now.unit * (now.multipliers * (now.slack - before.slack)).sum(-1)
    gain = gain / point.multiplier
    return _squashed(
        (_PLAIN, weights[:, -1] * point.crlb / point.multiplier),
        (_SIGNED_LOG, point.rates.sum(-1) / users),
        (_SIGNED_LOG, load),
        (_LOG, residual),
        (_PLAIN, torch.full_like(load, problem.per_antenna)),
        (_PLAIN, point.prices.sum(-1) / users),
        (_LOG, step),
        (_LOG, residual / last_residual),
        (_PLAIN, along * torch.rsqrt(residual * step)),
        (_PLAIN, last.predicted_gain * torch.rsqrt(last_residual * step)),
        (_SIGNED_LOG, (last.predicted_gain - along) / step),
        (_LOG, predicted),
        (_SIGNED_LOG, gain.clamp(-1e6, 1e6) / predicted),
    )


def constraint_features(problem: Problem, point: Point, scene: Tensor) -> Tensor:
    """[scenes, features], in the order of `CONSTRAINT_FEATURES`: `scene`, then those of the constraints."""
    assert point.constraints is not None
    assert problem.balance is not None
    multipliers, unit, slack, *_ = point.constraints
    unit = unit + TINY
    shares, (least, most) = multipliers * (unit / point.multiplier)[:, None], HEADROOM_RANGE
    features = _squashed(
        (_LOG, point.multiplier / unit),
        (_LOG, (problem.balance.headroom - 1).clamp(least, most)),
        (_LOG, (-slack).amax(-1).clamp(min=0) + MISS_FLOOR),
        (_SIGNED_LOG, slack[:, :-1].sum(-1) / max(problem.users, 1)),
        (_LOG, (shares * slack.abs()).sum(-1) + MISS_FLOOR),
        (_LOG, shares.sum(-1) + MISS_FLOOR),
        (_PLAIN, shares[:, -1]),
        (_SIGNED_LOG, 100 * slack[:, -1]),
        (_PLAIN, 1 - problem.sensing_weight * point.crlb / unit),
    )
    return torch.cat([scene, features], -1)


def _gains_if_dropped(
    point: Point, structure: Structure, power: Tensor, priority: Tensor
) -> tuple[Tensor, Tensor]:
    """A zero-forcing estimate of how the sum rate would change without each user, and its lead on the rest.

    The others would gain its power, and what their beams lose by avoiding it. Returns two of [scenes, users].
    """
    inverse, users = structure.inverse, power.shape[-1]
    own, others = diagonal(inverse).real.abs(), 1 - identity(users, users, power)
    overlaps = ((inverse * inverse.mT).real / (own[:, :, None] * own[:, None, :] + TINY)).clamp(0, 1)
    freed = overlaps * torch.rsqrt(1 + OVERLAP_MARGIN - overlaps) + power[..., None]
    gains = (freed * others * (priority * point.prices)[:, None]).sum(-1) - priority * point.rates
    rivals = torch.nn.functional.pad(gains[:, None] * others, (0, 1)).amax(-1)
    return gains, gains - rivals


def column_features(problem: Problem, point: Point, structure: Structure, scene: Tensor) -> Tensor:
    """[scenes, streams, features]: those of `COLUMN_FEATURES`, then the first of `scene`.

    A sensing column looks like a user with no channel.
    """
    users, streams, weights = problem.users, problem.streams, weights_at(problem, point)
    power = squared(point.beams).sum(-2) + SHARE_FLOOR
    of_users = (
        point.rates,
        weights[:, :-1],
        point.sinr * point.interference,
        point.interference - 1,
        prepared(problem).channel_gains,
        diagonal(structure.inverse).real.abs() * diagonal(structure.system).real - 1,
        *_gains_if_dropped(point, structure, power[:, :users], priorities(weights)),
    )
    padded = widened(torch.stack(of_users), streams)
    rate, weight, wanted, interference, channel_gain, dependence, gain_if_dropped, lead_if_dropped = padded

    worth = (point.multiplier[:, None] * power).reciprocal()
    radial = (point.beams.conj() * point.residual).real.sum(-2) / power
    leaked = off_diagonal(squared(point.gains))
    leakage = worth * ((weights[:, :-1] * point.prices)[..., None] * leaked).sum(-2)
    features = _squashed(
        (_LOG, streams * power),
        (_SIGNED_LOG, rate),
        (_SIGNED_LOG, rate - point.rates.sum(-1, keepdim=True) / max(users, 1)),
        (_SIGNED_LOG, radial),
        (_PLAIN, wanted / (channel_gain * power + TINY)),
        (_SIGNED_LOG, channel_gain),
        (_SIGNED_LOG, worth * weight * rate),
        (_SIGNED_LOG, interference),
        (_SIGNED_LOG, leakage),
        (_SIGNED_LOG, 1 + radial + leakage - worth * weight * wanted / (1 + interference + wanted)),
        (_SIGNED_LOG, dependence),
        (_SIGNED_LOG, gain_if_dropped),
        (_SIGNED_LOG, lead_if_dropped),
    )
    return torch.cat([features, scene[:, None, :SHARED_FEATURES].expand(-1, streams, -1)], -1)
