"""What the general layer needs of a metric before its first step, in the kernels and in PyTorch alike."""

import math

import numpy as np

from unfold.model.constants import LEAST_SLOPE
from unfold.model.sensing_cost import LinearCost, SensingCost
from unfold.scene.scene import Scene, batch_values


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
        size = np.linalg.norm(values * np.vecdot(vectors.mT, vectors.mT).real, axis=1)
    else:
        value, slope = cost.value_and_slope(power[:, None, None] / antennas * np.eye(antennas, dtype=complex))
        if not (finite := np.isfinite(slope).all(axis=(1, 2)) & ~np.isnan(value)).all():
            slope = np.where(finite[:, None, None], slope, 0)
        size = np.linalg.norm(slope, axis=(1, 2))
        turn = np.eye(antennas) + slope / np.where(size > 0, size, 1)[:, None, None]
        seeds = np.random.default_rng(0).standard_normal((antennas, 2 * streams)).view(complex)
        vectors, values = np.ascontiguousarray(turn @ (turn @ (turn @ seeds))), np.empty((count, 0))
    return vectors, values, LEAST_SLOPE * (power * size / math.sqrt(antennas))
