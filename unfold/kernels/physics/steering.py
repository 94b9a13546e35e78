"""The transmit steering vectors and the receive array's products, for grids and for antennas anywhere.

Both have a column for each target, then one for each azimuth derivative, then each zenith derivative, and in
the near field each derivative by ln d.
"""

import math

import numpy as np

from unfold.kernels.arguments import Batch
from unfold.kernels.simd.algebra import row_products
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import Complex, Real, add_product, conjugate, make_complex, phasor, sqrt, where
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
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


@routine
def _spherical(distance: Real, along: Real, extent: float) -> tuple[Real, Real, Real]:
    """r − d, d/r and r − (d − p·e) for p·e = `along` and ‖p‖² = `extent`, with their digits kept far away."""
    ahead, across = distance - along, larger(extent - along * along, 0.0 * along)
    ray = sqrt(ahead * ahead + across)
    curving = where(ahead > 0.0, across / (ray + ahead), ray - ahead)
    return (extent - 2.0 * distance * along) / (ray + distance), distance / ray, curving


@routine
def fill_wavefronts(out: Matrix, positions: np.ndarray, sign: float, batch: Batch, group: Group) -> None:
    """exp(sign·2πj·(r_n − d)/wavelength)/√N and its derivatives: A with `sign` 1, and B with −1."""
    targets, near = batch.azimuth.shape[1], len(batch.target_distance) > 0
    wavenumber, size = sign * 2.0 * math.pi / batch.wavelength, 1.0 / math.sqrt(out.rows)
    for m in range(targets):
        azimuth, zenith = phasor(gather(batch.azimuth, group, m)), phasor(gather(batch.zenith, group, m))
        distance = gather(batch.target_distance, group, m) if near else zero(out).real
        for n in range(out.rows):
            x, y, z = positions[n, 0], positions[n, 1], positions[n, 2]
            level = x * azimuth.real + y * azimuth.imag
            along = level * zenith.imag + z * zenith.real
            path, stretch, curving = -along, zero(out).real + 1.0, zero(out).real
            if near:
                path, stretch, curving = _spherical(distance, along, x * x + y * y + z * z)
            wave = out[n, m] = phasor(wavenumber * path) * size
            slope = wave * make_complex(0.0, -wavenumber * stretch)
            out[n, targets + m] = slope * ((y * azimuth.real - x * azimuth.imag) * zenith.imag)
            if not batch.known_zenith:
                out[n, 2 * targets + m] = slope * (level * zenith.real - z * zenith.imag)
            if near:
                out[n, out.columns - targets + m] = slope * curving


@routine
def fill_wave_products(out: Matrix, received: Matrix, reflections: Matrix, gain: Real) -> None:
    """out = gain·RᴴR for R = [B, Ḃ]·diag α."""
    targets = reflections.columns
    row_products(out, adjoint(received))
    for p in range(out.rows):
        for q in range(out.columns):
            out[p, q] *= gain * conjugate(reflections[p % targets]) * reflections[q % targets]
