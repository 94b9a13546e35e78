"""A solver that is prepared once, and then called for each new channel."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.layout import channel_layout
from unfold.kernels.launch import sizes_for
from unfold.kernels.solvers.measure import gradients
from unfold.methods.compiled import Compiled, measure, run_lbfgs
from unfold.methods.direct import DirectCall, direct_call
from unfold.methods.options import checked_start, prepare, require_known, require_option
from unfold.methods.pipeline import floored_snr, needs_stations, only_senses, solve_batch
from unfold.methods.solving import DEFAULTS, conclude
from unfold.methods.table import METHODS
from unfold.model.options import Options, Runner, checked_beamformer, is_general
from unfold.model.sensing_cost import cost_of, with_cost, with_metric
from unfold.scene.scene import Scene, is_constrained, with_unchecked
from unfold.scene.solution import Solution
from unfold.scene.values import as_array

_LARGEST_SHAPE = 1500
"""The largest dimensions × (users + directions) × streams that gets a kernel of its own. Larger loops are
long enough to gain nothing from it."""
_MOST_DIRECTIONS = 9
"""The most steering vectors and derivatives, likewise: the unrolled code grows with their cube."""
_SNR_SWING = 30.0
"""By how much a user's SNR is expected to rise from the first slot to a later one."""
_REPLACEABLE = (
    "azimuth", "zenith", "target_distance", "reflection", "min_sinr", "comm_noise", "power", "user_weights",
    "channel_deviations", "channel_nmse", "channels",
)  # fmt: skip
_COMPLEX = np.dtype(complex)


