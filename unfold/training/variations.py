"""What a kind of scene may add to the generator's: other arrays, weights, floors and a ceiling."""

import warnings
from collections.abc import Sequence

import numpy as np

from unfold.errors import InputError, StatusWarning, positive_number
from unfold.methods.compiled import sinr_headroom
from unfold.methods.solving import solve
from unfold.scene import Scene
from unfold.scene.arrays import planar_array


def scattered_panel(
    shape: Sequence[int], spacing: float, scatter: float, random: np.random.Generator
) -> np.ndarray:
    """Positions [antennas, 3] in wavelengths."""
    panel = planar_array(shape[0], shape[1], spacing)
    return panel + scatter * spacing * random.standard_normal(panel.shape)


def _spread(option: str, decibels: float, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Ratios around 1, uniform in decibels."""
    return 10 ** ((decibels and positive_number(option, decibels)) * (random.random(shape) - 0.5) / 10)


def with_weights(scenes: Scene, decibels: float, random: np.random.Generator) -> Scene:
    """In half of the scenes the reflections' variances do not count."""
    of_users, of_targets = (len(scenes), scenes.users), (len(scenes), scenes.targets)
    counted = random.random((len(scenes), 1)) < 0.5
    return scenes.replace(
        user_weights=_spread("weights_db", decibels, of_users, random),
        angle_weight=_spread("weights_db", decibels, of_targets, random),
        reflection_weight=_spread("weights_db", decibels, of_targets, random) * counted,
    )


def with_floors(
    scenes: Scene, headroom: np.ndarray, decibels: float, share: float, random: np.random.Generator
) -> Scene:
    if not scenes.users:
        raise InputError("headroom: found scenes without users, who could have no floors")
    shape = len(scenes), scenes.users
    floored = (random.random(shape) < positive_number("floored_share", share)) | (
        np.arange(scenes.users) == 0
    )
    floors = _spread("floors_db", decibels, shape, random) * floored
    return scenes.replace(
        min_sinr=floors * (sinr_headroom(scenes.replace(min_sinr=floors)) / headroom)[:, None]
    )


def with_ceiling(scenes: Scene, factors: np.ndarray) -> Scene:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatusWarning)
        least = solve(scenes.replace(comm_weight=0, sensing_weight=1), "lbfgs", tolerance=1e-2).crlb
    return scenes.replace(max_crlb=least * factors)
