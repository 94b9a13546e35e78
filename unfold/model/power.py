"""The projection Π onto the power limit."""

import numpy as np

from unfold.scene.scene import Scene, batch_values


def unit_power(beams: np.ndarray) -> np.ndarray:
    """Π(W) = W/‖W‖, for [..., rows, streams]. Where W is zero, its first entry gets the power."""
    entries = beams.reshape(*beams.shape[:-2], beams.shape[-2] * beams.shape[-1])
    largest = np.abs(entries).max(axis=-1, keepdims=True)
    entries = entries / (largest + (empty := largest == 0))  # The squares could underflow.
    entries[..., :1] += empty
    return (entries / np.sqrt(np.vecdot(entries, entries).real)[..., None]).reshape(beams.shape)


def in_watts(scenes: Scene, beams: np.ndarray) -> np.ndarray:
    """√Pt·W, for a unit-norm W [scenes, antennas, streams]."""
    return np.sqrt(batch_values(scenes, "power"))[:, None, None] * beams


def at_full_power(scenes: Scene, beamformer: np.ndarray, per_antenna: bool = False) -> np.ndarray:
    """Π for beamformers [scenes, antennas, streams] in √watts, under the total or each antenna's limit."""
    if per_antenna:
        return in_watts(scenes, unit_power(beamformer[:, :, None])[:, :, 0] / np.sqrt(scenes.antennas))
    return in_watts(scenes, unit_power(beamformer))
