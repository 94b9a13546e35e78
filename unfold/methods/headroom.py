"""How high the floors may be."""

import numpy as np

from unfold.kernels.solvers.headroom import find_headroom
from unfold.scene.scene import Scene, require_scenes


def sinr_headroom(scenes: Scene) -> np.ndarray:
    """The largest factor t for which SINR_k ≥ t·γ_k can hold for every user at once, at full power.

    The floors γ can be met if it is at least 1. With `min_sinr=1` it is the best SINR that all users can
    have together. Returns [B] ratios, or one for a single scene; ∞ without floors. A ceiling is left out.

    >>> from unfold import draw_scenes
    >>> scenes = draw_scenes(3, seed=0, min_sinr="10dB")
    >>> (sinr_headroom(scenes) >= 1).tolist()
    [True, True, True]
    """
    require_scenes(scenes)
    headroom = find_headroom(scenes)
    return headroom[0] if scenes.is_single else headroom
