"""The directions that an array can tell apart, and how finely to sample them."""

import numpy as np

X, Y, Z = range(3)


def spanned_axes(positions: np.ndarray) -> set[int]:
    """Along which of X, Y and Z the antennas [antennas, 3], in wavelengths, are spread."""
    return {axis for axis in (X, Y, Z) if np.ptp(positions[:, axis]) > 1e-6}


def usual_angles(azimuth: np.ndarray, zenith: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same directions with |θ| ≤ π and 0 ≤ φ ≤ π."""
    side = np.copysign(1, np.sin(zenith))
    return np.arctan2(side * np.sin(azimuth), side * np.cos(azimuth)), np.arccos(np.cos(zenith))


def in_front(azimuth: np.ndarray, zenith: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles with |θ| ≤ π/2 and 0 ≤ φ ≤ π that look the same to an array in the y-z plane."""
    azimuth, zenith = usual_angles(azimuth, zenith)
    return np.arcsin(np.sin(azimuth)), zenith


def half_turn(aperture: float) -> np.ndarray:
    """Angles from 0 to π, close enough to show every lobe of an array so many wavelengths wide."""
    return np.linspace(0, np.pi, int(np.clip(16 * aperture, 180, 1440)) + 1)
