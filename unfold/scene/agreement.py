"""The checks that concern several fields of a scene at once."""

import math
from collections.abc import Callable, Mapping, Set
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.scene import limits
from unfold.scene.arrays import unit_directions
from unfold.scene.fields import SIDES
from unfold.scene.values import require

Values = Mapping[str, Any]

_DENSEST_ARRAY = 0.2
"""Wavelengths. Without a `wavelength`, antennas that are usually closer than this are taken for metres."""
_TOUCHING = 1e-6
"""Wavelengths, between two antennas or between a target and an antenna."""


def check_together(values: Values, changed: Set[str]) -> None:
    """Make each check that reads one of the `changed` fields."""
    for check, names in _CHECKS:
        if not names.isdisjoint(changed):
            check(values)


def require_antennas(shape: tuple[int, ...], transmitter: Values) -> None:
    """Refuse channels of a `shape` that does not fit the `tx_array` or `tx_positions` in `transmitter`."""
    _check_sides(transmitter)
    if "tx_array" in transmitter:
        count = math.prod(transmitter["tx_array"])
        found = "tx_array: {}x{} is".format(*transmitter["tx_array"])
    else:
        count, found = len(transmitter["tx_positions"]), "tx_positions: holds"
    if shape[-2] != count:
        cause = ". The channels look transposed; unfold.convert takes any order of axes" * (count in shape)
        raise InputError(
            f"{found} {count} antennas, but channels has {shape[-2]}: "
            f"found {shape[-2]} rows and {shape[-1]} columns, expected [..., antennas, users]{cause}"
        )


def _check_sides(values: Values) -> None:
    for grid, positions in SIDES:
        if grid in values and positions in values:
            raise InputError(f"{grid}, {positions}: found both, expected one of them")


def _check_positions(values: Values) -> None:
    for _, name in SIDES:
        if len(values.get(name, ())) < 2:
            continue
        from scipy.spatial import KDTree  # Slow to import, and grids do not need it.

        positions = values[name] / values.get("wavelength", 1.0)
        expected = f"at most {limits.EXTENT:g}; check the units of {name} and wavelength"
        require(f"{name} (in wavelengths)", positions, np.abs(positions) <= limits.EXTENT, expected)
        gaps, neighbours = KDTree(positions).query(positions, 2)
        if (touching := gaps[:, 1] < _TOUCHING).any():
            if "wavelength" in values and touching.all() and gaps[:, 1].all():
                raise InputError(
                    f"wavelength: found {values['wavelength']:.6g}, far beyond the spacing of {name}, "
                    'expected a length in their unit; a carrier frequency needs its unit, as in "28GHz"'
                )
            first, second = sorted(neighbours[np.argmax(touching)])
            raise InputError(
                f"{name}: antennas {first} and {second} are in one place, expected each antenna once; "
                "of a dual-polarised panel, keep one polarisation"
            )
        if "wavelength" not in values and (usual := np.median(gaps[:, 1])) < _DENSEST_ARRAY:
            raise InputError(
                f"{name}: neighbours are {usual:.3g} apart, which looks like metres, but there is no "
                "wavelength. Give wavelength in the same unit, or wavelength=1 if these are wavelengths"
            )


def _check_distances(values: Values) -> None:
    if "target_distance" not in values:
        if "distance_weight" in values:
            raise InputError("distance_weight: found no target_distance, so there is no distance to weigh")
        return
    if grids := [grid for grid, _ in SIDES if grid in values]:
        raise InputError(
            f"target_distance: needs tx_positions and rx_positions, but found {' and '.join(grids)}; "
            "planar_array gives the positions of a panel"
        )
    wavelength = values.get("wavelength", 1.0)
    distance = values["target_distance"] / wavelength
    expected = f"at most {limits.EXTENT:g}; leave target_distance out for the far field"
    require("target_distance (in wavelengths)", distance, distance <= limits.EXTENT, expected)
    for _, name in SIDES:
        positions = values[name] / wavelength
        within = distance <= np.linalg.norm(positions, axis=1).max() + _TOUCHING
        if not within.any():
            continue
        from scipy.spatial import KDTree

        directions = unit_directions(values["azimuth"][within], values["zenith"][within])[0]
        gaps, antennas = KDTree(positions).query((distance[within] * directions).T)
        if gaps.min() < _TOUCHING:
            scene, target = np.argwhere(within)[gaps.argmin()]
            raise InputError(
                f"target_distance: target {target} of scene {scene} lies on antenna "
                f"{antennas[gaps.argmin()]} of {name}, expected it away from the antennas"
            )


