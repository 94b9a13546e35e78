"""Antenna positions, and the steering vectors of any array in the far or the near field.

x is broadside, y horizontal and z up. Azimuth θ and zenith φ give the direction
e = (cos θ·sin φ, sin θ·sin φ, cos φ).
"""

from typing import Any

import numpy as np

from unfold.errors import InputError, whole_number
from unfold.scene import limits
from unfold.scene.units import LENGTHS
from unfold.scene.values import as_numbers, require


def planar_array(horizontal: int, vertical: int, spacing: Any) -> np.ndarray:
    """The positions of a centred panel in the y-z plane: antenna h·Nv + v at (0, h, v)·spacing − centre.

    spacing: one length or a pair (horizontal, vertical), in the unit of the scene's `wavelength`, or text
    such as "5mm". Returns [antennas, 3]. This is not the scene of `tx_array`, whose grid is mirrored and
    has its origin in a corner.

    >>> planar_array(2, 1, 0.5).tolist()
    [[0.0, -0.25, 0.0], [0.0, 0.25, 0.0]]
    """
    shape = whole_number("horizontal", horizontal, 1), whole_number("vertical", vertical, 1)
    whole_number("horizontal × vertical", shape[0] * shape[1], 1, limits.ANTENNAS)
    lengths = as_numbers("spacing", LENGTHS.value("spacing", spacing))
    if lengths.shape not in ((), (2,)):
        raise InputError(f"spacing: found {spacing!r:.60}, expected a length or (horizontal, vertical)")
    require("spacing", lengths, lengths > 0, "a positive length")
    indices = np.stack(np.divmod(np.arange(shape[0] * shape[1]), shape[1]), axis=-1)
    return np.pad((indices - indices.mean(axis=0)) * lengths, ((0, 0), (1, 0)))


def grid_positions(shape: tuple[int, int]) -> np.ndarray:
    """Antenna h·Nv + v at (0, h, v)/2 wavelengths. Returns [antennas, 3]."""
    corner = planar_array(*shape, 0.5)
    return corner - corner[0]


def unit_directions(azimuth: np.ndarray, zenith: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """e, ∂e/∂θ and ∂e/∂φ. azimuth, zenith: [..., directions]. Returns three of [..., 3, directions]."""
    azimuth, zenith = np.broadcast_arrays(azimuth, zenith)
    forward, sideways, level, up = np.cos(azimuth), np.sin(azimuth), np.sin(zenith), np.cos(zenith)
    return (
        np.stack([forward * level, sideways * level, up], axis=-2),
        np.stack([-sideways * level, forward * level, np.zeros_like(up)], axis=-2),
        np.stack([forward * up, sideways * up, -level], axis=-2),
    )


def wavefronts(
    positions: np.ndarray, azimuth: np.ndarray, zenith: np.ndarray, distance: np.ndarray | None = None
) -> list[np.ndarray]:
    """b_n = exp(−2πj·(r_n − d))/√N with r_n = ‖d·e − p_n‖, then ∂b/∂θ, ∂b/∂φ and d·∂b/∂d.

    Without a distance the wave is plane, r_n − d = −p_n·e, and the last is left out. A transmit steering
    vector is the conjugate of b. The derivative by ln d has no unit, like those by the angles.

    positions: [antennas, 3] and distance: [..., directions], both in wavelengths.
    azimuth, zenith: [..., directions] in radians. Returns three or four of [..., antennas, directions].
    """
    along, *turns = (positions @ direction for direction in unit_directions(azimuth, zenith))
    if distance is None:
        path, slopes = -along, [-turn for turn in turns]
    else:
        distance = np.asarray(distance)[..., None, :]
        extent = np.sum(positions**2, axis=-1, keepdims=True)
        across = np.maximum(extent - along**2, 0)
        ray = np.sqrt((distance - along) ** 2 + across)
        # These two forms keep their digits far away, where r_n − d and cos − 1 would lose them.
        path = (extent - 2 * distance * along) / (ray + distance)
        ahead = distance - along
        curving = np.where(ahead > 0, across / (ray + np.abs(ahead)), ray - ahead)
        slopes = [-distance / ray * slope for slope in (*turns, curving)]
    wave = np.exp(-2j * np.pi * path) / np.sqrt(len(positions))
    return [wave, *(-2j * np.pi * slope * wave for slope in slopes)]


def steering_vectors(azimuth: np.ndarray, zenith: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """a[h·Nv + v] = exp(jπ(h·sin θ·sin φ + v·cos φ))/√N, on a half-wavelength grid of either side.

    azimuth, zenith: [..., directions] in radians. Returns [..., antennas, directions].
    """
    return wavefronts(grid_positions(shape), azimuth, zenith)[0]
