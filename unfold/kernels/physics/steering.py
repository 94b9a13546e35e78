"""Half-wavelength grids: the transmit steering vectors, and the receive array's products.

Both have a column for each target, then one for each azimuth derivative, then each zenith derivative.
"""

import math

from unfold.kernels.arguments import Batch
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Complex, Real, add_product, conjugate, make_complex, phasor
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Group, gather

# A column's entry at antenna (h, v) is (LEVEL + h·ACROSS_SLOPE + v·UP_SLOPE)·ACROSS^h·UP^v/√N.
LEVEL, ACROSS_SLOPE, UP_SLOPE, ACROSS, UP = range(5)
DIRECTION_ROWS = 5


@routine
def describe_directions(directions: Matrix, targets: int, batch: Batch, group: Group) -> None:
    """Fill `directions` [DIRECTION_ROWS, columns] with those five numbers."""
    for target in range(targets):
        azimuth = phasor(gather(batch.azimuth, group, target))
        zenith = phasor(gather(batch.zenith, group, target))
        across, up = phasor(math.pi * azimuth.imag * zenith.imag), phasor(math.pi * zenith.real)
        for column in range(target, directions.columns, targets):
            directions[ACROSS, column], directions[UP, column] = across, up
            directions[LEVEL, column] = 1.0 if column == target else 0.0
            directions[ACROSS_SLOPE, column] = directions[UP_SLOPE, column] = 0.0
            if column == targets + target:
                directions[ACROSS_SLOPE, column] = make_complex(0.0, math.pi * azimuth.real * zenith.imag)
            elif column > target:
                directions[ACROSS_SLOPE, column] = make_complex(0.0, math.pi * azimuth.imag * zenith.real)
                directions[UP_SLOPE, column] = make_complex(0.0, -math.pi * zenith.imag)


@routine
def fill_steering(out: Matrix, directions: Matrix, horizontal: int, vertical: int) -> None:
    """out [antennas, columns] = [A, Ȧθ, Ȧφ]."""
    for column in range(out.columns):
        foot = zero(out) + 1.0 / math.sqrt(horizontal * vertical)
        for h in range(horizontal):
            phase, level = foot, add_product(directions[LEVEL, column], h, directions[ACROSS_SLOPE, column])
            for v in range(vertical):
                out[h * vertical + v, column] = phase * add_product(level, v, directions[UP_SLOPE, column])
                phase *= directions[UP, column]
            foot *= directions[ACROSS, column]


@routine
def _moments(ratio: Complex, count: int) -> tuple[Complex, Complex, Complex]:
    """The means of ratio^n, n·ratio^n and n²·ratio^n over n < count."""
    plain = first = second = 0.0 * ratio
    term = plain + 1.0 / count
    for n in range(count):
        plain += term
        first = add_product(first, n, term)
        second = add_product(second, n * n, term)
        term *= ratio
    return plain, first, second


@routine
def fill_receive_products(
    out: Matrix, directions: Matrix, reflections: Matrix, gain: Real, horizontal: int, vertical: int
) -> None:
    """out = gain·RᴴR for R = [B, Ḃθ, Ḃφ]·diag α. The sum over a planar array splits into its two axes."""
    targets = reflections.columns
    for m in range(targets):
        for n in range(m + 1):
            h0, h1, h2 = _moments(conjugate(directions[ACROSS, m]) * directions[ACROSS, n], horizontal)
            v0, v1, v2 = _moments(conjugate(directions[UP, m]) * directions[UP, n], vertical)
            strength = gain * conjugate(reflections[m]) * reflections[n]
            for q in range(n, out.columns, targets):
                level, across, up = directions[LEVEL, q], directions[ACROSS_SLOPE, q], directions[UP_SLOPE, q]
                mean = (level * h0 + across * h1) * v0 + up * h0 * v1
                mean_across = (level * h1 + across * h2) * v0 + up * h1 * v1
                mean_up = (level * h0 + across * h1) * v1 + up * h0 * v2
                for p in range(m, out.rows, targets):
                    total = conjugate(directions[LEVEL, p]) * mean
                    total = add_product(total, conjugate(directions[ACROSS_SLOPE, p]), mean_across)
                    total = add_product(total, conjugate(directions[UP_SLOPE, p]), mean_up) * strength
                    out[q, p] = conjugate(total)
                    out[p, q] = total
