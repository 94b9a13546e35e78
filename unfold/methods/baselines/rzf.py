"""Regularised zero forcing, with the regulariser that minimises the users' mean squared error."""

import numpy as np

from unfold.methods.baselines.linear import solve_linear
from unfold.model.options import Options
from unfold.scene import Scene


def solve_block(scenes: Scene, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The beamformers [scenes, antennas, streams] in √watts, and the iterations [scenes]."""
    return solve_linear(scenes, options.sensing_streams, regularised_inverse)


def regularised_inverse(channels: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(HHᴴ + K·I)⁻¹ times H, and K times the same inverse times the beams. K counts no blocked user.

    The singular values of H are used, since HHᴴ would lose a user 80 dB below the strongest.
    """
    users = np.maximum(np.count_nonzero(channels.any(axis=1), axis=1), 1)[:, None]
    left, singular, right = np.linalg.svd(channels, full_matrices=False)
    gain = singular / (singular**2 + users)
    heard = (left * (gain * singular)[:, None]) @ (left.conj().mT @ beams)
    return (left * gain[:, None]) @ right, beams - heard
