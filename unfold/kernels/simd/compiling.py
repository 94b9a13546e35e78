"""Compile a kernel when it is first needed, and keep the result on disk."""

import functools
import hashlib
import sys
from contextlib import suppress
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from unfold.errors import InputError
from unfold.kernels.simd.pipelines import UNROLLED, KernelPipeline, RoutinePipeline, ShapePipeline

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_ADVICE = "; set NUMBA_CACHE_DIR to a folder with room to keep it"

routine = numba.njit(no_cpython_wrapper=True, pipeline_class=RoutinePipeline, **_OPTIONS)
"""For functions that only kernels call. A wrapper or a cache of their own would only cost time."""


def unrolled_routine(function: Any) -> Any:
    """For short triangular loops, which LLVM leaves alone. Unrolling all would overflow the code cache."""
    marked = FunctionType(function.__code__, function.__globals__, function.__name__)
    marked.__qualname__ = function.__qualname__ + UNROLLED
    return routine(marked)


@functools.cache
def vector_width() -> int:
    """How many float64 fill a vector register of this processor."""
    return 8 if binding.get_host_cpu_features().get("avx512f") else 4


def compile_kernel(kernel: Any, variant: str | None, arguments: tuple[Any, ...], built_in: Any = None) -> Any:
    """`kernel` compiled for the types of `arguments`. Its `entry_point` releases the GIL while it runs.

    `variant` names the cache file, and must change with those types and with all that the kernel calls.
    With None, because those sources have changed under the process, the cache is left alone.
    `built_in` becomes the constant BUILT_IN of a kernel for one shape.
    """
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT: found it set, expected it unset or 0, since the kernels cannot run as plain "
            "Python. To step through the network, use unfold.nn"
        )
    # A cache file for each variant and processor: two processes that add to one file can mix up its entries.
    function = FunctionType(kernel.__code__, kernel.__globals__ | {"BUILT_IN": built_in}, kernel.__name__)
    shape = hashlib.sha256(repr(built_in).encode()).hexdigest()[:12] if built_in else "any"
    function.__qualname__ = f"{kernel.__name__}_{variant}_{shape}_{_processor_digest()}"
    dispatcher = numba.njit(
        nogil=True, pipeline_class=ShapePipeline if built_in else KernelPipeline, **_OPTIONS
    )(function)
    signature, name = (
        tuple(map(numba.typeof, arguments)),
        kernel.__name__.removesuffix("_kernel").replace("_", " "),
    )
    if variant is not None:
        with suppress(RuntimeError, OSError):
            dispatcher.enable_caching()
    # Taken out of Numba's hands, where any trouble with the disk would end the compilation.
    cache, dispatcher._cache = dispatcher._cache, NullCache()
    with global_compiler_lock:
        if cache.cache_path and (cached := _load(cache, signature)) is not None:
            return cached
        kept = (
            "later runs load it from the cache"
            if cache.cache_path
            else f"no cache folder can be written{_ADVICE}"
        )
        if variant is None:
            kept = "unfold has changed since it was imported, so restart Python to use the cache"
        _tell(f"compiling the {name} kernel; {kept}")
        dispatcher.compile(signature)
        try:
            cache.save_overload(signature, dispatcher.overloads[signature])
        except Exception as error:  # A full disk, or a damaged index that could not be replaced.
            _tell(f"the {name} kernel could not be stored in {cache.cache_path} ({error}){_ADVICE}")
    return dispatcher.overloads[signature]


def _processor_digest() -> str:
    """Of the system, the processor's model and the instruction sets that Numba compiles for."""
    return hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode()).hexdigest()[:8]


def _load(cache: Any, signature: tuple[Any, ...]) -> Any:
    """Numba's own way first imports all of its compiler and SciPy, which takes half a second."""
    try:
        return cache._load_overload(signature, cpu_target.target_context)
    except Exception:  # A damaged pickle can raise anything. The cache is then made again.
        with suppress(OSError):
            cache.flush()
        return None


def _tell(message: str) -> None:
    with suppress(OSError):  # The log may lie on the same full disk.
        print(f"unfold: {message}", file=sys.stderr, flush=True)
