"""What the controller and the gate see, in the order of the tables in `model/constants.py`."""

from typing import NamedTuple

from unfold.kernels.physics.links import INTERFERENCE, PRICE, RATE, SINR
from unfold.kernels.physics.objective import Metrics, Point
from unfold.kernels.physics.problem import Problem
from unfold.kernels.physics.structure import DIAGONAL, Structure
from unfold.kernels.simd.algebra import inner
from unfold.kernels.simd.compiling import routine, unrolled_routine
from unfold.kernels.simd.elementary import coarse_log, larger, signed_log, smaller
from unfold.kernels.simd.lanes import Real, add_product, dot, sqrt, squared, where, with_sign
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.model.constants import (
    COLUMN_FEATURES,
    HEADROOM_RANGE,
    MISS_FLOOR,
    OVERLAP_MARGIN,
    PROMISE_FLOOR,
    SHARE_FLOOR,
    SHARED_FEATURES,
    SQUARE_FLOOR,
    TINY,
)

_OWN_FEATURES = len(COLUMN_FEATURES)


class Last(NamedTuple):
    """Of the point before this one."""

    value: Real
    residual_square: Real
    predicted_gain: Real  # ⟨r, step⟩ there


@routine
def fill_scene_features(
    out: Matrix, problem: Problem, point: Point, metrics: Metrics, last: Last, step: Matrix
) -> None:
    per_user, per_multiplier = 1.0 / max(problem.users, 1), 1.0 / metrics.multiplier
    load = price = zero(out)
    for k in range(problem.users):
        load = add_product(
            load, point.weights[k] * point.links[PRICE, k], problem.channel_products[k, k].real
        )
        price += point.links[PRICE, k]
    residual, last_residual = metrics.residual_square + SQUARE_FLOOR, last.residual_square + SQUARE_FLOOR
    length, along = inner(step, step) + SQUARE_FLOOR, inner(point.residual, step)
    predicted, gain = abs(last.predicted_gain) + PROMISE_FLOOR, (metrics.value - last.value) * per_multiplier
    out[0] = point.weights[problem.users] * metrics.crlb * per_multiplier
    out[1] = coarse_log(1.0 + metrics.sum_rate * per_user)
    out[2] = coarse_log(1.0 + load * per_user * per_multiplier)
    out[3] = coarse_log(residual)
    out[4] = 1.0 if problem.per_antenna else 0.0
    out[5] = price * per_user
    out[6] = coarse_log(length)
    out[7] = coarse_log(residual / last_residual)
    out[8] = along / sqrt(residual * length)
    out[9] = last.predicted_gain / sqrt(last_residual * length)
    out[10] = signed_log((last.predicted_gain - along) / length)
    out[11] = coarse_log(predicted)
    out[12] = signed_log(where(abs(gain) > 1e6, with_sign(1e6, gain), gain) / predicted)


@routine
def fill_constraint_features(
    out: Matrix,
    problem: Problem,
    metrics: Metrics,
    multipliers: Matrix,
    slack: Matrix,
    unit: Real,
    headroom: Real,
) -> None:
    """Those that follow the scene's."""
    users, share = problem.users, unit / metrics.multiplier
    worst = total_slack = complementarity = total = none = zero(out)
    for row in range(users + 1):
        worst = larger(-slack[row], worst)
        total_slack += slack[row] if row < users else none
        complementarity = add_product(complementarity, multipliers[row], abs(slack[row]))
        total += multipliers[row]
    out[13] = coarse_log(metrics.multiplier / unit)
    out[14] = coarse_log(smaller(larger(headroom - 1.0, none + HEADROOM_RANGE[0]), none + HEADROOM_RANGE[1]))
    out[15] = coarse_log(worst + MISS_FLOOR)
    out[16] = signed_log(total_slack / max(users, 1))
    out[17] = coarse_log(complementarity * share + MISS_FLOOR)
    out[18] = coarse_log(total * share + MISS_FLOOR)
    out[19] = multipliers[users] * share
    out[20] = signed_log(100.0 * slack[users])
    out[21] = 1.0 - problem.weights[users] * metrics.crlb / unit


@unrolled_routine
def _gain_if_dropped(inverse: Matrix, links: Matrix, priorities: Matrix, user: int, power: Real) -> Real:
    """A zero-forcing estimate of how the sum rate would change without this user."""
    own, gain = abs(inverse[user, user].real), -priorities[user] * links[RATE, user]
    for k in range(inverse.rows):
        if k != user:
            overlap = (inverse[user, k] * inverse[k, user]).real / (own * abs(inverse[k, k].real) + TINY)
            overlap = where(overlap > 1.0, 1.0, where(overlap > 0.0, overlap, 0.0))
            freed = overlap / sqrt(1.0 + OVERLAP_MARGIN - overlap) + power
            gain = add_product(gain, priorities[k] * links[PRICE, k], freed)
    return gain


@unrolled_routine
def fill_column_features(
    out: Matrix,
    problem: Problem,
    point: Point,
    metrics: Metrics,
    structure: Structure,
    priorities: Matrix,
    scene: Matrix,
) -> None:
    """A row for each stream. A sensing column looks like a user with no channel."""
    links, mean_rate = point.links, metrics.sum_rate * (1.0 / max(problem.users, 1))
    first = second = zero(out)  # The two largest gains if dropped, or zero.
    for j in range(problem.streams):
        power = radial = leakage = rate = weight = wanted = channel_gain = dependence = gain = zero(out)
        interference = zero(out) + 1.0
        for i in range(point.beams.rows):
            power += squared(point.beams[i, j])
            radial += dot(point.beams[i, j], point.residual[i, j])
        for k in range(problem.users):
            if k != j:
                leakage = add_product(
                    leakage, point.weights[k] * links[PRICE, k], squared(point.projections[k, j])
                )
        power += SHARE_FLOOR
        if j < problem.users:
            rate, interference, weight = links[RATE, j], links[INTERFERENCE, j], point.weights[j]
            wanted, channel_gain = links[SINR, j] * interference, problem.channel_products[j, j].real
            dependence = abs(structure.inverse[j, j].real) * structure.factors[DIAGONAL, j] - 1.0
            gain = _gain_if_dropped(structure.inverse, links, priorities, j, power)
            second = where(gain > first, first, where(gain > second, gain, second))
            first = where(gain > first, gain, first)
        worth, radial = 1.0 / (metrics.multiplier * power), radial / power
        out[j, 0] = coarse_log(problem.streams * power)
        out[j, 1] = coarse_log(1.0 + rate)
        out[j, 2] = signed_log(rate - mean_rate)
        out[j, 3] = signed_log(radial)
        out[j, 4] = wanted / (channel_gain * power + TINY)
        out[j, 5] = coarse_log(1.0 + channel_gain)
        out[j, 6] = coarse_log(1.0 + worth * weight * rate)
        out[j, 7] = coarse_log(interference)
        out[j, 8] = coarse_log(1.0 + worth * leakage)
        out[j, 9] = signed_log(1.0 + radial + worth * (leakage - weight * wanted / (interference + wanted)))
        out[j, 10] = signed_log(dependence)
        out[j, 11], out[j, 12] = signed_log(gain), gain
        for index in range(SHARED_FEATURES):
            out[j, _OWN_FEATURES + index] = scene[index]
    for j in range(problem.users):
        out[j, 12] = signed_log(out[j, 12] - where(out[j, 12] < first, first, second))
