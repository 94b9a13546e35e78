"""The floors and power limits of scenes as matrices, for the proof and the relaxation.

Everything is at unit power and unit noise. User k's channel error has the covariance
E_k = deviations_k·deviations_kᴴ + white_k·I.
"""

from typing import NamedTuple

import numpy as np

from unfold.model.reduced import scaled_channels, target_steering, unknown_coordinates
from unfold.model.sensing_cost import cost_of
from unfold.scene.scene import Scene, batch_values, power_limits


class FeasibleSet(NamedTuple):
    """In a basis of which each vector belongs to one station."""

    basis: np.ndarray  # [scenes, antennas, dimensions], orthonormal columns
    channels: np.ndarray  # [scenes, dimensions, users]
    deviations: np.ndarray  # [scenes, users, dimensions, directions]
    white: np.ndarray  # [scenes, users]
    floors: np.ndarray  # [scenes, users]; 0 for none
    members: np.ndarray  # [stations, dimensions]: 1 where the dimension is the station's, else 0
    shares: np.ndarray  # P_s: [stations], which add up to 1
    full_power: bool = False  # whether the limits are equalities


def has_error_or_stations(scenes: Scene) -> bool:
    """Whether the scenes go beyond exact channels under one power limit."""
    error = deviation_count(scenes) > 0 or batch_values(scenes, "channel_nmse").any()
    return bool(error) or len(power_limits(scenes)[1]) > 1


def deviation_count(scenes: Scene) -> int:
    """The directions that each E_k needs, which are at most as many as the antennas."""
    deviations = scenes.channel_deviations
    return 0 if deviations is None else min(deviations.shape[-3], scenes.antennas)


def reduced_dimensions(scenes: Scene) -> int:
    """The size of the basis of `feasible_set`."""
    if (cost := cost_of(scenes)) is None:
        sensing = (1 + len(unknown_coordinates(scenes))) * scenes.targets
    else:
        sensing = scenes.antennas if (span := cost.span()) is None else span.shape[-1] + cost.full_power
    spanned = scenes.users * (1 + deviation_count(scenes)) + sensing
    return int(np.bincount(power_limits(scenes)[0]).clip(max=spanned).sum())


def feasible_set(scenes: Scene, reduce: bool = True) -> FeasibleSet:
    """The constraints of a batch, within each station's span of all that the users and the cost depend on.

    Power outside that span only helps to fill a limit, so `full_power` adds one dimension for it. Without
    `reduce` the basis is the antennas' own.
    """
    cost = cost_of(scenes)
    full_power = cost is not None and cost.full_power
    vectors = None if not reduce else cost.span() if cost else _crlb_span(scenes)
    channels, (stations, shares) = scaled_channels(scenes), power_limits(scenes)
    deviations = _scaled_deviations(scenes)
    if vectors is None:
        basis, basis_stations = np.tile(np.eye(scenes.antennas, dtype=complex), (len(scenes), 1, 1)), stations
    else:
        spare = np.zeros((len(scenes), scenes.antennas, int(full_power)))
        spanning = np.concatenate([channels, *deviations.swapaxes(0, 1), vectors, spare], axis=-1)
        basis, basis_stations = _station_bases(spanning, stations)
    adjoint = basis.conj().mT
    return FeasibleSet(
        basis,
        adjoint @ channels,
        adjoint[:, None] @ deviations,
        batch_values(scenes, "channel_nmse") * np.mean(np.abs(channels) ** 2, axis=1),
        batch_values(scenes, "min_sinr"),
        np.eye(len(shares))[:, basis_stations],
        shares,
        full_power,
    )


def exact_channels_set(scenes: Scene, basis: np.ndarray, channels: np.ndarray) -> FeasibleSet:
    """Of a batch with exact channels and one power limit, from its scaled channels in a basis."""
    count, dimensions, users = channels.shape
    deviations, white = np.zeros((count, users, dimensions, 0)), np.zeros((count, users))
    floors = batch_values(scenes, "min_sinr")
    return FeasibleSet(basis, channels, deviations, white, floors, np.ones((1, dimensions)), np.ones(1))


def _crlb_span(scenes: Scene) -> np.ndarray:
    """The steering vectors, and their derivatives by the unknown coordinates."""
    transmit = target_steering(scenes)[0]
    return np.concatenate(transmit[:2] + transmit[2 + scenes.known_zenith :], axis=-1)


def _scaled_deviations(scenes: Scene) -> np.ndarray:
    """Returns [scenes, users, antennas, directions]."""
    if scenes.channel_deviations is None:
        return np.zeros((len(scenes), scenes.users, scenes.antennas, 0))
    scales = np.sqrt(scenes.power[:, None] / scenes.comm_noise)
    deviations = scenes.channel_deviations.transpose(0, 3, 2, 1) * scales[..., None, None]
    if deviations.shape[-1] <= scenes.antennas:
        return deviations
    return np.linalg.qr(deviations.conj().mT)[1].conj().mT


def _station_bases(spanning: np.ndarray, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis of each station's rows of `spanning`, side by side, and each of its vectors' station."""
    count, antennas, columns = spanning.shape
    sizes = np.bincount(stations).clip(max=columns)
    basis_stations = np.repeat(np.arange(len(sizes)), sizes)
    basis = np.zeros((count, antennas, len(basis_stations)), complex)
    for station, size in enumerate(sizes):
        rows = np.flatnonzero(stations == station)
        block = np.eye(size) if size == len(rows) else np.linalg.qr(spanning[:, rows])[0]
        basis[:, rows[:, None], np.flatnonzero(basis_stations == station)] = block
    return basis, basis_stations
