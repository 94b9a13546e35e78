"""Functions of one number, from arithmetic alone: a library call would leave the vector unit."""

import math

from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Real, add_product, exponent, mantissa, sqrt, where, with_sign

_SERIES = tuple(2 / odd for odd in range(21, 0, -2))


@routine
def log1p(value: Real) -> Real:
    """ln(1 + value) for value ≥ 0, to the last digits: e·ln 2 + 2·atanh((m − 1)/(m + 1))."""
    fraction, power = mantissa(1.0 + value), exponent(1.0 + value)
    high = fraction > math.sqrt(2.0)
    power = where(high, power + 1.0, power)
    excess = where(power < 0.5, value, where(high, 0.5 * fraction, fraction) - 1.0)
    ratio = excess / (2.0 + excess)
    total = 0.0 * ratio
    for coefficient in _SERIES:
        total = add_product(coefficient, total, ratio * ratio)
    return add_product(power * math.log(2.0), total, ratio)


@routine
def log(value: Real) -> Real:
    """ln(value) for value > 0."""
    return with_sign(log1p(where(value < 1.0, 1.0 / value, value) - 1.0), value - 1.0)


@routine
def larger(left: Real, right: Real) -> Real:
    """`right` where `left` is NaN."""
    return where(left > right, left, right)


@routine
def smaller(left: Real, right: Real) -> Real:
    """`right` where `left` is NaN."""
    return where(left < right, left, right)


@routine
def coarse_log(value: Real) -> Real:
    """log₂ at the powers of two, and straight lines between them."""
    return exponent(value) + (mantissa(value) - 1.0)


@routine
def signed_log(value: Real) -> Real:
    return with_sign(coarse_log(1.0 + abs(value)), value)


@routine
def bounded(value: Real, bound: float) -> Real:
    """value/√(1 + (value/bound)²)."""
    return value / sqrt(add_product(1.0, value * value, 1.0 / (bound * bound)))


@routine
def growth(value: Real) -> Real:
    """(1 + value/32)³², which is near exp(value)."""
    factor = add_product(1.0, value, 1.0 / 32.0)
    for _ in range(5):
        factor *= factor
    return factor
