"""From the arguments of `solve` or `Solver` to checked options and a method that is ready to run."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from unfold.errors import InputError, one_of, positive_number, whole_number
from unfold.methods.table import METHODS, Demand, Method, able_methods, demands_of
from unfold.model.options import Options, Runner, checked_beamformer, checked_streams, is_per_antenna
from unfold.model.sensing_cost import FunctionCost, cost_of
from unfold.scene import limits
from unfold.scene.scene import Scene, batch_values, require_scenes
from unfold.scene.values import flag, warn

_METHOD_OPTIONS = sorted(METHODS["unfolded"].options)
"""Those that not every method honours."""
_METRIC_TOLERANCE = 1e-4
"""Default tolerance for a metric without trained weights."""


def prepare(scenes: Scene, name: str, given: Mapping[str, Any]) -> tuple[Method, Runner, Options]:
    """Check the `given` options of `solve` against the scenes and the method, and make the method ready."""
    require_scenes(scenes)
    method = METHODS[one_of("method", name, METHODS)]
    rounds = whole_number("search_rounds", given["search_rounds"], 0, limits.USERS)
    per_antenna = is_per_antenna(scenes, given["power_limit"])
    early_stop = given["early_stop"] is not False and flag("early_stop", given["early_stop"])
    switches = {"search_rounds": rounds, "power_limit": per_antenna, "early_stop": early_stop}
    for option in _METHOD_OPTIONS:
        if switches.get(option, given[option] is not None):
            require_option(name, option)
    require_able(name, scenes)
    if rounds:  # Only users without a floor can be left out.
        rounds = min(rounds, int((batch_values(scenes, "min_sinr") == 0).sum(axis=1).max()))
    tolerance, iterations, threads = given["tolerance"], given["max_iterations"], given["threads"]
    streams = checked_streams(scenes, given["sensing_streams"])
    runner = method.prepare(scenes, checkpoint=given["checkpoint"], layer=given["layer"])
    default = _default_tolerance(scenes, method, runner)
    tolerance = default if tolerance is None else positive_number("tolerance", tolerance)
    options = Options(
        streams,
        tolerance,
        method.max_iterations
        if iterations is None
        else whole_number("max_iterations", iterations, 0, 10**12),
        per_antenna,
        None if given["start"] is None else checked_start(scenes, given["start"], streams),
        check_stationarity=tolerance is None and "tolerance" in method.options,
        early_stop=early_stop,
        search_rounds=rounds,
        threads=None if threads is None else whole_number("threads", threads, 1, limits.THREADS),
        progress=given["progress"],
        skip_absent=runner.skips_absent,
    )
    return method, runner, options


def require_known(given: Mapping[str, Any], known: Collection[str]) -> None:
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{', '.join(unknown)}: no such option, expected {', '.join(known)}")


def checked_start(scenes: Scene, start: Any, sensing_streams: int) -> np.ndarray:
    start = checked_beamformer("start", scenes, start)
    if (sensing := start.shape[-1] - scenes.users) != sensing_streams:
        raise InputError(
            f"start: found {sensing} sensing streams, expected {sensing_streams}; "
            f"pass sensing_streams={sensing} to keep them"
        )
    if not (powered := start.any(axis=(1, 2))).all():
        raise InputError(f"start: found only zeros in scene {np.argmin(powered)}, expected some power")
    return start


def require_option(name: str, option: str) -> None:
    if option not in METHODS[name].options:
        able = ", ".join(other for other, method in METHODS.items() if option in method.options)
        raise InputError(f"{option}: method {name} cannot honour it, expected one of {able}")


def require_able(name: str, scenes: Scene) -> None:
    if METHODS[name].meets == ~Demand(0):
        return
    if unmet := {
        demand: field for demand, field in demands_of(scenes).items() if demand not in METHODS[name].meets
    }:
        able = ", ".join(able_methods(scenes)) + ", or comm_weight=0" * (Demand.RATE in unmet)
        alias = ". For the CRLB, max_sensing_cost is max_crlb" * ("max_crlb" in unmet.values())
        raise InputError(
            f"{', '.join(unmet.values())}: method {name} cannot honour it, expected one of {able}{alias}"
        )


def _default_tolerance(scenes: Scene, method: Method, runner: Runner) -> float | None:
    """A network has none, unless its layers know nothing of the metric, and are only a start for L-BFGS."""
    cost = cost_of(scenes)
    if runner.metric and runner.metric != (name := cost.name if cost else "CRLB"):
        warn(f"checkpoint: it was trained for the metric {runner.metric}, but is used with {name}")
    untrained = runner.layers and isinstance(cost, FunctionCost) and cost.name != runner.metric
    return _METRIC_TOLERANCE if untrained else method.tolerance
