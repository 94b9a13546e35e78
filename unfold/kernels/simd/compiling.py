"""Compile a kernel when it is first needed, and keep the result on disk."""

import functools
import pickle
import sys
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from unfold.kernels.simd.pipelines import KernelPipeline, RoutinePipeline

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

routine = numba.njit(no_cpython_wrapper=True, pipeline_class=RoutinePipeline, **_OPTIONS)
"""For functions that only kernels call. A wrapper or a cache of their own would only cost time."""


@functools.cache
def vector_width() -> int:
    """How many float64 fill a vector register of this processor."""
    return 8 if binding.get_host_cpu_features().get("avx512f") else 4


def compile_kernel(kernel: Any, variant: str, arguments: tuple[Any, ...]) -> Any:
    """`kernel` compiled for the types of `arguments`. Its `entry_point` releases the GIL while it runs.

    `variant` names the cache file, and must change with those types and with all that the kernel calls.
    """
    # A cache file for each variant: two processes that add to one file can mix up its entries.
    function = FunctionType(kernel.__code__, kernel.__globals__, kernel.__name__)
    function.__qualname__ = f"{kernel.__name__}_{variant}"
    dispatcher = numba.njit(nogil=True, pipeline_class=KernelPipeline, **_OPTIONS)(function)
    signature = tuple(map(numba.typeof, arguments))
    try:
        dispatcher.enable_caching()
        kept = "later runs load it from the cache"
    except RuntimeError:
        kept = "no cache folder can be written, set NUMBA_CACHE_DIR to keep it"
    with global_compiler_lock:
        if (cached := _load_cached(dispatcher, signature)) is not None:
            return cached
        name = kernel.__name__.removesuffix("_kernel")
        print(f"unfold: compiling the {name} kernel; {kept}", file=sys.stderr, flush=True)
        dispatcher.compile(signature)
    return dispatcher.overloads[signature]


def _load_cached(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """Numba's own way first imports all of its compiler and SciPy, which takes half a second."""
    cache = dispatcher._cache
    try:
        return cache._load_overload(signature, dispatcher.targetctx) if cache.cache_path else None
    except (EOFError, pickle.UnpicklingError):  # A damaged cache is made again.
        cache.flush()
        return None
