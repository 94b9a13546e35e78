"""Zero forcing: no column reaches any user but its own."""

import numpy as np

from unfold.errors import InputError
from unfold.methods.baselines.linear import solve_linear, unit_columns
from unfold.model.options import Options
from unfold.scene import Scene

DEPENDENT = 1e-6
"""Unit vectors that differ by less count as dependent. Channels saved in single precision differ by 1e-7."""


def check(scenes: Scene) -> None:
    """Refuse more users than antennas."""
    if scenes.users > scenes.antennas:
        raise InputError(
            f"method zf: found {scenes.users} users on {scenes.antennas} antennas, expected no more users "
            "than antennas; rzf has no such limit"
        )


def solve_block(scenes: Scene, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The beamformers [scenes, antennas, streams] in √watts, and the iterations [scenes]."""
    return solve_linear(scenes, options.sensing_streams, _force_zeros)


def _force_zeros(channels: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(Hᴴ)⁺, and (I − HH⁺)·beams. H gets unit columns first, so that a weak user is not taken for none."""
    directions = unit_columns(channels)
    inverse = np.linalg.pinv(directions, rtol=DEPENDENT)
    unheard = beams - directions @ (inverse @ beams)
    return inverse.conj().mT, unheard * (np.linalg.norm(unheard, axis=1, keepdims=True) > DEPENDENT)
