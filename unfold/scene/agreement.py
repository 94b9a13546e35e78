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


def _check_antennas(values: Values) -> None:
    for grid, positions in SIDES:
        if grid in values and positions in values:
            raise InputError(f"{grid}, {positions}: found both, expected one of them")
    shape = list(values["channels"].shape)
    if "tx_array" in values:
        count = math.prod(values["tx_array"])
        found = "tx_array: {}x{} is".format(*values["tx_array"])
    else:
        count, found = len(values["tx_positions"]), "tx_positions: holds"
    if shape[1] != count:
        raise InputError(
            f"{found} {count} antennas, but channels has {shape[1]}: "
            f"found {shape[1]} rows and {shape[2]} columns, expected [..., antennas, users]"
        )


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
    channels = values["channels"]
    with np.errstate(over="ignore", invalid="ignore"):
        gain = np.vecdot(channels.mT, channels.mT).real
        snr = gain * values["power"][:, None] / values["comm_noise"]
    if not (valid := snr <= 10 ** (limits.SNR_DB / 10)).all():
        with np.errstate(divide="ignore"):
            expected = f"at most {limits.SNR_DB}; check the units of channels, power and comm_noise"
            require("channels (SNR in dB)", 10 * np.log10(snr), valid, expected)


def _check_error(values: Values) -> None:
    if "channel_deviations" in values:
        with np.errstate(over="ignore"):
            gain = np.sum(np.abs(values["channel_deviations"]) ** 2, axis=(1, 2))
            snr = gain * values["power"][:, None] / values["comm_noise"]
        if not (snr <= 10 ** (limits.SNR_DB / 10)).all():
            raise InputError(
                f"channel_deviations: found an error more than {limits.SNR_DB} dB above the noise, "
                "expected them in the unit of channels"
            )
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
    (_check_antennas, _LAYOUT),
    (_check_positions, _LAYOUT),
    (_check_distances, {"azimuth", "zenith", "target_distance", "distance_weight"}),
    (_check_objective, _WEIGHTS | {"distance_weight", "max_crlb"}),
    (_check_error, {"channel_deviations", "max_outage", "power", "comm_noise"}),
    (_check_stations, {"station_shares"}),
    (_check_ceilings, {"max_crlb", "max_sensing_cost"}),
    (_check_snr, {"channels", "power", "comm_noise"}),
]
