"""A call's warnings: why scenes did not end OK, and where more sensing streams would help."""

import warnings
from contextlib import suppress

import numpy as np

from unfold.errors import InputError, StatusWarning
from unfold.methods import general
from unfold.methods.certificate import certify
from unfold.methods.results import select
from unfold.model.constants import MET, NEARLY_FULL
from unfold.model.identifiability import why_singular
from unfold.model.metrics import floors_reached
from unfold.model.options import Options
from unfold.model.outage import outage_probability
from unfold.model.power import station_loads
from unfold.model.sensing_cost import FunctionCost, SensingCost, cost_of
from unfold.scene.scene import Scene, batch_values, ceilings, power_limits, with_unchecked
from unfold.scene.solution import Solution, Status, count_statuses
from unfold.scene.values import warn

_STREAM_GAIN = 0.03
"""Another stream is worth a warning if its first watt gains this share of what the present ones gain."""
_LEAST_SIZE = 1e-3


def warn_of_statuses(scenes: Scene, solution: Solution, options: Options) -> None:
    """`solution` has a batch axis. The warning points at whoever called `solve` or a `Solver`."""
    status, reached = solution.status, floors_reached(scenes, solution)
    infeasible = status == Status.INFEASIBLE
    short = infeasible & (reached < 1 - MET)
    if scenes.max_outage is not None:
        short = infeasible & (outage_probability(scenes[:], solution.beamformer) > scenes[:].max_outage).any(
            axis=1
        )
    singular = (status == Status.UNIDENTIFIABLE) | (infeasible & ~short & np.isinf(solution.sensing_cost))
    failed = status[status != Status.OK]
    parts = [f"{len(failed)} of {len(status)} scenes did not end OK: {count_statuses(failed)}"]
    if (finite := short & (reached > 0)).any() and scenes.max_outage is not None:
        parts.append(f"In {_which(finite)} no beamformer was found that meets max_outage, which is no proof")
    elif finite.any():
        parts.append(
            f"In {_which(finite)} the floors are {_span(-10 * np.log10(reached[finite]))} dB too high"
        )
    if (blocked := short & ~finite).any():
        parts.append(f"In {_which(blocked)} a user with a floor is blocked: its channel is zero")
    if (above := infeasible & ~short).any():
        parts.append(_ceiling_too_low(scenes, solution, above))
    if singular.any() and (cost := cost_of(scenes)):
        parts.append(f"In {_which(singular)} the cost of the metric {cost.name} is infinite")
    elif singular.any():
        parts.append(f"In scene {(first := np.argmax(singular))} {why_singular(scenes[first])}")
    unfinished = status == Status.NOT_CONVERGED
    if (unfilled := unfinished & _short_of_full_power(scenes, solution, options)).any():
        parts.append(f"In {_which(unfilled)} some power is unused, though the metric asks for full_power")
    if options.check_stationarity and (unfinished & ~unfilled).any():
        parts.append("The network ended far from a stationary point: try tolerance=1e-3, which refines it")
    rank, stuck = solution.beamformer.shape[-1], singular | (unfinished & ~unfilled)
    if isinstance(cost_of(scenes), FunctionCost) and rank < scenes.antennas and stuck.any():
        parts.append(
            f"The covariance has rank {rank} at most; a cost that needs its inverse needs "
            f"sensing_streams={scenes.antennas - scenes.users}"
        )
    warnings.warn(". ".join(parts), StatusWarning, stacklevel=4)


def _short_of_full_power(scenes: Scene, solution: Solution, options: Options) -> np.ndarray:
    if not (cost := cost_of(scenes)) or not cost.full_power:
        return np.zeros(len(scenes), bool)
    loads = station_loads(_with_own_limits(scenes, options), solution.beamformer)
    return loads.min(axis=1) < 1 - NEARLY_FULL


def _with_own_limits(scenes: Scene, options: Options) -> Scene:
    """With another metric than the CRLB, a limit on each antenna makes each a station."""
    return with_unchecked(scenes, stations=np.arange(scenes.antennas)) if options.per_antenna else scenes


