"""The checked options of one call of `solve`, as every method receives them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError, one_of, whole_number
from unfold.model.sensing_cost import LinearCost, cost_of
from unfold.scene import Scene, limits
from unfold.scene.scene import is_constrained, power_limits
from unfold.scene.solution import Solution
from unfold.scene.values import as_numbers, require, require_room

POWER_LIMITS = ("total", "per_antenna")
_FUNCTION_STREAMS = 4
"""Sensing streams by default, where nothing is known of the metric."""


class Runner(NamedTuple):
    """A method that is ready to run."""

    run: Callable[[Scene, "Options"], Solution]
    layers: int | None = None
    """The depth of a network, whose answers L-BFGS may refine. None for a method that iterates itself."""
    chooses: bool = False
    """Whether its start may leave users out unasked."""
    general: "Runner | None" = None
    """What takes its place for scenes with deviations, stations or another metric, if it cannot take them."""
    high_snr: float = math.inf
    """Scenes with floors go there too if a user's SNR is above this ratio."""
    skips_absent: bool = False
    """See `Options.skip_absent`. The weights of releases 0.1 and 0.2 do not."""
    metric: str | None = None
    """The name of the metric that a network was trained for, unless that is the CRLB."""


@dataclass(frozen=True, slots=True)
class Options:
    """Those of `solve`, checked. A step of the pipeline hands a changed copy to the method that it runs."""

    sensing_streams: int
    tolerance: float | None = None
    max_iterations: int = 0
    per_antenna: bool = False
    start: np.ndarray | None = None
    """[scenes, antennas, streams]: a warm start."""
    left_out: np.ndarray | None = None
    """[scenes, users]: 0 for a user in the start; 1, 2, … for the first, second, … one left out of it.
    A network then makes no choice of its own."""
    reseed: bool = True
    """Whether a start's empty streams and unlit targets get a little power. Without it they stay empty."""
    check_stationarity: bool = False
    """Whether a result that is far from stationary counts as not converged, though no tolerance is set."""
    early_stop: bool = False
    search_rounds: int = 0
    threads: int | None = None
    progress: bool = False
    skip_absent: bool = False
    """Whether a user with neither a channel nor a floor gets a zero column, in a scene with floors."""

    def of_scenes(self, index: Any) -> "Options":
        """For `scenes[index]`."""
        if self.start is None and self.left_out is None:
            return self
        start, left_out = (None if given is None else given[index] for given in (self.start, self.left_out))
        return replace(self, start=start, left_out=left_out)


def _default_streams(scenes: Scene) -> int:
    """For the CRLB, max(0, M − K). A linear cost under S limits has an optimum with about √S streams."""
    if (cost := cost_of(scenes)) is None:
        return max(0, scenes.targets - scenes.users)
    if isinstance(cost, LinearCost):
        return min(cost.values.shape[1], math.isqrt(len(power_limits(scenes)[1])) + (not scenes.users))
    return min(max(scenes.targets, _FUNCTION_STREAMS), scenes.antennas)


def is_general(scenes: Scene) -> bool:
    """Whether the scenes need the general layer and solver: for deviations, stations or another metric."""
    return scenes.channel_deviations is not None or scenes.stations is not None or cost_of(scenes) is not None


def checked_streams(scenes: Scene, sensing_streams: int | None) -> int:
    """Ns: what was asked for, or the default for the scenes' metric."""
    count = _default_streams(scenes)
    if sensing_streams is not None:
        count = whole_number("sensing_streams", sensing_streams, 0, limits.SENSING_STREAMS)
    if not count + scenes.users:
        raise InputError("sensing_streams: found 0, expected at least 1, since these scenes have no users")
    require_room("sensing_streams", (len(scenes), scenes.antennas, scenes.users + count))
    return count


def is_per_antenna(scenes: Scene, power_limit: str) -> bool:
    if one_of("power_limit", power_limit, POWER_LIMITS) == "total":
        return False
    if scenes.stations is not None:
        raise InputError("power_limit: found per_antenna with stations, expected one of the two")
    as_stations = is_general(scenes) or is_constrained(scenes).any()
    if scenes.antennas > (limit := limits.STATIONS if as_stations else limits.ANTENNAS_WITH_OWN_LIMIT):
        kind = " with constraints, deviations or another metric" * bool(as_stations)
        raise InputError(
            f"power_limit: found {scenes.antennas} antennas, the limit for per_antenna{kind} is {limit}"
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
