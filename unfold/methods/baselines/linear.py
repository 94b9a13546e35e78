"""What the linear precoders share: which columns get power, and where the sensing columns point.

A precoder is a filter that depends on the channels alone. The users' columns are the filtered channels,
and the sensing columns are filtered beams toward the targets. Every column in use gets equal power.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import dft

from unfold.model.power import in_watts, unit_power
from unfold.model.reduced import scaled_channels, target_steering
from unfold.scene import Scene

BLOCKED = 1e-100
"""A channel with a smaller norm, at unit power and noise, counts as zero: its squares could underflow."""

Filter = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From channels [scenes, antennas, users] at unit power and noise, and beams [scenes, antennas, any],
to the users' columns and the filtered beams, of the same shapes and at any scale."""


def unit_columns(columns: np.ndarray) -> np.ndarray:
    """Each column of [..., antennas, columns] at unit norm. A zero column stays zero."""
    norms = np.linalg.norm(columns, axis=-2, keepdims=True)
    return np.divide(columns, norms, out=np.zeros_like(columns), where=norms > 0)


def target_beams(scenes: Scene, places: np.ndarray) -> np.ndarray:
    """The columns of [A·T, Ȧθ·T, Ȧφ·T, …] at `places` [scenes, beams], counted round and round.

    T is the M-point DFT matrix, so that even one beam lights every target. Returns [scenes, antennas, beams].
    """
    blocks = target_steering(scenes)[0]
    beams = np.concatenate([block @ dft(scenes.targets) for block in blocks], axis=-1)
    return unit_columns(np.take_along_axis(beams, places[:, None] % beams.shape[-1], axis=-1))


def precode(scenes: Scene, sensing_streams: int, apply: Filter, reuse_blocked: bool = False) -> np.ndarray:
    """The unit-norm beamformer [scenes, antennas, users + sensing_streams] of the filter `apply`.

    A blocked user's column is zero, or a sensing column with `reuse_blocked`. Sensing columns are zero
    where δs = 0. Where no user can be reached, every column is a sensing column: the power must go somewhere.
    """
    channels = scaled_channels(scenes)
    reached = np.linalg.norm(channels, axis=1) > BLOCKED
    padding = ((0, 0), (0, sensing_streams))
    served = np.pad(reached, padding)
    spare = ~served if reuse_blocked else np.arange(served.shape[1]) >= scenes.users
    sensing = (spare & (scenes.sensing_weight > 0)[:, None]) | ~served.any(axis=1, keepdims=True)

    beams = np.zeros((len(scenes), scenes.antennas, served.shape[1]), dtype=complex)
    if sensing.any():
        beams = target_beams(scenes, np.cumsum(sensing, axis=1) - 1) * sensing[:, None]
    user_columns, beams = apply(channels * reached[:, None], beams)
    columns = np.where(served[:, None], np.pad(user_columns, ((0, 0), *padding)), beams)
    return unit_power(unit_columns(columns))


def solve_linear(scenes: Scene, sensing_streams: int, apply: Filter) -> tuple[np.ndarray, np.ndarray]:
    """The beamformer of the filter `apply` in √watts, and its iterations, which are none."""
    return in_watts(scenes, precode(scenes, sensing_streams, apply)), np.zeros(len(scenes), dtype=int)
