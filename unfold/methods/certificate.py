"""`certify`: a lower bound on the sensing cost of every beamformer within the floors and limits.

Take any W, with its cost c, its covariance R and Q = −∂cost/∂R. A convex cost lies above its tangent, so any
other R′ costs at least c + tr(Q·R) − tr(Q·R′). For the CRLB, Cauchy-Schwarz gives the larger c²/tr(Q·R′).
Both need a ceiling on tr(Q·R′), which Lagrange duality gives for any multipliers q ≥ 0 of the floors and
d ≥ 0 of the limits. At unit power and noise, with B = Q − Σ d_s·D_s − Σ q_k·(h_k·h_kᴴ + E_k), it is

    Σ d_s·P_s − Σ q_k + max(0, λmax(B), max_k λmax(B + q_k·(1 + 1/γ_k)·h_k·h_kᴴ)).

The best multipliers and an optimal W give the optimum itself.
"""

from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.methods.compiled import sinr_headroom
from unfold.methods.dual_program import Multipliers, best_multipliers
from unfold.model.beam_costs import WorstGainCost
from unfold.model.constants import MET
from unfold.model.feasible_set import (
    FeasibleSet,
    deviation_count,
    exact_channels_set,
    feasible_set,
    has_error_or_stations,
    reduced_dimensions,
)
from unfold.model.fisher import fisher_adjoint, fisher_matrix, invert_fisher, isotropic_fisher
from unfold.model.metrics import ALLOWED_MISS, user_links
from unfold.model.options import checked_beamformer
from unfold.model.power import unit_power
from unfold.model.reduced import Matrices, reduced_blocks, variance_weights
from unfold.model.sensing_cost import LinearCost, Metric, SensingCost, cost_of, with_cost, with_metric
from unfold.scene.scene import Scene, batch_values

MOST_TERMS = 4096
"""The rank-one terms of B, K·(1 + R) and one for each dimension. The dual program holds their Gram matrix."""

_BLOCK_ENTRIES = 2**18
"""Of the largest array of one block of scenes."""
_ROUNDING = 16 * np.finfo(float).eps
"""Of a sum or an eigenvalue, against the size of its terms. The bound gives way by this much."""
_SLOPE_ERROR = 1e-11
"""The error that is allowed for in a metric's Q, against its norm."""
_FULL_POWER_MISS = 1e-4
"""Under `full_power`, a result with the status OK may leave this share of a limit unused."""
_FAINT = 1e-100
"""A user with a smaller SINR has no usable normal, and gets no multiplier."""
_RIDGE = 1e-13
"""On the normals' Gram matrix at a unit diagonal. They are dependent when the floors leave no headroom."""


def certify(scenes: Scene, beamformer: Any, metric: Metric | None = None) -> np.ndarray:
    """A proven lower bound on the sensing cost of every beamformer within the floors and power limits.

    beamformer: [B, Nt, streams]. Any gives a true bound, for any number of streams, and one with the least
    cost gives a tight one. So `solution.sensing_cost − bound` is the most that a solution can lie above the
    global optimum. `metric` is the CRLB by default, and must have `convex = True`.

    Returns [B]: ∞ where the floors cannot be met. Otherwise, where the beamformer's own cost is not finite,
    it is 0 for the CRLB and −∞ for another metric. Neither the rates' weights nor a ceiling play a part.

    >>> import unfold
    >>> scenes = unfold.draw_scenes(3, seed=1, comm_weight=0, min_sinr="5dB")
    >>> solution = unfold.solve(scenes, tolerance=1e-6)
    >>> (solution.crlb / unfold.certify(scenes, solution.beamformer) - 1 < 1e-3).tolist()
    [True, True, True]
    """
    scenes = with_metric(scenes, metric)
    beamformer, block = checked_beamformer("beamformer", scenes, beamformer), _block_size(scenes)
    require_provable(scenes)
    bound = np.concatenate(
        [
            _lower_bound(scenes[first : first + block], beamformer[first : first + block])
            for first in range(0, len(scenes), block)
        ]
    )
    if batch_values(scenes, "min_sinr").any():
        bound[sinr_headroom(with_cost(scenes, None)[:]) < 1 - MET] = np.inf
    return bound[0] if scenes.is_single else bound


def require_provable(scenes: Scene) -> None:
    """Refuse scenes, with the cost that they carry, of which `certify` can prove nothing."""
    if scenes.max_outage is not None:
        raise InputError(
            "max_outage: certify cannot honour it, since floors on a probability are not convex; "
            "expected scenes.replace(max_outage=None)"
        )
    if (cost := cost_of(scenes)) and not cost.convex:
        raise InputError(
            f"metric {cost.name}: it is not marked as convex, and certify proves nothing of other costs; "
            "set metric.convex = True only if its cost is convex in the covariance"
        )
    if (terms := _terms(scenes)) > MOST_TERMS:
        raise InputError(
            f"certify: found {scenes.users} users with {deviation_count(scenes)} deviations each on "
            f"{scenes.antennas} antennas, which makes {terms} terms in the proof; the limit is {MOST_TERMS}"
        )


