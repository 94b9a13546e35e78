"""What the general layer needs of a metric before its first step, in the kernels and in PyTorch alike."""

import math

import numpy as np

from unfold.errors import InputError
from unfold.model.constants import LEAST_SLOPE
from unfold.model.sensing_cost import LinearCost, SensingCost
from unfold.scene.scene import Scene, batch_values

_SLOPE_RANGE = 1e60
"""The layers multiply up to four slopes, and the product must neither overflow nor vanish."""


def metric_start(scenes: Scene, cost: SensingCost | None, streams: int) -> tuple[np.ndarray, ...]:
    """The vectors [scenes, antennas, any] where sensing streams start, values, and a floor under ‖Q·W‖.

    A linear cost has its own vectors and values. A function has no values, and fixed random vectors that are
    turned toward its gains. The floor [scenes] is a share of ‖Q·W‖ at equal power in all directions. The
    CRLB needs none of these.
    """
    count, antennas, power = len(scenes), scenes.antennas, batch_values(scenes, "power")
    if cost is None:
        return np.empty((count, antennas, 0), complex), np.empty((count, 0)), np.zeros(count)
    if isinstance(cost, LinearCost):
        vectors, values = np.array(cost.vectors), np.array(cost.values)
        slope = values * np.vecdot(vectors.mT, vectors.mT).real
        _require_range(cost, power * np.abs(slope).max(axis=1, initial=0))
        size = np.linalg.norm(slope, axis=1)
    else:
        value, slope = cost.value_and_slope(power[:, None, None] / antennas * np.eye(antennas, dtype=complex))
        if not (finite := np.isfinite(slope).all(axis=(1, 2)) & ~np.isnan(value)).all():
            slope = np.where(finite[:, None, None], slope, 0)
        _require_range(cost, power * np.abs(slope).max(axis=(1, 2)))
        size = np.linalg.norm(slope, axis=(1, 2))
        turn = np.eye(antennas) + slope / np.where(size > 0, size, 1)[:, None, None]
        seeds = np.random.default_rng(0).standard_normal((antennas, 2 * streams)).view(complex)
        vectors, values = np.ascontiguousarray(turn @ (turn @ (turn @ seeds))), np.empty((count, 0))
    return vectors, values, LEAST_SLOPE * (power * size / math.sqrt(antennas))


def _require_range(cost: SensingCost, change: np.ndarray) -> None:
    """`change` [scenes] is how far the whole power moves the cost, to the first order."""
    if (outside := (change > _SLOPE_RANGE) | ((change > 0) & (change < 1 / _SLOPE_RANGE))).any():
        raise InputError(
            f"metric {cost.name}: its slope times the power is {change[outside][0]:.3g}, expected "
            f"{1 / _SLOPE_RANGE:g} to {_SLOPE_RANGE:g}; give the cost in another unit"
        )
