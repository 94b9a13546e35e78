"""`steering_vectors`, from which a metric is built."""

from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.model.reduced import antenna_positions, target_steering
from unfold.scene import text
from unfold.scene.arrays import wavefronts
from unfold.scene.scene import Scene, require_scenes
from unfold.scene.values import as_numbers, require, require_room


def steering_vectors(scenes: Scene, azimuth: Any = None, zenith: Any = None) -> np.ndarray:
    """The transmit array's unit-norm steering vectors a. A direction receives aᴴ·x, with the power aᴴ·R·a.

    Without angles they point at the targets, in the near field too. Otherwise they point in N far
    directions: `azimuth` and `zenith` are [N] or [B, N] in radians, or text such as "-30deg,30deg", and
    `zenith` is π/2 by default. Returns [B, Nt, N], or [Nt, N] for a single scene.

    >>> import unfold
    >>> scenes = unfold.draw_scenes(3, seed=0)
    >>> unfold.steering_vectors(scenes).shape, unfold.steering_vectors(scenes[0], "0deg,10deg,20deg").shape
    ((3, 16, 2), (16, 3))
    """
    require_scenes(scenes)
    if azimuth is not None:
        azimuth, zenith = checked_directions(azimuth, zenith)
        require_scene_count("azimuth", azimuth, scenes)
        require_room("azimuth", (len(scenes), scenes.antennas, azimuth.shape[-1]))
        vectors = wavefronts(antenna_positions(scenes)[0], azimuth, zenith)[0].conj()
    elif zenith is not None:
        raise InputError("zenith: found without azimuth, expected both, or neither for the targets")
    else:
        vectors = target_steering(scenes)[0][0]
    vectors = np.broadcast_to(vectors, (len(scenes), *vectors.shape[-2:])).copy()
    return vectors[0] if scenes.is_single else vectors


def checked_directions(azimuth: Any, zenith: Any, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
    """Both in radians and of one shape, [N] or [B, N]. A message puts `prefix` before their names."""
    azimuth = np.atleast_1d(checked_angles(f"{prefix}azimuth", azimuth))
    zenith = checked_angles(f"{prefix}zenith", np.pi / 2 if zenith is None else zenith)
    try:
        shape = np.broadcast_shapes(azimuth.shape, zenith.shape)
    except ValueError:
        raise InputError(
            f"{prefix}zenith: found shape {list(zenith.shape)}, expected one angle, or as many as "
            f"{prefix}azimuth has, {list(azimuth.shape)}"
        ) from None
    if len(shape) > 2 or 0 in shape:
        raise InputError(f"{prefix}azimuth: found shape {list(shape)}, expected [N] or [B, N] directions")
    return np.broadcast_to(azimuth, shape), np.broadcast_to(zenith, shape)


def checked_angles(name: str, value: Any) -> np.ndarray:
    """Radians, from numbers or from text with units."""
    angles = as_numbers(name, text.ANGLES.value(name, value))
    # float32 rounds 2π upward.
    require(
        name, angles, np.abs(angles) <= 2 * np.pi + 1e-6, "radians within ±2π; convert degrees to radians"
    )
    return angles


def require_scene_count(name: str, values: np.ndarray, scenes: Scene, axes: int = 1) -> None:
    """Refuse `values` that have a batch axis before their own `axes`, of another length than the scenes'."""
    if values.ndim > axes and len(values) not in (1, len(scenes)):
        raise InputError(
            f"{name}: found shape {list(values.shape)}, which is for {len(values)} scenes, "
            f"expected it for these {len(scenes)}"
        )
