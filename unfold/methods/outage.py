"""Floors that a Gaussian channel error may break with a given probability.

The scenes are solved for working floors on the SINR with the error. Each user's working floor is then moved
by what its SINR's quantile misses of the true floor, or has to spare, and they are solved again from there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unfold.errors import InputError
from unfold.methods.compiled import measure
from unfold.methods.results import best_of, replaced
from unfold.model.metrics import ALLOWED_MISS
from unfold.model.options import Options
from unfold.model.outage import sinr_quantile
from unfold.model.power import within_limits
from unfold.scene.scene import Scene, batch_values, ceilings, with_unchecked
from unfold.scene.solution import Solution, Status

_LEAST_OUTAGE = 1e-12
_ROUNDS = 12
_FREE_ROUNDS = 3
"""After these a scene ends at its first result that meets the probability, and the margin begins to grow."""
_MARGIN = 3e-3
"""The share by which a round aims above the floors, since each quantile also moves with the other floors."""


def meet_outage(scenes: Scene, options: Options, solve: Callable[[Scene, Options], Solution]) -> Solution:
    """Any status but INFEASIBLE means that no floor is missed more often than `max_outage`."""
    if (least := batch_values(scenes, "max_outage").min(initial=1)) < _LEAST_OUTAGE:
        raise InputError(
            f"max_outage: found {least:.3g}, expected at least {_LEAST_OUTAGE:g}, the accuracy to which the "
            "probability is computed"
        )
    best = _move_floors(scenes[:], options, solve)
    if options.start is None:
        return best
    start = _judged_start(scenes[:], options.start, options)
    # A start that beats a converged result is as near the optimum.
    met = (start.status == Status.NOT_CONVERGED) & (best.status == Status.OK)
    return best_of(best, replace(start, status=np.where(met, Status.OK, start.status)))


def _judged_start(scenes: Scene, start: np.ndarray, options: Options) -> Solution:
    """A warm start within the limits. One without floors counts as INFEASIBLE: it has competed already."""
    if options.per_antenna:
        scenes = with_unchecked(scenes, stations=np.arange(scenes.antennas))
    start, floors = within_limits(scenes, start), batch_values(scenes, "min_sinr")
    found = measure(with_unchecked(scenes, max_outage=None), start, replace(options, per_antenna=False))
    floors_hold = (sinr_quantile(scenes, start) >= floors).all(axis=1) & floors.any(axis=1)
    return _with_outage_status(scenes, found, np.asarray(floors_hold))


def _move_floors(scenes: Scene, options: Options, solve: Callable[[Scene, Options], Solution]) -> Solution:
    index, best = np.arange(len(scenes)), None
    floors = working = batch_values(scenes, "min_sinr")
    for done in range(_ROUNDS):
        part = scenes[index]
        found = solve(with_unchecked(part, min_sinr=working, max_outage=None), options)
        quantile = sinr_quantile(part, found.beamformer)
        spare = np.divide(
            quantile, floors[index], out=np.full(quantile.shape, np.inf), where=floors[index] > 0
        )
        least, hopeless = spare.min(axis=1, initial=np.inf), found.status == Status.INFEASIBLE
        found = _with_outage_status(part, found, least >= 1)
        best = found if best is None else _keep_better(best, found, index)
        tight = (found.status != Status.INFEASIBLE) & (least < 1 + 3 * _MARGIN) & (done > 0)
        met = (best.status[index] != Status.INFEASIBLE) & (done + 1 >= _FREE_ROUNDS)
        given_up = hopeless & (done > 2 * _FREE_ROUNDS)
        without_floors, blocked = np.isinf(least), least == 0
        if not (going := ~(tight | met | given_up | without_floors | blocked)).any():
            break
        margin = _MARGIN * 2 ** max(done + 1 - _FREE_ROUNDS, 0)
        working = (found.sinr[going] / spare[going] * (1 + margin)).clip(max=1e30)
        start = np.where(found.beamformer[going].any(axis=(1, 2))[:, None, None], found.beamformer[going], 1)
        index, options = index[going], replace(options, start=start, search_rounds=0)
    assert best is not None
    return best


def _keep_better(best: Solution, found: Solution, index: np.ndarray) -> Solution:
    """`best_of`, but until a scene is met its latest try counts, which is the nearest."""
    unmet = (best.status[index] == Status.INFEASIBLE) & (found.status == Status.INFEASIBLE)
    uncounted = replace(found, iterations=np.zeros_like(found.iterations))
    return replaced(best_of(best, found, index), index, uncounted, unmet)


def _with_outage_status(scenes: Scene, found: Solution, floors_hold: np.ndarray) -> Solution:
    """A result that misses its working floors may meet the true ones, and the other way round."""
    ceiling = ceilings(scenes)
    met = floors_hold & ~(found.sensing_cost > ceiling + 0.1 * ALLOWED_MISS * np.abs(ceiling))
    unfinished = np.where(np.isneginf(found.objective), Status.UNIDENTIFIABLE, Status.NOT_CONVERGED)
    status = np.where(found.status == Status.INFEASIBLE, unfinished, found.status)
    return replace(found, status=np.where(met, status, Status.INFEASIBLE))
