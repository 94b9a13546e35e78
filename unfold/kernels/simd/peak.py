"""A kernel that does nothing but fused multiply-adds, to measure a core's arithmetic peak."""

import functools
from collections.abc import Callable

from unfold.kernels.simd.compiling import compile_kernel
from unfold.kernels.simd.lanes import add_product
from unfold.kernels.simd.matrix import zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, new_scratch, release_all

_TURNS, _CHAINS = 200_000, 12


def peak_kernel(scratch: Scratch, factor: float) -> None:
    """Twelve independent sums hide the latency of two units, and still fit into 16 registers."""
    release_all(scratch)
    sums = complex_matrix(scratch, 1, _CHAINS // 2)
    a, b, c, d, e, f = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    level = zero(sums) + factor
    for _ in range(_TURNS):
        a, b, c = add_product(level, a, factor), add_product(level, b, factor), add_product(level, c, factor)
        d, e, f = add_product(level, d, factor), add_product(level, e, factor), add_product(level, f, factor)
    sums[0], sums[1], sums[2], sums[3], sums[4], sums[5] = a, b, c, d, e, f


def peak_work(width: int, variant: str | None) -> tuple[Callable[[], None], int]:
    """A call to time, and the floating-point operations that it does. `variant` names its cache file."""
    scratch = new_scratch(1 + _CHAINS, width)
    scratch["lanes"] = 0
    run = compile_kernel(peak_kernel, variant, (scratch, 0.5)).entry_point
    return functools.partial(run, scratch, 0.5), 2 * _CHAINS * _TURNS * width
