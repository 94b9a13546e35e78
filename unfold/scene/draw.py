"""Random scenes: Rayleigh or Rician channels, path loss, and random targets."""

import math
from typing import Any

import numpy as np

from unfold.errors import InputError, whole_number
from unfold.scene import limits, text
from unfold.scene.arrays import grid_positions, wavefronts
from unfold.scene.checks import checked_layout
from unfold.scene.fields import FIELDS, SIDES
from unfold.scene.scene import Scene, batch_values
from unfold.scene.values import as_numbers, flag, require, require_room

Interval = tuple[float, float]

PAPER_ANGLES = (-2 * math.pi / 3, 2 * math.pi / 3)
SECTOR_AZIMUTHS = (-math.pi / 3, math.pi / 3)
SECTOR_ZENITHS = (math.pi / 3, 2 * math.pi / 3)
NEAR_TARGET_OFFSETS = (-0.1, 0.1)

PAPER_FIELDS: dict[str, Any] = {
    "tx_array": (4, 4),
    "rx_array": (5, 4),
    "power": 0.01,
    "comm_noise": 0.001,
    "radar_noise": 0.001,
    "snapshots": 64,
}
DRAWN_FIELDS = ("channels", "azimuth", "zenith", "reflection")
GIVEN_FIELDS = tuple(name for name in FIELDS if name not in DRAWN_FIELDS)

ARGUMENTS: dict[str, tuple[text.Syntax, str, str]] = {
    "count": (text.WHOLE, "N", "how many scenes"),
    "seed": (text.WHOLE, "S", "the same seed gives the same scenes"),
    "users": (text.WHOLE, "K", "users in a scene (default 4)"),
    "targets": (text.WHOLE, "M", "targets in a scene (default 2)"),
    "azimuth_range": (text.ANGLE_RANGE, "LOW,HIGH", "of the targets (default -120deg,120deg)"),
    "zenith_range": (text.ANGLE_RANGE, "LOW,HIGH", "of the targets (default -120deg,120deg)"),
    "distance_range": (text.LENGTH_RANGE, "LOW,HIGH", "of the targets, such as 3m,15m (default: far field)"),
    "reflection_scale": (text.NUMBER, "SIZE", "least magnitude of a reflection (default 0.1)"),
    "path_loss_db": (text.LOSSES, "LOW,HIGH", "each user's loss is uniform on this range (default 0,0)"),
    "rician_factor": (text.RATIO, "RATIO", "line of sight over scatter, such as 10 or 10dB (default 0)"),
    "user_azimuth_range": (text.ANGLE_RANGE, "LOW,HIGH", "of the lines of sight (default -60deg,60deg)"),
    "user_zenith_range": (text.ANGLE_RANGE, "LOW,HIGH", "of the lines of sight (default 60deg,120deg)"),
    "user_distance_range": (text.LENGTH_RANGE, "LOW,HIGH", "of the users (default: like the targets')"),
    "users_near_targets": (text.TRUTH, "", "the users' angles are offsets from targets' (default ±0.1 rad)"),
}
"""Those of `draw_scenes` that are not fields: how each is typed, its placeholder, and its help."""