def _ceiling_too_low(scenes: Scene, solution: Solution, above: np.ndarray) -> str:
    """The result of such a scene has the least cost that its floors and its number of streams allow."""
    first = np.argmax(above)
    ceiling, least = ceilings(scenes)[first], solution.sensing_cost[first]
    field, cost = ("max_sensing_cost", "cost found") if cost_of(scenes) else ("max_crlb", "CRLB")
    where = f"in scene {first} " if np.count_nonzero(above) > 1 else ""
    text = f"In {_which(above)} {field} is too low: {where}it is {ceiling:.6g}"
    text += f", and the least {cost} is {least:.6g}"
    with suppress(InputError):  # Not every problem has a proof.
        if np.isfinite(least) and (bound := certify(scenes[first], solution.beamformer[first])) <= ceiling:
            text += f"; more sensing_streams may lower that, though not below {bound:.6g}"
    return text


def warn_of_streams(scenes: Scene, solution: Solution, options: Options) -> None:
    """Say where a converged result for a metric from outside the kernels would gain from another stream."""
    cost, done = cost_of(scenes), np.flatnonzero(solution.status == Status.OK)
    if not isinstance(cost, FunctionCost) or len(cost.stages()) > 1 or not len(done) or not options.tolerance:
        return
    if scenes.max_outage is not None or options.sensing_streams >= scenes.antennas:
        return
    gains = _gain_of_a_stream(
        _with_own_limits(scenes, options)[done], cost.select(done), select(solution, done)
    )
    if count := np.count_nonzero(gains > _STREAM_GAIN):
        warn(
            f"sensing_streams: in {count} scene(s) more than {options.sensing_streams} "
            f"would lower the cost of {cost.name}"
        )


def _gain_of_a_stream(scenes: Scene, cost: SensingCost, solution: Solution) -> np.ndarray:
    """λmax(Q − Σ q_k·(h_k·h_kᴴ + E_k) − Σ d_s·D_s) at the multipliers q and d, over the size of Q and d.

    That is what the first watt of a new stream adds to the Lagrangian. Returns [scenes].
    """
    beams, users, identity = solution.beamformer, scenes.users, np.eye(scenes.antennas, dtype=complex)
    of_users, of_cost, of_stations = np.split(
        general.measure(scenes, beams, Options(0))[1], [users, users + 1], 1
    )
    wanted = np.abs(np.vecdot(scenes.channels.mT, beams.mT[:, :users])) ** 2
    heard = of_users * np.divide(solution.sinr, wanted, out=np.zeros_like(wanted), where=wanted > 0)
    white = batch_values(scenes, "channel_nmse") * np.mean(np.abs(scenes.channels) ** 2, axis=1)
    stations, shares = power_limits(scenes)
    sent = station_loads(scenes, beams) * shares * scenes.power[:, None]
    diagonal = (of_stations / np.maximum(sent, 1e-300))[:, stations] + np.vecdot(heard, white)[:, None]
    slope = of_cost[..., None] * cost.value_and_slope(beams @ beams.conj().mT)[1]
    gain = slope - diagonal[:, None] * identity
    deviations = [] if scenes.channel_deviations is None else list(scenes.channel_deviations.swapaxes(0, 1))
    for columns in (scenes.channels, *deviations):
        gain -= (columns * heard[:, None]) @ columns.conj().mT
    # Q vanishes where a match is perfect, so its size at equal power in all directions sets a floor.
    isotropic = cost.value_and_slope(scenes.power[:, None, None] / scenes.antennas * identity)[1]
    least = _LEAST_SIZE * of_cost[:, 0] * np.nan_to_num(np.linalg.norm(isotropic, axis=(1, 2)))
    size = np.linalg.norm(slope, axis=(1, 2)) + np.abs(diagonal).max(axis=1) + least
    return np.linalg.eigvalsh(np.nan_to_num(gain))[:, -1] / np.maximum(size, 1e-300)


def _which(chosen: np.ndarray) -> str:
    count = np.count_nonzero(chosen)
    return f"{count} scenes" if count > 1 else f"scene {np.argmax(chosen)}"


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