def _check_objective(values: Values) -> None:
    comm, sensing = values["comm_weight"] > 0, values["sensing_weight"] > 0
    total = values["comm_weight"] + values["sensing_weight"]
    require("comm_weight and sensing_weight", total, comm | sensing, "at least one of them above 0")
    variances = ["angle_weight", "reflection_weight", *["distance_weight"] * ("target_distance" in values)]
    counted = np.ones_like(sensing)
    if all(name in values for name in variances):
        counted = np.any([values[name] for name in variances], axis=(0, 2))
    if "user_weights" in values:
        comm = comm & values["user_weights"].any(axis=1)
    elif not values["channels"].shape[2]:
        comm = comm & counted
    if (idle := ~(comm | (sensing & counted))).any():
        given = [name for name in ("user_weights", *variances) if name in values]
        raise InputError(
            f"{', '.join(given)}: with comm_weight and sensing_weight they make the objective of scene "
            f"{np.argmax(idle)} zero everywhere, expected some rate or variance to have weight"
        )
    if "max_crlb" in values:
        valid = counted | np.isinf(values["max_crlb"])
        require("max_crlb", values["max_crlb"], valid, f"none, since {' and '.join(variances)} are all 0")


def _check_snr(values: Values) -> None:
    _require_snr("channels", values["channels"], values)


def _require_snr(name: str, vectors: np.ndarray, values: Values) -> None:
    """Refuse vectors [B, N, K] that arrive too far above the noise."""
    with np.errstate(over="ignore", invalid="ignore"):
        snr = np.vecdot(vectors.mT, vectors.mT).real * values["power"][:, None] / values["comm_noise"]
    if (valid := snr <= 10 ** (limits.SNR_DB / 10)).all():
        return
    scene, user = np.argwhere(~valid)[0]
    # In logarithms, since the squares may have overflowed.
    parts = np.abs(vectors[scene, :, user].copy().view(float))
    decibels = 20 * np.log10(parts.max()) + 10 * np.log10(np.sum((parts / parts.max()) ** 2))
    decibels += 10 * np.log10(values["power"][scene] / values["comm_noise"][scene, user])
    raise InputError(
        f"{name} (SNR in dB): found {decibels:.6g} at index [{scene}, {user}] from entries of up to "
        f"{parts.max():.3g}, expected at most {limits.SNR_DB}; "
        f"check the units of {name}, power and comm_noise"
    )


def _check_error(values: Values) -> None:
    if "channel_deviations" in values:
        count, rank, antennas, users = values["channel_deviations"].shape
        vectors = values["channel_deviations"].reshape(count, rank * antennas, users)
        _require_snr("channel_deviations", vectors, values)
    if "max_outage" not in values:
        return
    if "min_sinr" not in values:
        raise InputError("max_outage: found no min_sinr, so there is no floor that could be missed")
    if "channel_deviations" not in values and "channel_nmse" not in values:
        raise InputError(
            "max_outage: found neither channel_nmse nor channel_deviations, expected a channel error; "
            "with exact channels a floor is never missed"
        )


def _check_stations(values: Values) -> None:
    if "station_shares" not in values:
        return
    if "stations" not in values:
        raise InputError("station_shares: found no stations, expected each antenna's station too")
    if (found := len(values["station_shares"])) != (count := values["stations"].max() + 1):
        raise InputError(f"station_shares: found {found}, expected one for each of the {count} stations")


def _check_ceilings(values: Values) -> None:
    if "max_crlb" in values and "max_sensing_cost" in values:
        raise InputError("max_crlb, max_sensing_cost: found both, expected one ceiling")


_LAYOUT = {*SIDES[0], *SIDES[1]}
_WEIGHTS = {"comm_weight", "sensing_weight", "user_weights", "angle_weight", "reflection_weight"}
_CHECKS: list[tuple[Callable[[Values], None], set[str]]] = [
    (_check_sides, _LAYOUT),
    (_check_positions, _LAYOUT),
    (_check_distances, {"azimuth", "zenith", "target_distance", "distance_weight"}),
    (_check_objective, _WEIGHTS | {"distance_weight", "max_crlb"}),
    (_check_snr, {"channels", "power", "comm_noise"}),
    (_check_error, {"channel_deviations", "max_outage", "power", "comm_noise"}),
    (_check_stations, {"station_shares"}),
    (_check_ceilings, {"max_crlb", "max_sensing_cost"}),
]