class Solver:
    """`solve` for scenes of one shape whose channels, targets or floors keep changing, as from slot to slot.

    It takes the options of `solve` and gives the same results, but checks, loads and compiles only once,
    and for small scenes compiles a faster kernel for their shape alone. The first `Solver` of a shape
    can take a minute to compile; later ones load their kernels from the cache.

    `axes`, `conjugate` and `preset` are those of `convert`, and say how each call's channels are laid out.

    A call returns a new `Solution`, and leaves the solver as it was. So it may be called from several
    threads at once, and can be pickled.

    >>> from unfold import draw_scenes
    >>> scenes = draw_scenes(2, seed=0)
    >>> solver = Solver(scenes[0])
    >>> solver(channels=scenes.channels[1]).beamformer.shape
    (16, 4)
    """

    def __init__(
        self,
        scenes: Scene,
        method: str = "unfolded",
        early_stop: bool = False,
        *,
        axes: Any = None,
        conjugate: bool | None = None,
        preset: str | None = None,
        **options: Any,
    ) -> None:
        require_known(options, [*DEFAULTS, "axes", "conjugate", "preset"])
        self._metric, scenes = options.get("metric"), with_metric(scenes, options.get("metric"))
        self._layout = channel_layout(scenes, axes, conjugate, preset)
        if self._layout and options.get("start") is not None:
            options["start"] = self._layout.beamformer_in(
                checked_beamformer("start", scenes, options["start"])
            )
            options["start"] = options["start"][0] if scenes.is_single else options["start"]
        self._load(
            scenes, method, *prepare(scenes, method, DEFAULTS | options | {"early_stop": early_stop})[1:]
        )

    def _load(self, scenes: Scene, method: str, runner: Runner, options: Options) -> None:
        self._scenes, self._method, self._options, self._shape = (
            scenes,
            method,
            options,
            scenes.channels.shape,
        )
        self._direct: DirectCall | None = None
        self._lets_kernel_check = False
        plain = not is_general(scenes) and scenes.max_outage is None
        if plain and isinstance(compiled := runner.run, Compiled):
            runner, self._lets_kernel_check = (
                runner._replace(run=(compiled := _for_one_shape(compiled, scenes, options))),
                True,
            )
            one_run = scenes.is_single and options.start is None and not options.search_rounds
            if one_run and needs_stations(scenes, runner, options) is None:
                self._direct = direct_call(
                    compiled, scenes, options, runner.high_snr if only_senses(scenes)[0] else math.inf
                )
        self._runner = runner
        if "start" in METHODS[method].options:
            _compile_all(scenes, runner, options)

    def __call__(
        self,
        *,
        channels: Any = None,
        azimuth: Any = None,
        zenith: Any = None,
        target_distance: Any = None,
        reflection: Any = None,
        start: Any = None,
        min_sinr: Any = None,
        comm_noise: Any = None,
        power: Any = None,
        user_weights: Any = None,
        channel_deviations: Any = None,
        channel_nmse: Any = None,
    ) -> Solution:
        """Solve the scenes with these fields in place of their own.

        The channels and the targets' fields keep their shapes. The others take any shape that `Scene` takes,
        and the scenes must have had them. start: a beamformer for a warm start, such as the last slot's.
        """
        scenes, options, layout = self._scenes, self._options, self._layout
        if layout:
            channels = None if channels is None else layout.channels(channels)
            channel_deviations = None if channel_deviations is None else layout.deviations(channel_deviations)
        # Channels that need no conversion go to the kernel unchecked. Bad ones never end OK there.
        unchecked = (
            self._lets_kernel_check
            and type(channels) is np.ndarray
            and channels.dtype is _COMPLEX
            and channels.shape == self._shape
            and (flags := channels.flags).c_contiguous
            and flags.aligned
            and comm_noise is None
            and power is None
        )
        targets_stay = azimuth is zenith is target_distance is reflection is None
        users_stay = (
            min_sinr is comm_noise is power is user_weights is channel_deviations is channel_nmse is None
        )
        if not (targets_stay and users_stay and (unchecked or channels is None)):
            given: tuple[Any, ...] = (
                azimuth,
                zenith,
                target_distance,
                reflection,
                min_sinr,
                comm_noise,
                power,
            )
            given += user_weights, channel_deviations, channel_nmse, None if unchecked else channels
            changes = {
                name: value for name, value in zip(_REPLACEABLE, given, strict=True) if value is not None
            }
            scenes = with_metric(_changed(with_cost(scenes, None), changes), self._metric)
        if start is not None:
            require_option(self._method, "start")
            start = checked_start(scenes, start, options.sensing_streams)
            start = layout.beamformer_in(start) if layout else start
        if not (self._direct and (solution := self._direct(scenes, channels if unchecked else None, start))):
            if unchecked and not np.isfinite(np.vdot(channels, channels)):
                scenes.replace(channels=channels)  # Refuses them, before NumPy warns of an overflow.
            if unchecked:
                scenes = with_unchecked(scenes, channels=channels.reshape(len(scenes), *self._shape[-2:]))
            options = options if start is None else replace(options, start=start)
            solution = solve_batch(scenes, METHODS[self._method], self._runner, options)
            if unchecked and np.count_nonzero(solution.status):
                _check_channels(scenes, suspects=np.flatnonzero(solution.status))
            solution = conclude(scenes, solution, options)
        return (
            replace(solution, beamformer=layout.beamformer_out(solution.beamformer)) if layout else solution
        )

    def __getstate__(self) -> dict[str, Any]:
        """A network's weights travel along. Machine code does not, and is loaded again."""
        return {
            "scenes": with_cost(self._scenes, None),
            "metric": self._metric,
            "layout": self._layout,
            "method": self._method,
            "runner": self._runner if self._runner.layers else None,
            "options": self._options,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "request" in state:  # As release 0.2 pickled it.
            rest = {name: state[name] for name in ("start", "search_rounds", "threads", "progress")}
            state |= {
                "options": replace(Options(*state["request"].values), **rest),
                "metric": None,
                "layout": None,
            }
        self._metric, self._layout, method = state["metric"], state["layout"], state["method"]
        scenes = with_metric(state["scenes"], self._metric)
        self._load(scenes, method, state["runner"] or METHODS[method].prepare(scenes), state["options"])


def _changed(scenes: Scene, changes: dict[str, Any]) -> Scene:
    for name in changes:
        if getattr(scenes, name) is None:
            reason = "for the far field" if name == "target_distance" else "without it"
            raise InputError(f"{name}: this Solver was prepared {reason}; make a new one")
    if "channels" in changes:  # First, or a field that no longer fits them would get the blame.
        changes["channels"] = as_array("channels", changes["channels"])
        _require_shape(scenes, "channels", changes["channels"].shape)
    changed = scenes.replace(**changes)
    for name in changes.keys() - {"channel_deviations"}:  # Their number R may change.
        _require_shape(scenes, name, getattr(changed, name).shape)
    return changed


def _require_shape(scenes: Scene, name: str, found: tuple[int, ...]) -> None:
    if found != (expected := getattr(scenes, name).shape):
        raise InputError(
            f"{name}: found shape {list(found)}, expected {list(expected)}, which this Solver was "
            "prepared for"
        )


def _check_channels(scenes: Scene, suspects: np.ndarray) -> None:
    """A whole batch is checked only if one of the suspects is bad, so that the error names its place."""
    with suppress(InputError):
        scenes[suspects].replace(channels=scenes[suspects].channels)
        return
    scenes.replace(channels=scenes.channels)


def _for_one_shape(compiled: Compiled, scenes: Scene, options: Options) -> Compiled:
    sizes = sizes_for(scenes, options)
    columns = sizes.users + sizes.directions
    dimensions = min(sizes.antennas, columns) if sizes.reduce else sizes.antennas
    small = dimensions * columns * sizes.streams <= _LARGEST_SHAPE and sizes.directions <= _MOST_DIRECTIONS
    return replace(compiled, sizes=sizes) if small else compiled


def _compile_all(scenes: Scene, runner: Runner, options: Options) -> None:
    """Run the kernels that a call is likely to need, so that no call waits for the compiler."""
    idle, constrained = replace(options, max_iterations=0, start=None), is_constrained(scenes)
    some = with_unchecked(scenes[[np.argmin(constrained), np.argmax(constrained)]], max_outage=None)
    near_high_snr = (floored_snr(scenes) > runner.high_snr / _SNR_SWING)[only_senses(scenes)].any()
    if is_general(scenes) or near_high_snr or (options.per_antenna and scenes.min_sinr is not None):
        any_general = with_unchecked(
            with_cost(some, None), stations=np.zeros(scenes.antennas, np.int64), station_shares=None
        )
        run_lbfgs(any_general, replace(idle, per_antenna=False))
    if cost_of(scenes):
        gradients(scenes, np.ones((len(scenes), scenes.antennas, scenes.users + 1)))
    if is_general(scenes) or (options.per_antenna and constrained.any()):
        return
    samples = [scenes] * scenes.is_single + [some] * (not scenes.is_single or options.search_rounds > 0)
    for sample in samples:
        measure(sample, runner.run(sample, idle).beamformer, idle)
    if constrained.any() or (runner.layers and idle.tolerance):
        measure(some, run_lbfgs(some, idle).beamformer, idle)
