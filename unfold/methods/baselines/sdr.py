"""The least CRLB under SINR floors, by semidefinite relaxation (Liu et al., IEEE TSP 2022).

Each user with a floor gets a covariance R_k in place of w_k·w_kᴴ, and sensing gets one more. F is linear
in their sum Rx, so the problem is convex. The relaxation is tight: w_k = R_k·h_k/√(h_kᴴ·R_k·h_k) keeps every
SINR, and the sensing streams take what is left of Rx.

In the reduced form Rx has the K + 3M dimensions of the channels, steering vectors and derivatives, and
each R_k only the K that users hear.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.methods.baselines.covariances import (
    matrix_root,
    require_cvxpy,
    stacked,
    whitened_forms,
    with_each_stream_count,
    without_empty_streams,
)
from unfold.methods.baselines.start import first_point
from unfold.methods.compiled import LBFGS
from unfold.model.fisher import fisher_matrix, invert_fisher, isotropic_fisher
from unfold.model.options import Options
from unfold.model.power import in_watts, unit_power
from unfold.model.reduced import Matrices, scene_matrices, unknown_coordinates, variance_weights
from unfold.scene.scene import Scene, batch_values
from unfold.scene.solution import Solution, Status

if TYPE_CHECKING:
    from unfold.methods.baselines.sdr_program import Covariances

MAX_ITERATIONS = 200
"""Clarabel's own default."""
MOST_USERS = 20
MOST_DIMENSIONS = 40
"""Clarabel's time grows with the sixth power of a covariance's size."""

_STREAM_WORTH = 1e-7
"""A sensing stream is kept if the CRLB would be higher by this share without it."""
_AGREEMENT = 1e-4
"""A beamformer whose CRLB exceeds the program's optimum by a larger share has not converged."""
_NOISE = 1e-5
"""Amplitudes below this are the solver's error, whose covariances hold to about its square."""


class Relaxed(NamedTuple):
    """A scene's answer before its floors are made exact."""

    beams: np.ndarray  # [antennas, streams], at unit norm
    iterations: int
    optimum: float  # the program's least CRLB, or 0 where it found none


def dimensions_of(scenes: Scene) -> int:
    """The size of Rx in the reduced form."""
    return min(scenes.antennas, scenes.users + (1 + len(unknown_coordinates(scenes))) * scenes.targets)


def check(scenes: Scene) -> None:
    """Refuse to start without CVXPY, or on a program too large to finish."""
    require_cvxpy("sdr")
    users = np.count_nonzero(batch_values(scenes, "min_sinr"), axis=1).max()
    if users > MOST_USERS or dimensions_of(scenes) > MOST_DIMENSIONS or scenes.targets > MOST_DIMENSIONS // 4:
        raise InputError(
            f"method sdr: found {users} users with a floor, {scenes.targets} targets and "
            f"{dimensions_of(scenes)} dimensions, expected at most {MOST_USERS}, {MOST_DIMENSIONS // 4} and "
            f"{MOST_DIMENSIONS}; its semidefinite program would be too large, and lbfgs has no such limit"
        )


def solve_block(scenes: Scene, options: Options) -> Solution:
    """Each scene's relaxation. The solver meets the floors only to its tolerance, so they are restored."""
    beams, iterations, optima = zip(*(relax(scene, options.max_iterations) for scene in scenes), strict=True)
    start = in_watts(scenes, stacked(list(beams)))
    restoring = Options(start.shape[-1] - scenes.users, start=start, reseed=False)
    solution = LBFGS(scenes[:], restoring)
    short = (solution.status == Status.OK) & ~(solution.crlb <= np.array(optima) * (1 + _AGREEMENT))
    solution.status[short] = Status.NOT_CONVERGED
    solution.iterations += iterations
    return solution


def relax(scene: Scene, max_iterations: int = MAX_ITERATIONS, reduce: bool = True) -> Relaxed:
    """Solve one scene's program. Without `reduce` it is the published one: every covariance is Nt × Nt.

    Where the program has no solution, the beams are those with which the iterative baselines begin.
    """
    from unfold.methods.baselines.sdr_program import solve_program  # CVXPY is optional, and slow to import.

    scene = scene[:]
    matrices, floors = scene_matrices(scene, reduce), batch_values(scene, "min_sinr")[0]
    # Without a weight on any variance every beamformer is optimal, and any cost will do.
    weights, fisher = variance_weights(scene)[0], isotropic_fisher(matrices) / matrices.basis.shape[-1]
    channels = matrices.channels[0, : scene.users if reduce else None, floors > 0].T
    gains = np.linalg.norm(channels, axis=0) ** 2
    found = None
    if weights.any() and invert_fisher(fisher, scene.reflection).regular[0] and (gains > 0).all():
        whitener, forms = whitened_forms(matrices, fisher[0])
        cost = (whitener * np.sqrt(weights))[:, weights > 0]
        size = np.linalg.norm(cost)
        found = solve_program(channels, floors[floors > 0], forms, cost / size, max_iterations)
    if found is None:
        return Relaxed(first_point(scene, max(0, scene.targets - scene.users))[1][0], 0, 0.0)
    columns = np.zeros((len(found.total), scene.users), dtype=complex)
    columns[:, floors > 0] = _user_columns(found, channels)
    sensing = matrix_root(found.total - columns @ columns.conj().T)
    beams = _fewest_streams(scene, matrices, unit_power(with_each_stream_count(columns, sensing)))
    return Relaxed(matrices.basis[0] @ beams, found.iterations, found.converged * found.value * size**2)


def _user_columns(found: "Covariances", channels: np.ndarray) -> np.ndarray:
    """w_k = R_k·h_k/√(h_kᴴ·R_k·h_k), continued into the dimensions that no user hears so that WWᴴ ⪯ Rx."""
    heard = np.zeros_like(channels)
    for user, (covariance, channel) in enumerate(zip(found.users, channels.T, strict=True)):
        root = matrix_root(covariance)
        heard[:, user] = root @ unit_power((root.conj().T @ channel)[:, None])[:, 0]
    root = matrix_root(found.total)
    unheard = root[len(heard) :] @ np.linalg.lstsq(root[: len(heard)], heard, rcond=_NOISE)[0]
    return np.vstack([heard, unheard])


def _fewest_streams(scene: Scene, matrices: Matrices, candidates: np.ndarray) -> np.ndarray:
    """The first of `candidates` [any, dimensions, streams] that is as good as the best."""
    inverse = invert_fisher(fisher_matrix(matrices, candidates), scene.reflection)
    weighted = np.diagonal(inverse.matrix, axis1=1, axis2=2) @ variance_weights(scene)[0]
    crlb = np.where(inverse.regular, weighted, np.inf)
    return without_empty_streams(candidates[np.argmax(crlb <= crlb.min() * (1 + _STREAM_WORTH))], scene.users)
