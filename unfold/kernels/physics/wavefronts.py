"""Antennas at any positions, in the far or the near field.

The columns are those of `steering.py`, and in the near field one more block: the derivatives by ln d.
"""

import math

import numpy as np

from unfold.kernels.arguments import Batch
from unfold.kernels.simd.algebra import row_products
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger
from unfold.kernels.simd.lanes import Real, conjugate, make_complex, phasor, sqrt, where
from unfold.kernels.simd.matrix import Matrix, adjoint, zero
from unfold.kernels.simd.memory import Group, gather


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
