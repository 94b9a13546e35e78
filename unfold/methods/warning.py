"""A call's warnings: why scenes did not end OK, and where more sensing streams would help."""

import warnings
from contextlib import suppress

import numpy as np

from unfold.errors import InputError, StatusWarning
from unfold.methods import general
from unfold.methods.certificate import certify
from unfold.model.constants import MET
from unfold.model.identifiability import why_singular
from unfold.model.metrics import floors_reached
from unfold.model.options import Options
from unfold.model.outage import outage_probability
from unfold.model.power import station_loads
from unfold.model.sensing_cost import FunctionCost, cost_of
from unfold.scene.scene import Scene, batch_values, ceilings, power_limits, with_unchecked
from unfold.scene.solution import Solution, Status, count_statuses
from unfold.scene.values import warn

_STREAM_GAIN = 0.03
"""Another stream is worth a warning if its first watt gains this share of what the present ones gain."""


def warn_of_statuses(scenes: Scene, solution: Solution, checked_stationarity: bool = False) -> None:
    """`solution` has a batch axis. The warning points at whoever called `solve` or a `Solver`.

    checked_stationarity: whether NOT_CONVERGED means far from stationary, since no tolerance was set.
    """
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
    if checked_stationarity and Status.NOT_CONVERGED in status:
        parts.append("The network ended far from a stationary point: try tolerance=1e-3, which refines it")
    warnings.warn(". ".join(parts), StatusWarning, stacklevel=4)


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
    """A new stream would gain where Q − Σ q_k·(h_k·h_kᴴ + E_k) − Σ d_s·D_s has a positive eigenvalue."""
    cost, done = cost_of(scenes), np.flatnonzero(solution.status == Status.OK)
    if not isinstance(cost, FunctionCost) or len(cost.stages()) > 1 or not len(done) or not options.tolerance:
        return
    if scenes.max_outage is not None or options.sensing_streams >= scenes.antennas:
        return
    scenes, beams, cost = scenes[done], solution.beamformer[done], cost.select(done)
    if options.per_antenna:
        scenes = with_unchecked(scenes, stations=np.arange(scenes.antennas))
    users, (stations, shares) = scenes.users, power_limits(scenes)
    prices = general.measure(scenes, beams, Options(0))[1]
    wanted = np.abs(np.vecdot(scenes.channels.mT, beams.mT[:, :users])) ** 2
    heard = prices[:, :users] * np.divide(
        solution.sinr[done], wanted, out=np.zeros_like(wanted), where=wanted > 0
    )
    columns = [
        scenes.channels,
        *([] if scenes.channel_deviations is None else scenes.channel_deviations.swapaxes(0, 1)),
    ]
    slope = prices[:, users, None, None] * cost.value_and_slope(beams @ beams.conj().mT)[1]
    white = np.sum(
        heard * batch_values(scenes, "channel_nmse") * np.mean(np.abs(scenes.channels) ** 2, axis=1), axis=1
    )
    sent = station_loads(scenes, beams) * shares * scenes.power[:, None]
    diagonal = (prices[:, users + 1 :] / np.maximum(sent, 1e-300))[:, stations] + white[:, None]
    gain = (
        slope
        - sum((part * heard[:, None]) @ part.conj().mT for part in columns)
        - diagonal[:, None] * np.eye(scenes.antennas)
    )
    size = np.linalg.norm(slope, axis=(1, 2)) + np.abs(diagonal).max(axis=1)
    if count := np.count_nonzero(np.linalg.eigvalsh(gain)[:, -1] > _STREAM_GAIN * size):
        warn(
            f"sensing_streams: in {count} scene(s) more than {options.sensing_streams} "
            f"would lower the cost of {cost.name}"
        )


def _which(chosen: np.ndarray) -> str:
    count = np.count_nonzero(chosen)
    return f"{count} scenes" if count > 1 else f"scene {np.argmax(chosen)}"


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
