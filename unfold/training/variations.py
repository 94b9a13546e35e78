"""What a kind of scene adds to the generator's, such as weights, stations, a gain, floors and a ceiling."""

import warnings
from collections.abc import Sequence

import numpy as np

from unfold.errors import InputError, StatusWarning, positive_number, whole_number
from unfold.methods.compiled import sinr_headroom
from unfold.methods.solving import solve
from unfold.metrics import Gain, Linear
from unfold.model.sensing_cost import cost_of
from unfold.model.steering import steering_vectors
from unfold.scene import Scene
from unfold.scene.arrays import planar_array
from unfold.scene.scene import power_limits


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


def with_least_headroom(scenes: Scene, headroom: np.ndarray) -> Scene:
    """Lower the floors of the scenes that have less."""
    if scenes.min_sinr is None:
        raise InputError("least_headroom: found no floors, expected min_sinr in draw")
    factors = (sinr_headroom(scenes) / headroom).clip(max=1)
    return scenes.replace(min_sinr=scenes.min_sinr * factors[:, None])


def with_ceiling(scenes: Scene, factors: np.ndarray) -> Scene:
    """Above the least cost under the floors, by `factors` − 1 times its size."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatusWarning)
        least = solve(scenes.replace(comm_weight=0, sensing_weight=1), "lbfgs", tolerance=1e-2).sensing_cost
    if cost_of(scenes) is None:
        return scenes.replace(max_crlb=least * factors)
    return scenes.replace(max_sensing_cost=least + np.abs(least) * (factors - 1))


def with_reflections(scenes: Scene, decibels: float, random: np.random.Generator) -> Scene:
    """Targets of different strengths."""
    powers = _spread("reflections_db", decibels, (len(scenes), scenes.targets), random)
    return scenes.replace(reflection=scenes.reflection * np.sqrt(powers))


def with_stations(scenes: Scene, count: int | str, decibels: float, random: np.random.Generator) -> Scene:
    """So many runs of consecutive antennas, or "each", with shares that are spread over `decibels`."""
    count = scenes.antennas if count == "each" else whole_number("stations", count, 1, scenes.antennas)
    shares = _spread("shares_db", decibels, (1, count), random)[0]
    return scenes.replace(
        stations=np.arange(scenes.antennas) * count // scenes.antennas, station_shares=shares
    )


def station_gain(scenes: Scene) -> Linear:
    """The gain toward the targets where the stations' signals add in power, as in a cell-free network."""
    steering, (stations, _) = steering_vectors(scenes), power_limits(scenes)
    return Linear(steering @ steering.conj().mT * (stations[:, None] == stations))


GAINS = {"coherent": lambda _: Gain(), "of_stations": station_gain}
"""The linear metrics that a kind may have, from its scenes."""
