"""`certify`: a lower bound on the CRLB of every beamformer that meets the floors, by Lagrange duality.

Take any W, with its crlb c and its Q. By Cauchy-Schwarz, any other W′ has a CRLB of at least
c²/tr(Q·W′W′ᴴ). Adding each floor with a multiplier q_k ≥ 0 bounds that trace, under ‖W′‖ ≤ 1, by

    max_k λmax(Q + (q_k/γ_k)·h_k·h_kᴴ − Σ_{j≠k} q_j·h_j·h_jᴴ) − Σ q_k.

Any q gives a true bound. The multipliers of an optimal W give the optimum itself.
"""

from typing import Any

import numpy as np

from unfold.methods.compiled import sinr_headroom
from unfold.model.constants import MET
from unfold.model.fisher import fisher_adjoint, fisher_matrix, invert_fisher, isotropic_fisher
from unfold.model.metrics import ALLOWED_MISS, user_links
from unfold.model.options import checked_beamformer
from unfold.model.power import unit_power
from unfold.model.reduced import Matrices, reduced_blocks, variance_weights
from unfold.scene.scene import Scene, batch_values, require_scenes

_ROUNDING = 16 * np.finfo(float).eps
"""Of a sum or an eigenvalue, against the size of its terms. The bound gives way by this much."""
_FAINT = 1e-100
"""A user with a smaller SINR has no usable normal, and gets no multiplier."""
_RIDGE = 1e-13
"""On the normals' Gram matrix at a unit diagonal. They are dependent when the floors leave no headroom."""


def certify(scenes: Scene, beamformer: Any) -> np.ndarray:
    """A proven lower bound on the `crlb` of every beamformer that meets the floors, with any streams.

    beamformer: [B, Nt, streams]. Any gives a true bound, and one with the least CRLB gives a tight one,
    so `solution.crlb / bound − 1` is the most that a solution can lie above the global optimum.
    Returns [B]: ∞ where the floors cannot be met, and else 0 where the beamformer's F is singular.
    Neither the rates' weights nor `max_crlb` play a part.

    >>> import unfold
    >>> scenes = unfold.draw_scenes(3, seed=1, comm_weight=0, min_sinr="5dB")
    >>> solution = unfold.solve(scenes, tolerance=1e-6)
    >>> (solution.crlb / unfold.certify(scenes, solution.beamformer) - 1 < 1e-3).tolist()
    [True, True, True]
    """
    require_scenes(scenes)
    beamformer = checked_beamformer("beamformer", scenes, beamformer)
    bound = np.concatenate([_lower_bound(*block) for block in reduced_blocks(scenes, beamformer)])
    if batch_values(scenes, "min_sinr").any():
        bound[sinr_headroom(scenes[:]) < 1 - MET] = np.inf
    return bound[0] if scenes.is_single else bound


def _lower_bound(scenes: Scene, matrices: Matrices, beams: np.ndarray) -> np.ndarray:
    """The better of the bounds with the floors' multipliers and with none. Q and q are divided by c."""
    beams = unit_power(beams) * beams.any(axis=(1, 2), keepdims=True)
    inverse = invert_fisher(fisher_matrix(matrices, beams), scenes.reflection).matrix
    weighted = inverse * variance_weights(scenes)[:, None]
    crlb = np.trace(weighted, axis1=1, axis2=2)
    sensitivity = weighted / np.where(crlb > 0, crlb, 1)[:, None, None] @ inverse
    quadratic = fisher_adjoint(matrices, sensitivity)
    floors = batch_values(scenes, "min_sinr") * (1 - ALLOWED_MISS)
    reach = _largest_eigenvalue(quadratic)
    if floors.any():
        multipliers = _multipliers(matrices.channels, floors, beams, quadratic @ beams - beams)
        reach = np.minimum(reach, _reach_under_floors(matrices.channels, floors, multipliers, quadratic))
    # Where F is badly conditioned, Q is a small difference of large terms.
    sizes = np.sqrt(np.diagonal(isotropic_fisher(matrices), axis1=1, axis2=2).clip(0))
    reach += _ROUNDING * np.einsum("si,sij,sj->s", sizes, np.abs(sensitivity), sizes)
    # A reach of 0 or less proves that no beamformer meets the floors.
    return np.divide(crlb, reach, out=np.where(crlb > 0, np.inf, 0), where=reach > 0)


def _multipliers(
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


def _reach_under_floors(
    channels: np.ndarray, floors: np.ndarray, multipliers: np.ndarray, quadratic: np.ndarray
) -> np.ndarray:
    """The module's bound on tr(Q·W′W′ᴴ). Returns [scenes]."""
    rewards = np.divide(multipliers, floors, out=np.zeros_like(multipliers), where=floors > 0)
    largest = np.zeros(len(floors))
    for own in np.eye(floors.shape[1], dtype=bool):
        prices = np.where(own, rewards, -multipliers)
        heard = (channels * prices[:, None]) @ channels.conj().mT
        largest = np.maximum(largest, _largest_eigenvalue(quadratic + heard))
    return largest - multipliers.sum(axis=1)


def _largest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """Rounded upward."""
    values = np.linalg.eigvalsh(matrices)
    return values[:, -1] + _ROUNDING * np.abs(values).max(axis=1)