def _terms(scenes: Scene) -> int:
    return scenes.users * (1 + deviation_count(scenes)) + reduced_dimensions(scenes)


def _block_size(scenes: Scene) -> int:
    terms = _terms(scenes)
    return max(_BLOCK_ENTRIES // (terms * max(terms, scenes.antennas)), 1)


def _lower_bound(scenes: Scene, beamformer: np.ndarray) -> np.ndarray:
    if cost := cost_of(scenes):
        return _convex_bound(scenes, cost, beamformer)
    return np.concatenate([_crlb_bound(*block) for block in reduced_blocks(scenes, beamformer)])


def _convex_bound(scenes: Scene, cost: SensingCost, beamformer: np.ndarray) -> np.ndarray:
    """c + tr(Q·R) − max tr(Q·R′). The first two cancel for a linear cost, and for each piece of a worst gain.

    So for those the bound is the optimum, whatever the beamformer.
    """
    feasible, intercept, pieces = feasible_set(scenes), np.zeros(len(scenes)), None
    if isinstance(cost, LinearCost):
        vectors = feasible.basis.conj().mT @ cost.vectors
        slope = (vectors * cost.values[:, None]) @ vectors.conj().mT
    elif isinstance(cost, WorstGainCost):
        pieces = feasible.basis.conj().mT @ cost.steering
        slope = np.zeros((len(scenes), pieces.shape[1], pieces.shape[1]))
    else:
        intercept, slope = _tangent(cost, beamformer @ beamformer.conj().mT)
    ceiling = _best_ceiling(feasible, slope, pieces)
    # No tr(Q·R′) is below −‖Q‖, so a lower ceiling proves that no beamformer is within the constraints.
    impossible = ceiling < -1.5 * np.linalg.norm(slope, axis=(1, 2))
    return np.where(impossible, np.inf, intercept - scenes.power * ceiling)


def _tangent(cost: SensingCost, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """c + tr(Q·R), rounded down, and Q. Where either is not finite they are −∞ and 0."""
    value, slope = cost.value_and_slope(covariance)
    finite = np.isfinite(value) & np.isfinite(slope).all(axis=(1, 2))
    value, slope = np.where(finite, value, 0), np.where(finite[:, None, None], slope, 0)
    error = _SLOPE_ERROR * np.linalg.norm(slope, axis=(1, 2)) * np.linalg.norm(covariance, axis=(1, 2))
    intercept = (
        value + np.sum(slope.conj() * covariance, axis=(1, 2)).real - _ROUNDING * np.abs(value) - error
    )
    return np.where(finite, intercept, -np.inf), slope


def _crlb_bound(scenes: Scene, matrices: Matrices, beams: np.ndarray) -> np.ndarray:
    """c²/max tr(Q·R′), with Q divided by c. It does not depend on the scale of the beams."""
    beams = unit_power(beams) * beams.any(axis=(1, 2), keepdims=True)
    inverse = invert_fisher(fisher_matrix(matrices, beams), scenes.reflection).matrix
    weighted = inverse * variance_weights(scenes)[:, None]
    crlb = np.trace(weighted, axis1=1, axis2=2)
    sensitivity = weighted / np.where(crlb > 0, crlb, 1)[:, None, None] @ inverse
    slope = fisher_adjoint(matrices, sensitivity)
    if has_error_or_stations(scenes):
        feasible = feasible_set(scenes)
        turn = feasible.basis.conj().mT @ matrices.basis
        ceiling = _best_ceiling(feasible, turn @ slope @ turn.conj().mT)
    else:
        ceiling = _fitted_ceiling(exact_channels_set(scenes, matrices.basis, matrices.channels), slope, beams)
    # Where F is badly conditioned, Q is a small difference of large terms.
    sizes = np.sqrt(np.diagonal(isotropic_fisher(matrices), axis1=1, axis2=2).clip(0))
    ceiling += _ROUNDING * np.einsum("si,sij,sj->s", sizes, np.abs(sensitivity), sizes)
    # Q ⪰ 0, so a ceiling below 0 proves that no beamformer meets the floors.
    return np.divide(crlb, ceiling, out=np.where(ceiling < 0, np.inf, 0), where=ceiling > 0)


def _best_ceiling(feasible: FeasibleSet, slope: np.ndarray, pieces: np.ndarray | None = None) -> np.ndarray:
    """The ceiling on tr(Q·R′) with the dual program's multipliers. With `pieces`, Q is their best mixture."""
    feasible = feasible._replace(floors=feasible.floors * (1 - ALLOWED_MISS))
    pieces = slope[..., :0] if pieces is None else pieces
    multipliers = best_multipliers(feasible, slope, pieces)
    slope = slope + (pieces * multipliers.mixture[:, None]) @ pieces.conj().mT
    return _ceiling(feasible, slope, multipliers) + _SLOPE_ERROR * np.linalg.norm(slope, axis=(1, 2))


def _fitted_ceiling(feasible: FeasibleSet, slope: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """The ceiling for the CRLB with exact channels and one limit: the lower of those with fitted q and none.

    There d is not needed, and a fit of q to the stationarity of W is as tight as the dual program at the
    optimum, in a small share of its time.
    """
    feasible = feasible._replace(floors=feasible.floors * (1 - ALLOWED_MISS))
    ceiling = _largest_eigenvalue(slope)
    if not feasible.floors.any():
        return ceiling
    floors = _fitted_multipliers(feasible.channels, feasible.floors, beams, slope @ beams - beams)
    multipliers = Multipliers(floors, np.zeros((len(slope), 1)), np.zeros((len(slope), 0)))
    return np.minimum(ceiling, _ceiling(feasible, slope, multipliers))


def _fitted_multipliers(
    channels: np.ndarray, floors: np.ndarray, beams: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """q_k = ν_k/I_k, for the ν ≥ 0 with the least ‖slope + Σ ν_k·n_k‖² + Σ |ln(SINR_k/γ_k)|·ν_k².

    The normal of ln SINR_k is n_k = h_k·y_k − W/I_k, where y_k has 1/conj(G_kk) in column k and
    −G_kj/I_k elsewhere. Only the normals' inner products are formed. Returns [scenes, users].
    """
    links = user_links(channels, beams)
    active = (floors > 0) & (links.sinr > _FAINT)
    per_interference = active / links.interference
    own = active / np.where(active, links.wanted, 1).conj()
    rows = own[..., None] * np.eye(*links.leaked.shape[1:]) - links.leaked * per_interference[..., None]
    gram = ((channels.conj().mT @ channels) * (rows.conj() @ rows.mT)).real
    slack = np.abs(np.log(np.divide(links.sinr, floors, out=np.full(floors.shape, np.e), where=active)))
    gram += slack[:, None] * np.eye(floors.shape[1])
    scale = np.diagonal(gram, axis1=1, axis2=2) ** -0.5
    gram -= per_interference[:, :, None] * per_interference[:, None]
    along = np.sum(rows.conj() * (channels.conj().mT @ slope), axis=-1).real
    scaled = _least_nonnegative(gram * scale[:, :, None] * scale[:, None], along * scale)
    return scaled * scale * per_interference


def _least_nonnegative(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The x ≥ 0 with the least xᵀ·gram·x + 2·linearᵀ·x. gram: [scenes, size, size]."""
    from scipy.optimize import nnls  # Slow to import.

    values, vectors = np.linalg.eigh(gram)
    roots = np.sqrt(np.maximum(values, _RIDGE))
    factors, targets = roots[..., None] * vectors.mT, -(linear[:, None] @ vectors)[:, 0] / roots
    limit = 100 * linear.shape[1]
    return np.array([nnls(*system, maxiter=limit)[0] for system in zip(factors, targets, strict=True)])


def _ceiling(feasible: FeasibleSet, slope: np.ndarray, multipliers: Multipliers) -> np.ndarray:
    """The module's ceiling on tr(Q·R′), rounded upward. Under `full_power`, d may have any sign.

    It also holds for a beamformer that misses a limit by as much as a result may. Returns [scenes].
    """
    prices, limits, channels = multipliers.floors, multipliers.limits, feasible.channels
    spread = (np.sqrt(prices)[..., None, None] * feasible.deviations).swapaxes(1, 2)
    spread = spread.reshape(*spread.shape[:2], spread.shape[2] * spread.shape[3])
    diagonal = limits @ feasible.members + np.vecdot(prices, feasible.white)[:, None]
    common = slope - spread @ spread.conj().mT - diagonal[:, None] * np.eye(slope.shape[-1])
    rewards = np.divide(prices, feasible.floors, out=np.zeros_like(prices), where=feasible.floors > 0)
    # A user's matrix is at least B, which is therefore needed only without users.
    largest = np.zeros(len(slope)) if prices.size else _largest_eigenvalue(common).clip(0)
    for own in np.eye(prices.shape[1], dtype=bool):
        heard = (channels * np.where(own, rewards, -prices)[:, None]) @ channels.conj().mT
        largest = np.maximum(largest, _largest_eigenvalue(common + heard))
    budget = (limits + np.maximum(ALLOWED_MISS * limits, -_FULL_POWER_MISS * limits)) @ feasible.shares
    terms = np.vecdot(prices + rewards, np.linalg.norm(channels, axis=1) ** 2 + feasible.white + 1)
    terms += np.linalg.norm(spread, axis=(1, 2)) ** 2 + np.abs(limits).max(axis=1)
    return budget - prices.sum(axis=1) + largest + _ROUNDING * terms


def _largest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """Rounded upward."""
    values = np.linalg.eigvalsh(matrices)
    return values[:, -1] + _ROUNDING * np.abs(values).max(axis=1)