def draw_scenes(
    count: int,
    *,
    seed: int,
    users: int = 4,
    targets: int = 2,
    azimuth_range: Interval = PAPER_ANGLES,
    zenith_range: Interval = PAPER_ANGLES,
    distance_range: Interval | str | None = None,
    reflection_scale: float = 0.1,
    path_loss_db: Interval = (0.0, 0.0),
    rician_factor: float = 0.0,
    user_azimuth_range: Interval | None = None,
    user_zenith_range: Interval | None = None,
    user_distance_range: Interval | str | None = None,
    users_near_targets: bool = False,
    **fields: Any,
) -> Scene:
    """A batch of `count` scenes. Every default is the paper's.

    Targets: angles uniform on their ranges in radians, and α = scale·(1 + 0.2ν)·exp(2πjν), ν uniform.
    With `distance_range` they lie in the near field, at distances uniform on it.

    Users: h = 10^(−loss/20)·(√(κ/(1 + κ))·√Nt·a·e^(jψ) + √(1/(1 + κ))·CN(0, I)), with each user's loss
    uniform on `path_loss_db`, κ the linear `rician_factor`, and ψ a uniform phase. The line of sight a
    has angles uniform on the user ranges, by default azimuths within ±60° and zeniths from 60° to 120°.
    With `users_near_targets` those ranges are offsets from target k mod M, by default ±0.1 rad.
    The wave is spherical with `user_distance_range`. Without it, users are as far as the targets: on
    `distance_range`, or with `users_near_targets` at their target's distance.

    fields: any field of `Scene` but the four that are drawn. By default there are 4 × 4 transmit and
    5 × 4 radar antennas, a power of 0.01 W, noises of 0.001 W and 64 snapshots.

    A range of angles or lengths may be text, such as "3m,15m". With one seed, a longer draw begins with
    the scenes of a shorter one.

    >>> draw_scenes(100, seed=0, users=6, min_sinr="3dB")
    Scene(100 scenes, tx_array=(4, 4), rx_array=(5, 4), users=6, targets=2)
    """
    count = whole_number("count", count, 1)
    users = whole_number("users", users, 0, limits.USERS)
    targets = whole_number("targets", targets, 1, limits.TARGETS)
    fields = _complete(fields)
    positions, wavelength = _transmit_array(fields)
    if fields.get("tx_positions") is None:
        for name, interval in (
            ("distance_range", distance_range),
            ("user_distance_range", user_distance_range),
        ):
            if interval is not None:
                raise InputError(f"{name}: needs tx_positions, but found tx_array; see planar_array")
    antennas = len(positions)
    require_room("count", (count, antennas, max(users, targets)))
    streams = np.random.default_rng(whole_number("seed", seed, 0)).spawn(5)
    fading, target_draws, user_draws, target_ranges, user_ranges = streams

    for_azimuth, for_zenith, turns = np.moveaxis(target_draws.random((count, 3, targets)), 1, 0)
    azimuth = _angles("azimuth_range", azimuth_range, for_azimuth)
    zenith = _angles("zenith_range", zenith_range, for_zenith)
    size = _not_negative("reflection_scale", reflection_scale) * (1 + 0.2 * turns)
    if distance_range is not None:
        if fields.get("target_distance") is not None:
            raise InputError("distance_range, target_distance: found both, expected one of them")
        shares = target_ranges.random((count, targets))
        fields["target_distance"] = _distances("distance_range", distance_range, shares)

    channels = fading.standard_normal((count, antennas, 2 * users)).view(complex)
    channels *= math.sqrt(0.5)
    reflection = size * np.exp(2j * np.pi * turns)
    for_loss, for_azimuth, for_zenith, phase = np.moveaxis(user_draws.random((count, 4, users)), 1, 0)
    near_targets = flag("users_near_targets", users_near_targets)
    usual = (NEAR_TARGET_OFFSETS,) * 2 if near_targets else (SECTOR_AZIMUTHS, SECTOR_ZENITHS)
    ranges = [
        default if given is None else given
        for given, default in zip((user_azimuth_range, user_zenith_range), usual, strict=True)
    ]
    user_azimuth = _angles("user_azimuth_range", ranges[0], for_azimuth)
    user_zenith = _angles("user_zenith_range", ranges[1], for_zenith)
    if factor := _not_negative("rician_factor", rician_factor):
        partners, distance = np.arange(users) % targets, None
        if near_targets:
            user_azimuth += azimuth[:, partners]
            user_zenith += zenith[:, partners]
        if user_distance_range is not None or (distance_range is not None and not near_targets):
            interval = distance_range if user_distance_range is None else user_distance_range
            distance = _distances("user_distance_range", interval, user_ranges.random((count, users)))
        elif fields.get("target_distance") is not None:
            drawn = Scene(channels=channels, azimuth=azimuth, zenith=zenith, reflection=reflection, **fields)
            distance = batch_values(drawn, "target_distance")[:, partners]
        in_wavelengths = None if distance is None else distance / wavelength
        sight = wavefronts(positions, user_azimuth, user_zenith, in_wavelengths)[0].conj()
        sight *= np.exp(2j * np.pi * phase)[:, None]
        channels = (math.sqrt(factor * antennas) * sight + channels) / math.sqrt(1 + factor)
    elif near_targets or user_distance_range is not None or not np.array_equal(ranges, usual):
        raise InputError("rician_factor: found 0, expected more, since only a line of sight has a direction")
    channels *= 10 ** (-_losses(path_loss_db, for_loss)[:, None] / 20)
    return Scene(channels=channels, azimuth=azimuth, zenith=zenith, reflection=reflection, **fields)


def _complete(fields: dict[str, Any]) -> dict[str, Any]:
    """With the paper's values for what is not given."""
    for name in fields:
        if name not in GIVEN_FIELDS:
            raise InputError(f"{name}: no such argument, expected {', '.join([*ARGUMENTS, *GIVEN_FIELDS])}")
    placed = [grid for grid, positions in SIDES if fields.get(positions) is not None]
    return {name: value for name, value in PAPER_FIELDS.items() if name not in placed} | fields


def _transmit_array(fields: dict[str, Any]) -> tuple[np.ndarray, float]:
    """Its positions in wavelengths, and the wavelength."""
    wavelength = checked_layout("wavelength", fields.get("wavelength")) or 1.0
    if fields.get("tx_positions") is not None:
        return checked_layout("tx_positions", fields["tx_positions"]) / wavelength, wavelength
    return -grid_positions(
        checked_layout("tx_array", fields["tx_array"]) or PAPER_FIELDS["tx_array"]
    ), wavelength


def _distances(name: str, interval: Any, shares: np.ndarray) -> np.ndarray:
    interval = text.LENGTH_RANGE.value(name, interval)
    ends = as_numbers(name, interval)
    require(name, ends, ends > 0, "positive lengths")
    return _uniform(name, interval, shares)


def _uniform(name: str, interval: Interval, shares: np.ndarray) -> np.ndarray:
    """Map `shares` of (0, 1) onto `interval`."""
    ends = as_numbers(name, interval)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"{name}: found {interval!r}, expected (low, high) with low ≤ high")
    return ends[0] + (ends[1] - ends[0]) * shares


def _angles(name: str, interval: Interval, shares: np.ndarray) -> np.ndarray:
    interval = text.ANGLE_RANGE.value(name, interval)
    ends = as_numbers(name, interval)
    require(name, ends, np.abs(ends) <= 2 * np.pi, "radians within ±2π; convert degrees to radians")
    return _uniform(name, interval, shares)


def _losses(interval: Interval, shares: np.ndarray) -> np.ndarray:
    ends, most = as_numbers("path_loss_db", interval), 10 * math.log10(limits.MAGNITUDE)
    require("path_loss_db", ends, np.abs(ends) <= most, f"decibels within ±{most:g}")
    return _uniform("path_loss_db", interval, shares)


def _not_negative(name: str, value: float) -> float:
    number = as_numbers(name, value)
    if number.ndim or not 0 <= number <= limits.MAGNITUDE:
        raise InputError(f"{name}: found {value!r}, expected one number from 0 to {limits.MAGNITUDE:g}")
    return float(number)
