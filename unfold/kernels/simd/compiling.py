"""Compile a kernel when it is first needed, and keep the result on disk."""

import functools
import gc
import hashlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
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
_LONGEST_WAIT = 180
"""In seconds. The other process may have been suspended."""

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


def types_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """They can stand for the arguments in `compile_kernel`, and are small enough to send to a process."""
    return tuple(given if isinstance(given, numba.types.Type) else numba.typeof(given) for given in arguments)


def compile_kernel(
    kernel: Any,
    variant: str | None,
    arguments: tuple[Any, ...],
    built_in: Any = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Any:
    """`kernel` compiled for the types of `arguments`. Its `entry_point` releases the GIL while it runs.

    `variant` names the cache file, and must change with those types and with all that the kernel calls.
    With None, because those sources have changed under the process, the cache is left alone.
    `built_in` becomes the constant BUILT_IN of a kernel for one shape.
    `meanwhile` is called if this process is about to compile the kernel into the cache.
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
    pipeline = ShapePipeline if built_in else KernelPipeline
    dispatcher = numba.njit(nogil=True, pipeline_class=pipeline, **_OPTIONS)(function)
    signature, name = types_of(arguments), kernel.__name__.removesuffix("_kernel").replace("_", " ")
    if variant is not None:
        with suppress(RuntimeError, OSError):
            dispatcher.enable_caching()
    # Taken out of Numba's hands, where any trouble with the disk would end the compilation.
    cache, dispatcher._cache = dispatcher._cache, NullCache()
    with global_compiler_lock:
        if not cache.cache_path:
            changed = "unfold has changed since it was imported, so restart Python to use the cache"
            why = changed if variant is None else f"no cache folder can be written{_ADVICE}"
            _tell(f"compiling the {name} kernel; {why}")
            return _compile(dispatcher, signature)
        if (found := _load(cache, signature)) is not None:
            return found
        with _only_process(Path(cache.cache_path, f"{function.__qualname__}.lock"), name):
            if (found := _load(cache, signature)) is not None:
                return found
            _tell(f"compiling the {name} kernel; later runs load it from the cache")
            meanwhile()
            compiled = _compile(dispatcher, signature)
            try:
                cache.save_overload(signature, compiled)
            except Exception as error:  # A full disk, or a damaged index that could not be replaced.
                _tell(f"the {name} kernel could not be stored in {cache.cache_path} ({error}){_ADVICE}")
            return compiled


@contextmanager
def _only_process(path: Path, name: str) -> Iterator[None]:
    """Wait for any other process that is compiling this kernel. Without working locks, both compile it."""
    import filelock  # It is slow to load, and a run that finds its kernels does not need it.

    lock = filelock.FileLock(path)
    with suppress(OSError, NotImplementedError):  # A timeout is an OSError too.
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            _tell(f"waiting for the {name} kernel, which another process is compiling")
            lock.acquire(timeout=_LONGEST_WAIT)
    try:
        yield
    finally:
        lock.release()


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """Without garbage collection, which would spend a tenth of the time on the compiler's objects."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _keeping_interrupts():
            dispatcher.compile(signature)
    finally:
        if collecting:
            gc.enable()
    return dispatcher.overloads[signature]


@contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """A Ctrl-C during LLVM's work is raised inside a callback from C, which drops it. Raise it again."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    raised: list[BaseException] = []

    def handle(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if raised:
            raise raised[0]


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
