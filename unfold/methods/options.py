"""From the arguments of `solve` or `Solver` to checked options and a method that is ready to run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from unfold.errors import InputError, one_of, positive_number, whole_number
from unfold.methods.table import METHODS, Demand, Method, able_methods, demands_of
from unfold.model.options import Options, Runner, checked_beamformer, checked_streams, is_per_antenna
from unfold.scene import limits
from unfold.scene.scene import Scene, batch_values, require_scenes
from unfold.scene.values import flag

_METHOD_OPTIONS = sorted(METHODS["unfolded"].options)
"""Those that not every method honours."""
_FIELD_OF = {Demand.FLOORS: "min_sinr", Demand.CEILING: "max_crlb", Demand.RATE: "comm_weight"}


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
    options = Options(
        streams,
        method.tolerance if tolerance is None else positive_number("tolerance", tolerance),
        method.max_iterations
        if iterations is None
        else whole_number("max_iterations", iterations, 0, 10**12),
        per_antenna,
        None if given["start"] is None else checked_start(scenes, given["start"], streams),
        check_stationarity=method.tolerance is None and tolerance is None and "tolerance" in method.options,
        early_stop=early_stop,
        search_rounds=rounds,
        threads=None if threads is None else whole_number("threads", threads, 1, limits.THREADS),
        progress=given["progress"],
    )
    return (
        method,
        method.prepare(scenes, options, checkpoint=given["checkpoint"], layer=given["layer"]),
        options,
    )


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
    if unmet := demands_of(scenes) & ~METHODS[name].meets:
        fields = ", ".join(field for demand, field in _FIELD_OF.items() if demand in unmet)
        able = ", ".join(able_methods(scenes)) + ", or comm_weight=0" * (Demand.RATE in unmet)
        raise InputError(f"{fields}: method {name} cannot honour it, expected one of {able}")
