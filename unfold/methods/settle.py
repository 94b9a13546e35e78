"""Make the floors and the ceiling hold, or find that they cannot, whatever a method has left."""

from dataclasses import replace

import numpy as np

from unfold.kernels.solvers import lbfgs
from unfold.kernels.solvers.measure import measure
from unfold.methods.improve import merge, overwrite, select
from unfold.model.metrics import ALLOWED_MISS
from unfold.model.power import at_full_power
from unfold.model.request import Request
from unfold.scene.scene import Scene, batch_values, is_constrained
from unfold.scene.solution import Solution, Status

_TOLERANCE = 1e-3
"""Where the caller has set none. The gap that is left is below the network's own."""
_PROOF_TOLERANCE = 1e-7
"""Of the least CRLB, on which the verdict INFEASIBLE rests."""
_ITERATIONS = 5000
_MIXTURES = 24
"""Starts that are tried before a ceiling that more streams would meet is called too low."""


def settle(scenes: Scene, request: Request, best: Solution, budget: int) -> None:
    """Hand the scenes of `best` that miss a constraint to the exact solver, whatever `request` caps.

    With a `budget` of iterations, those with a constraint that are far from stationary go there too.
    """
    if not best.status.any():
        return
    request = replace(request, sensing_streams=best.beamformer.shape[-1] - scenes.users)  # sdr picks its own.
    exact = replace(request, tolerance=request.tolerance or _TOLERANCE, max_iterations=_ITERATIONS)
    _leave_singular_starts(scenes, replace(exact, max_iterations=request.max_iterations), best)
    if budget > 0:
        far = np.flatnonzero((best.status == Status.NOT_CONVERGED) & is_constrained(scenes))
        if len(far):
            merge(best, far, _continued(scenes[far], replace(exact, max_iterations=budget), best, far))
    if not len(unmet := np.flatnonzero(best.status == Status.INFEASIBLE)):
        return
    found = _continued(scenes[unmet], exact, best, unmet)
    overwrite(best, unmet, found, np.ones(len(unmet), bool))
    floors_hold = (found.sinr >= batch_values(scenes, "min_sinr")[unmet] * (1 - ALLOWED_MISS)).all(axis=1)
    if len(above := unmet[(found.status == Status.INFEASIBLE) & floors_hold]):
        _from_least_crlb(scenes[above], exact, best, above)


def _continued(scenes: Scene, exact: Request, best: Solution, index: np.ndarray) -> Solution:
    """The exact solver from best[index]. Where the caller set no tolerance, the network's rule judges it."""
    found = lbfgs.solve_block(scenes, replace(exact, start=best.beamformer[index], revive=False))
    if exact.judge and len(short := np.flatnonzero(found.status == Status.NOT_CONVERGED)):
        found.status[short] = measure(
            scenes[short], found.beamformer[short], replace(exact, tolerance=None)
        ).status
    return found


def _seeded_matrices(count: int, rows: int, columns: int) -> np.ndarray:
    """Complex Gaussian, and the same for every scene, whose result must not depend on its batch."""
    return np.random.default_rng(0).standard_normal((count, rows, 2 * columns)).view(complex)


def _leave_singular_starts(scenes: Scene, exact: Request, best: Solution) -> None:
    """Users with floors and one channel get parallel beams, where F may be singular and has no gradient."""
    if not len(index := np.flatnonzero((best.status == Status.UNIDENTIFIABLE) & is_constrained(scenes))):
        return
    start = _seeded_matrices(1, *best.beamformer.shape[1:]).repeat(len(index), axis=0)
    tried = measure(scenes[index], at_full_power(scenes[index], start, False), exact)
    if len(regular := np.flatnonzero(np.isfinite(tried.crlb))):
        merge(best, index[regular], _continued(scenes[index[regular]], exact, tried, regular))


def _from_least_crlb(scenes: Scene, exact: Request, best: Solution, index: np.ndarray) -> None:
    """If the least CRLB under the floors is above the ceiling, it is the answer; otherwise it is a start."""
    sensing = scenes.replace(comm_weight=0, sensing_weight=1, max_crlb=None)
    least = lbfgs.solve_block(sensing, replace(exact, tolerance=_PROOF_TOLERANCE))
    from_last = replace(exact, tolerance=_PROOF_TOLERANCE, start=best.beamformer[index])
    merge(least, np.arange(len(index)), lbfgs.solve_block(sensing, from_last))
    _escape_local_minima(sensing, batch_values(scenes, "max_crlb"), from_last, least)
    nearest = measure(scenes, least.beamformer, exact)
    nearest.iterations += least.iterations
    overwrite(best, index, nearest, np.ones(len(index), bool))
    if len(met := np.flatnonzero(nearest.status != Status.INFEASIBLE)):
        merge(best, index[met], _continued(scenes[met], exact, select(nearest, met), np.arange(len(met))))


def _escape_local_minima(sensing: Scene, ceiling: np.ndarray, request: Request, least: Solution) -> None:
    """Lower `least` where it is above a ceiling that more streams would meet.

    With few streams the CRLB has local minima, and with many the problem is convex in the covariances. So
    the starts are seeded random mixtures of the columns of an optimum with many streams.
    """
    if not len(index := np.flatnonzero(least.crlb > ceiling)):
        return
    more = replace(request, sensing_streams=request.sensing_streams + 2 * sensing.targets, start=None)
    wide = lbfgs.solve_block(sensing[index], more)
    for mixture in _seeded_matrices(_MIXTURES, wide.beamformer.shape[-1], least.beamformer.shape[-1]):
        if not (hopeful := (wide.crlb < ceiling[index]) & (least.crlb[index] > ceiling[index])).any():
            break
        start = wide.beamformer[hopeful] @ mixture
        merge(
            least, index[hopeful], lbfgs.solve_block(sensing[index[hopeful]], replace(request, start=start))
        )
