"""The projection Π onto the power limit."""

import numpy as np

from unfold.scene.scene import Scene


def unit_power(beams: np.ndarray) -> np.ndarray:
    """Π(W) = W/‖W‖, for [..., rows, streams]. Where W is zero, its first entry gets the power."""
    beams = beams.copy()
    beams[..., 0, 0] += ~beams.any(axis=(-2, -1))
    beams /= np.abs(beams).max(axis=(-2, -1), keepdims=True)  # The squares could underflow.
    return beams / np.linalg.norm(beams, axis=(-2, -1), keepdims=True)


def in_watts(scenes: Scene, beams: np.ndarray) -> np.ndarray:
    """√Pt·W, for a unit-norm W [scenes, antennas, streams]."""
    return np.sqrt(np.reshape(scenes.power, (-1, 1, 1))) * beams


def at_full_power(scenes: Scene, beamformer: np.ndarray, per_antenna: bool = False) -> np.ndarray:
    """Π for beamformers [scenes, antennas, streams] in √watts, under the total or each antenna's limit."""
    if per_antenna:
        return in_watts(scenes, unit_power(beamformer[:, :, None])[:, :, 0] / np.sqrt(scenes.antennas))
    return in_watts(scenes, unit_power(beamformer))
