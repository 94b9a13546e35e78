"""The one warning of a call whose scenes did not all end OK, with the cause of each status."""

import warnings

import numpy as np

from unfold.errors import StatusWarning
from unfold.methods.certificate import certify
from unfold.model.constants import MET
from unfold.model.identifiability import why_singular
from unfold.model.metrics import floors_reached
from unfold.scene.scene import Scene, batch_values
from unfold.scene.solution import Solution, Status, count_statuses


def warn_of_statuses(scenes: Scene, solution: Solution, checked_stationarity: bool = False) -> None:
    """`solution` has a batch axis. The warning points at whoever called `solve` or a `Solver`.

    checked_stationarity: whether NOT_CONVERGED means far from stationary, since no tolerance was set.
    """
    status, reached = solution.status, floors_reached(scenes, solution)
    infeasible = status == Status.INFEASIBLE
    short = infeasible & (reached < 1 - MET)
    singular = (status == Status.UNIDENTIFIABLE) | (infeasible & ~short & np.isinf(solution.crlb))
    failed = status[status != Status.OK]
    parts = [f"{len(failed)} of {len(status)} scenes did not end OK: {count_statuses(failed)}"]
    if (finite := short & (reached > 0)).any():
        parts.append(
            f"In {_which(finite)} the floors are {_span(-10 * np.log10(reached[finite]))} dB too high"
        )
    if (blocked := short & ~finite).any():
        parts.append(f"In {_which(blocked)} a user with a floor is blocked: its channel is zero")
    if (above := infeasible & ~short).any():
        parts.append(_ceiling_too_low(scenes, solution, above))
    if singular.any():
        parts.append(f"In scene {(first := np.argmax(singular))} {why_singular(scenes[first])}")
    if checked_stationarity and Status.NOT_CONVERGED in status:
        parts.append("The network ended far from a stationary point: try tolerance=1e-3, which refines it")
    warnings.warn(". ".join(parts), StatusWarning, stacklevel=3)


def _ceiling_too_low(scenes: Scene, solution: Solution, above: np.ndarray) -> str:
    """The result of such a scene has the least CRLB that its floors and its number of streams allow."""
    first = np.argmax(above)
    ceiling, least = batch_values(scenes, "max_crlb")[first], solution.crlb[first]
    where = f"in scene {first} " if np.count_nonzero(above) > 1 else ""
    text = f"In {_which(above)} max_crlb is too low: {where}it is {ceiling:.6g}"
    text += f", and the least CRLB is {least:.6g}"
    if np.isfinite(least) and (bound := certify(scenes[first], solution.beamformer[first])) <= ceiling:
        text += f"; more sensing_streams may lower that, though not below {bound:.6g}"
    return text


def _which(chosen: np.ndarray) -> str:
    count = np.count_nonzero(chosen)
    return f"{count} scenes" if count > 1 else f"scene {np.argmax(chosen)}"


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
