"""The checked options of one call of `solve`, as every method receives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from unfold.errors import InputError, one_of, whole_number
from unfold.scene import Scene, limits
from unfold.scene.scene import is_constrained
from unfold.scene.values import as_numbers, require, require_room

POWER_LIMITS = ("total", "per_antenna")


@dataclass(frozen=True, slots=True)
class Request:
    """What a method is asked to do with one block of scenes."""

    sensing_streams: int
    tolerance: float | None = None
    max_iterations: int = 0
    per_antenna: bool = False
    start: np.ndarray | None = None
    """[scenes, antennas, streams]: a warm start."""
    left_out: np.ndarray | None = None
    """[scenes, users]: 0 for a user in the start; 1, 2, … for the first, second, … one left out of it.
    A network then makes no choice of its own."""
    revive: bool = True
    """Whether a start's empty columns and dark targets get a little power, without which they stay so."""
    judge: bool = False
    """Whether a result that is far from stationary counts as not converged, though no tolerance is set."""
    early_stop: bool = False


def checked_streams(scenes: Scene, sensing_streams: int | None) -> int:
    """Ns: what was asked for, or max(0, M − K)."""
    count = max(0, scenes.targets - scenes.users)
    if sensing_streams is not None:
        count = whole_number("sensing_streams", sensing_streams, 0, limits.SENSING_STREAMS)
    if not count + scenes.users:
        raise InputError("sensing_streams: found 0, expected at least 1, since these scenes have no users")
    require_room("sensing_streams", (len(scenes), scenes.antennas, scenes.users + count))
    return count


def is_per_antenna(scenes: Scene, power_limit: str) -> bool:
    if one_of("power_limit", power_limit, POWER_LIMITS) == "total":
        return False
    if is_constrained(scenes).any():
        raise InputError(
            "power_limit: found per_antenna with min_sinr or max_crlb, but no method guarantees those "
            "under that limit; expected total"
        )
    if scenes.antennas > limits.ANTENNAS_WITH_OWN_LIMIT:
        raise InputError(
            f"power_limit: found {scenes.antennas} antennas, the limit for per_antenna is "
            f"{limits.ANTENNAS_WITH_OWN_LIMIT}"
        )
    return True


def checked_beamformer(name: str, scenes: Scene, value: Any) -> np.ndarray:
    """A user's beamformer for `scenes`, with a batch axis."""
    beamformer = as_numbers(name, value, complex)
    leading = (scenes.antennas,) if scenes.is_single else (len(scenes), scenes.antennas)
    fewest, most = max(scenes.users, 1), scenes.users + limits.SENSING_STREAMS
    if beamformer.shape[:-1] != leading or not fewest <= beamformer.shape[-1] <= most:
        raise InputError(
            f"{name}: found shape {list(beamformer.shape)}, expected "
            f"[{', '.join(map(str, leading))}, streams] with {fewest} to {most} streams, the users' first"
        )
    require(name, beamformer, np.abs(beamformer) < limits.MAGNITUDE, f"√watts below {limits.MAGNITUDE:g}")
    return beamformer[None] if scenes.is_single else beamformer
