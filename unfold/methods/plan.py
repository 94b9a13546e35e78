"""From the options of a call to a checked plan for it."""

from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError, one_of, positive_number, whole_number
from unfold.files.output import FilePath
from unfold.methods.table import METHODS, Choice, Demand, Method, Runner, able_methods, demands_of
from unfold.model.request import Request, checked_beamformer, checked_streams, is_per_antenna
from unfold.scene import limits
from unfold.scene.scene import Scene, batch_values, require_scenes
from unfold.scene.values import flag

_FIELD_OF = {Demand.FLOORS: "min_sinr", Demand.CEILING: "max_crlb", Demand.RATE: "comm_weight"}


class Plan(NamedTuple):
    method: Method
    runner: Runner
    request: Request
    constrained: bool
    search_rounds: int
    start: np.ndarray | None
    threads: int | None
    progress: bool


def make_plan(
    scenes: Scene,
    name: str,
    *,
    checkpoint: FilePath | None = None,
    sensing_streams: int | None = None,
    tolerance: float | None = None,
    search_rounds: int = 0,
    start: Any = None,
    power_limit: str = "total",
    threads: int | None = None,
    max_iterations: int | None = None,
    layer: Any = None,
    progress: bool = False,
    early_stop: bool = False,
) -> Plan:
    """Check the options of `solve` against the scenes and the method, and make the method ready."""
    require_scenes(scenes)
    method = METHODS[one_of("method", name, METHODS)]
    rounds = whole_number("search_rounds", search_rounds, 0, limits.USERS)
    per_antenna = is_per_antenna(scenes, power_limit)
    early_stop = early_stop is not False and flag("early_stop", early_stop)
    given = {
        "checkpoint": checkpoint,
        "layer": layer,
        "sensing_streams": sensing_streams,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "start": start,
        "search_rounds": rounds or None,
        "power_limit": per_antenna or None,
        "early_stop": early_stop or None,
    }
    _require_options(name, [option for option, value in given.items() if value is not None])
    constrained = _checked_demands(name, scenes)
    request = Request(
        checked_streams(scenes, sensing_streams),
        method.tolerance if tolerance is None else positive_number("tolerance", tolerance),
        method.max_iterations
        if max_iterations is None
        else whole_number("max_iterations", max_iterations, 0, 10**12),
        per_antenna,
        judge=method.tolerance is None and tolerance is None and "tolerance" in method.options,
        early_stop=early_stop,
    )
    start = None if start is None else checked_start(scenes, start, request)
    threads = None if threads is None else whole_number("threads", threads, 1, limits.THREADS)
    runner = method.prepare(scenes, request, Choice(checkpoint, layer))
    if rounds:  # Only users without a floor can be left out.
        rounds = min(rounds, int((batch_values(scenes, "min_sinr") == 0).sum(axis=1).max()))
    return Plan(method, runner, request, constrained, rounds, start, threads, progress)


def checked_start(scenes: Scene, start: Any, request: Request) -> np.ndarray:
    start = checked_beamformer("start", scenes, start)
    if (sensing := start.shape[-1] - scenes.users) != request.sensing_streams:
        raise InputError(
            f"start: found {sensing} sensing streams, expected {request.sensing_streams}; "
            f"pass sensing_streams={sensing} to keep them"
        )
    if not (powered := start.any(axis=(1, 2))).all():
        raise InputError(f"start: found only zeros in scene {np.argmin(powered)}, expected some power")
    return start


def _require_options(name: str, given: list[str]) -> None:
    for option in given:
        if option not in METHODS[name].options:
            able = ", ".join(other for other, method in METHODS.items() if option in method.options)
            raise InputError(f"{option}: method {name} cannot honour it, expected one of {able}")


def _checked_demands(name: str, scenes: Scene) -> bool:
    """Whether any scene has a floor or a ceiling."""
    demands = demands_of(scenes)
    if unmet := demands & ~METHODS[name].meets:
        fields = ", ".join(field for demand, field in _FIELD_OF.items() if demand in unmet)
        able = ", ".join(able_methods(scenes)) + ", or comm_weight=0" * (Demand.RATE in unmet)
        raise InputError(f"{fields}: method {name} cannot honour it, expected one of {able}")
    return demands not in Demand.RATE
