"""Clocks, and what the machine is."""

import platform
import time
import tracemalloc
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from unfold.methods.blocks import available_threads
from unfold.scene.solution import Solution


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def side_by_side(calls: Sequence[Callable[[], object]], repeats: int) -> np.ndarray:
    """Each call's shortest wall time. They take turns, so a busy spell of the machine hits them alike."""
    return np.min([[seconds(call) for call in calls] for _ in range(repeats)], axis=0)


def extra_bytes(call: Callable[[], Solution]) -> int:
    """The peak of memory during a call, beyond its result. The kernels allocate only through NumPy."""
    tracemalloc.start()
    try:
        solution = call()
        return tracemalloc.get_traced_memory()[1] - sum(values.nbytes for values in vars(solution).values())
    finally:
        tracemalloc.stop()


def hardware() -> str:
    name, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists():
        lines = listing.read_text().splitlines()
        name = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), name)
    packages = ", ".join(f"{package} {version(package)}" for package in ("numpy", "numba", "torch"))
    return f"{name}, {available_threads()} processors; Python {platform.python_version()}, {packages}"
