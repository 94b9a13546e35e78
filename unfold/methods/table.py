"""What a method is, and the one table of them."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

import numpy as np

from unfold.kernels.solvers import sca
from unfold.methods.compiled import SPHERE_LBFGS, measure, run_lbfgs
from unfold.methods.unfolded import load_network
from unfold.model.options import Options, Runner
from unfold.model.sensing_cost import cost_of
from unfold.scene.fields import FIELDS
from unfold.scene.scene import Scene
from unfold.scene.solution import Solution

Prepare = Callable[..., Runner]
"""Takes the scenes, `checkpoint=` and `layer=`."""


class Demand(Flag):
    """What a batch of scenes may ask of a method, beyond a low CRLB for exact channels."""

    RATE = auto()
    FLOORS = auto()
    CEILING = auto()
    WHITE_ERROR = auto()
    DEVIATIONS = auto()
    OUTAGE = auto()
    STATIONS = auto()
    METRIC = auto()


def demands_of(scenes: Scene) -> dict[Demand, str]:
    """Each with the name of the field that makes it."""
    values = scenes._values
    present = {demand: name for demand, name in _FIELDS if name in values and _asks(name, values[name])}
    if not scenes.users:
        present.pop(Demand.RATE, None)
    return present | ({Demand.METRIC: "metric"} if cost_of(scenes) else {})


def _asks(name: str, values: np.ndarray) -> bool:
    neutral = 0 if name == "comm_weight" else FIELDS[name].neutral
    return neutral is None or bool(np.count_nonzero(values != neutral))


_FIELDS = (
    (Demand.FLOORS, "min_sinr"),
    (Demand.CEILING, "max_crlb"),
    (Demand.CEILING, "max_sensing_cost"),
    (Demand.RATE, "comm_weight"),
    (Demand.WHITE_ERROR, "channel_nmse"),
    (Demand.DEVIATIONS, "channel_deviations"),
    (Demand.OUTAGE, "max_outage"),
    (Demand.STATIONS, "stations"),
)


@dataclass(frozen=True)
class Method:
    prepare: Prepare
    """Refuses scenes that are too much for the method, and loads what it needs."""
    options: frozenset[str]
    """Those of `solve` that it honours."""
    meets: Demand
    block: int
    """How many scenes it gets at a time, at most."""
    tolerance: float | None = None
    max_iterations: int = 0
    fills_lanes: bool = False
    """Whether a block should be a multiple of the vector width."""


def _compiled(run: Callable[[Scene, Options], Solution]) -> Prepare:
    return lambda *_, **__: Runner(run)


def _baseline(name: str, checked: bool = False) -> Prepare:
    """A module of `baselines`, imported at its first use.

    Its `solve_block(scenes, options)` gives beamformers and iterations, and its `check` may refuse.
    """

    def prepare(scenes: Scene, **_: Any) -> Runner:
        module = pkgutil.resolve_name(f"unfold.methods.baselines.{name}")
        if checked:
            module.check(scenes[:])

        def solve_block(part: Scene, options: Options) -> Solution:
            beamformer, iterations = module.solve_block(part[:], options)
            solution = measure(part, beamformer, options)
            solution.iterations += iterations
            return solution

        return Runner(solve_block)

    return prepare


def _relaxation(scenes: Scene, **_: Any) -> Runner:
    from unfold.methods.baselines import sdr

    sdr.check(scenes)
    return Runner(sdr.solve_block)


_HIGH_SNR = 10**4.5
"""Above it the general L-BFGS meets floors in a fifth of the time of that on the sphere."""
_STREAMS = frozenset({"sensing_streams"})
_STOPPING = frozenset({"tolerance", "max_iterations"})
_RESTARTABLE = _STREAMS | _STOPPING | {"search_rounds", "start", "power_limit"}
_NETWORK = _RESTARTABLE | {"checkpoint", "layer", "early_stop"}
_EVERYTHING = ~Demand(0)
_CONVEX = ~(Demand.RATE | Demand.OUTAGE)

METHODS = {
    "unfolded": Method(load_network, _NETWORK, _EVERYTHING, 1024, None, 3000, fills_lanes=True),
    "sca": Method(_compiled(sca.solve_reduced), _RESTARTABLE, Demand.RATE, 8, 1e-3, 20_000),
    "sca_full": Method(_compiled(sca.solve_full), _RESTARTABLE, Demand.RATE, 8, 1e-3, 20_000),
    "lbfgs": Method(
        lambda *_, **__: Runner(
            SPHERE_LBFGS, general=Runner(run_lbfgs), high_snr=_HIGH_SNR, skips_absent=True
        ),
        _RESTARTABLE,
        _EVERYTHING,
        16,
        1e-5,
        3000,
    ),
    "sdr": Method(_relaxation, frozenset({"max_iterations"}), _CONVEX, 1, None, 200),
    "wmmse_sdr": Method(_baseline("wmmse_sdr", checked=True), _STOPPING, Demand.RATE, 1, 3e-3, 1000),
    "fp_sgda": Method(_baseline("fp_sgda"), _STREAMS | _STOPPING, Demand.RATE, 128, 1e-3, 4000),
    "mrt": Method(_baseline("mrt"), _STREAMS, Demand.RATE, 1024),
    "zf": Method(_baseline("zf", checked=True), _STREAMS, Demand.RATE, 1024),
    "rzf": Method(_baseline("rzf"), _STREAMS, Demand.RATE, 1024),
}


def able_methods(scenes: Scene) -> list[str]:
    """The names of the methods that meet all that `scenes` demand."""
    demands = demands_of(scenes)
    return [name for name, method in METHODS.items() if all(demand in method.meets for demand in demands)]
