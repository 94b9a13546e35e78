"""Call a kernel from Python.

A kernel is `kernel(scratch, batch, job, output, *extra)`. It returns how many items of scratch it
needs, and has done its work only if it had that many.

The call goes straight to the machine code, with plain tuples: Numba's check of the arguments' types would
add a fifth to a single scene's time. `Scene` and `launch` guarantee those types instead.
"""

import math
import threading
from typing import Any

import numpy as np

from unfold.kernels.arguments import ABSENT, Job, Output, SceneArrays, Sizes
from unfold.kernels.physics.problem import sizes_of
from unfold.kernels.simd.compiling import compile_kernel, types_of, vector_width
from unfold.kernels.simd.memory import new_scratch
from unfold.kernels.simd.second_process import run_beside
from unfold.kernels.sources import cache_variant
from unfold.model.options import Options
from unfold.scene import Scene
from unfold.scene.solution import Solution

LIKELY_NEXT: dict[Any, list[tuple[Any, int | None]]] = {}
"""For a kernel, those that a second process compiles while this one compiles it. Each comes with its width,
or None for the same, and takes as many of the same arguments as it has parameters."""

_NO_START, _NONE_LEFT_OUT = np.empty((0, 0, 0), complex), np.empty((0, 0))
_compiled: dict[tuple[Any, int, Any], Any] = {}
_thread = threading.local()


def width_for(scenes: Scene) -> int:
    """Lanes for `scenes`. A single scene is fastest in one, where its scratch fits the first-level cache.

    Batches of any size get one width, so that a short last block does not compile a second kernel.
    """
    return 1 if scenes.is_single else vector_width()


def batch_of(scenes: Scene) -> tuple[Any, ...]:
    return (*(ABSENT | scenes._values).values(),)


def job_of(options: Options, reduce: bool = True, high_snr: float = math.inf) -> tuple[Any, ...]:
    start, left_out = options.start, options.left_out
    return (
        reduce and not options.per_antenna,
        options.per_antenna,
        options.reseed,
        options.check_stationarity,
        options.early_stop,
        options.skip_absent,
        high_snr,
        float(options.tolerance or math.inf),
        options.max_iterations,
        _NO_START if start is None else np.ascontiguousarray(start, complex),
        _NONE_LEFT_OUT if left_out is None else np.ascontiguousarray(left_out, float),
    )


def new_output(count: int, antennas: int, users: int, streams: int) -> tuple[np.ndarray, ...]:
    empty = np.empty
    return (
        empty((count, users)),
        empty(count),
        empty(count),
        empty(count),
        empty((count, antennas, streams), complex),
        empty(count, np.int64),
        empty(count),
        empty(count, np.int64),
    )


def sizes_for(scenes: Scene, options: Options) -> Sizes:
    """What a kernel would find, by its own routine."""
    output = new_output(0, scenes.antennas, scenes.users, scenes.users + options.sensing_streams)
    return sizes_of.py_func(SceneArrays(*batch_of(scenes)), Job(*job_of(options)), Output(*output))


def machine_code(
    kernel: Any, width: int, built_in: Any, batch: Any, job: Any, output: Any, *extra: Any
) -> Any:
    """The kernel's entry point for arguments like these. It is compiled or loaded once."""
    if (key := (kernel, width, built_in)) not in _compiled:
        typed = Job(*job)._replace(start=_NO_START, left_out=_NONE_LEFT_OUT), Output(*output)
        usual = types_of((SceneArrays(*batch), *typed, *extra))
        later = [(other, lanes or width) for other, lanes in LIKELY_NEXT.get(kernel, ())]
        _compiled[key] = compile_kernel(
            kernel,
            cache_variant(width),
            (new_scratch(1, width), *usual),
            built_in,
            meanwhile=lambda: later and run_beside(_fill_cache, later, usual),
        )
    return _compiled[key].entry_point


def _fill_cache(kernels: list[tuple[Any, int]], usual_types: tuple[Any, ...]) -> None:
    for kernel, width in kernels:
        compile_kernel(
            kernel, cache_variant(width), (new_scratch(1, width), *usual_types)[: kernel.__code__.co_argcount]
        )


def call(entry: Any, width: int, *arguments: Any) -> None:
    """Run an entry point on this thread's scratch array, which grows until it is enough."""
    scratches: Any = _thread.__dict__
    if width not in scratches:
        scratches[width] = new_scratch(1, width)
    while (needed := entry(scratches[width], *arguments)) > len(scratches[width]):
        scratches[width] = new_scratch(needed, width)


def launch(
    kernel: Any,
    width: int,
    scenes: Scene,
    options: Options,
    *extra: Any,
    reduce: bool = True,
    built_in: Any = None,
) -> Solution:
    """Run `kernel` on `scenes`, `width` at a time. The result has a batch axis."""
    batch = batch_of(scenes)
    count, antennas, users = batch[0].shape
    output = new_output(count, antennas, users, users + options.sensing_streams)
    arguments = batch, job_of(options, reduce), output, *extra
    call(machine_code(kernel, width, built_in, *arguments), width, *arguments)
    return Solution(*output)
