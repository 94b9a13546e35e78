"""A solver that is prepared once, and then called for each new channel."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.kernels.launch import sizes_for
from unfold.methods.compiled import LBFGS, Compiled, measure
from unfold.methods.direct import DirectCall, direct_call
from unfold.methods.options import checked_start, prepare, require_option
from unfold.methods.pipeline import solve_batch
from unfold.methods.results import select
from unfold.methods.solving import solve
from unfold.methods.table import METHODS
from unfold.methods.warning import warn_of_statuses
from unfold.model.options import Options, Runner
from unfold.scene.scene import Scene, is_constrained, with_unchecked_channels
from unfold.scene.solution import Solution
from unfold.scene.values import as_array

_DEFAULTS: dict[str, Any] = solve.__kwdefaults__ or {}
_LARGEST_SHAPE = 1500
"""The largest dimensions × (users + directions) × streams that gets a kernel of its own. Larger loops are
long enough to gain nothing from it."""
_MOST_DIRECTIONS = 9
"""The most steering vectors and derivatives, likewise: the unrolled code grows with their cube."""
_COMPLEX = np.dtype(complex)


class Solver:
    """`solve` for scenes of one shape whose channels or targets keep changing, as from slot to slot.

    It takes the options of `solve` and gives the same results, but checks, loads and compiles only once,
    and for small scenes compiles a faster kernel for their shape alone. The first `Solver` of a shape
    can take a minute to compile; later ones load their kernels from the cache.

    A call returns a new `Solution`, and leaves the solver as it was. So it may be called from several
    threads at once, and can be pickled.

    >>> from unfold import draw_scenes
    >>> scenes = draw_scenes(2, seed=0)
    >>> solver = Solver(scenes[0])
    >>> solver(channels=scenes.channels[1]).beamformer.shape
    (16, 4)
    """

    def __init__(
        self, scenes: Scene, method: str = "unfolded", early_stop: bool = False, **options: Any
    ) -> None:
        if unknown := [name for name in options if name not in _DEFAULTS]:
            raise InputError(f"{', '.join(unknown)}: no such option, expected {', '.join(_DEFAULTS)}")
        self._load(
            scenes, method, *prepare(scenes, method, _DEFAULTS | options | {"early_stop": early_stop})[1:]
        )

    def _load(self, scenes: Scene, method: str, runner: Runner, options: Options) -> None:
        self._scenes, self._method, self._options, self._shape = (
            scenes,
            method,
            options,
            scenes.channels.shape,
        )
        self._direct: DirectCall | None = None
        if isinstance(compiled := runner.run, Compiled):
            runner = runner._replace(run=(compiled := _for_one_shape(compiled, scenes, options)))
            if scenes.is_single and options.start is None and not options.search_rounds:
                self._direct = direct_call(compiled, scenes, options)
        self._runner, self._compiled = runner, isinstance(compiled, Compiled)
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
    ) -> Solution:
        """Solve the scenes with these fields in place of their own. Each has the shape that it has there.

        start: a beamformer for a warm start, such as the last slot's.
        """
        # Channels that need no conversion go to the kernel unchecked. Bad ones never end OK there.
        ready = channels is None or (
            type(channels) is np.ndarray
            and channels.dtype is _COMPLEX
            and channels.shape == self._shape
            and (flags := channels.flags).c_contiguous
            and flags.aligned
        )
        scenes, options = self._scenes, self._options
        unchecked = ready and channels is not None and self._compiled
        if not (azimuth is None and zenith is None and target_distance is None and reflection is None):
            scenes = _changed(
                scenes, azimuth=azimuth, zenith=zenith, target_distance=target_distance, reflection=reflection
            )
        if channels is not None and not unchecked:
            scenes = _changed(scenes, channels=channels)
        if start is not None:
            require_option(self._method, "start")
            start = checked_start(scenes, start, options.sensing_streams)
        if self._direct and (found := self._direct(scenes, channels if unchecked else None, start)):
            return found
        if start is not None:
            options = replace(options, start=start)
        if unchecked:
            scenes = with_unchecked_channels(scenes, channels)
        solution = solve_batch(scenes, METHODS[self._method], self._runner, options)
        if np.count_nonzero(solution.status):
            if unchecked:
                _check_channels(scenes, suspects=np.flatnonzero(solution.status))
            warn_of_statuses(scenes, solution, options.check_stationarity)
        return select(solution, 0) if scenes.is_single else solution

    def __getstate__(self) -> dict[str, Any]:
        """A network's weights travel along. Machine code does not, and is loaded again."""
        runner = self._runner if self._runner.layers else None
        return {"scenes": self._scenes, "method": self._method, "runner": runner, "options": self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "request" in state:  # As release 0.2 pickled it.
            rest = {name: state[name] for name in ("start", "search_rounds", "threads", "progress")}
            state["options"] = replace(Options(*state["request"].values), **rest)
        scenes, method, options = state["scenes"], state["method"], state["options"]
        self._load(scenes, method, state["runner"] or METHODS[method].prepare(scenes, options), options)


def _changed(scenes: Scene, **fields: Any) -> Scene:
    """With those of `fields` that are given, which must keep their shapes."""
    changes = {name: value for name, value in fields.items() if value is not None}
    if "target_distance" in changes and scenes.target_distance is None:
        raise InputError("target_distance: this Solver was prepared for the far field; make a new one")
    if "channels" in changes:  # First, or a field that no longer fits them would get the blame.
        changes["channels"] = as_array("channels", changes["channels"])
        _require_shape(scenes, "channels", changes["channels"].shape)
    changed = scenes.replace(**changes)
    for name in changes:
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
    """Run every kernel that a call may come to need, so that no call waits for the compiler."""
    idle, constrained = replace(options, max_iterations=0, start=None), is_constrained(scenes)
    some = scenes[[np.argmin(constrained), np.argmax(constrained)]]
    samples = [scenes] * scenes.is_single + [some] * (not scenes.is_single or options.search_rounds > 0)
    for sample in samples:
        measure(sample, runner.run(sample, idle).beamformer, idle)
    if constrained.any() or (runner.layers and idle.tolerance):
        measure(some, LBFGS(some, idle).beamformer, idle)
