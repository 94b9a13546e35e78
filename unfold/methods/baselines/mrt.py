"""Maximum ratio transmission: each user's column is its own channel."""

import numpy as np

from unfold.methods.baselines.linear import solve_linear
from unfold.model.options import Options
from unfold.scene import Scene


def solve_block(scenes: Scene, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The beamformers [scenes, antennas, streams] in √watts, and the iterations [scenes]."""
    return solve_linear(scenes, options.sensing_streams, lambda channels, beams: (channels, beams))
