"""Random scenes: random targets, and users with Rayleigh, Rician or multipath channels."""

import math
from typing import Any

import numpy as np

from unfold.errors import InputError, one_of, whole_number
from unfold.scene import limits, text
from unfold.scene.arrays import grid_positions, wavefronts
from unfold.scene.band import SUBCARRIERS, subcarrier_offsets
from unfold.scene.checks import checked_layout
from unfold.scene.draw_cell_free import draw_network, links_to_ground, target_places
from unfold.scene.draw_multipath import CELLS, Cell, Links, downward_zenith, multipath_channels
from unfold.scene.draw_ranges import Interval, angles, distances, losses, not_negative
from unfold.scene.fields import FIELDS, SIDES
from unfold.scene.scene import Scene, batch_values
from unfold.scene.subcarriers import group_subcarriers
from unfold.scene.values import flag, require_room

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
    "cell": (
        text.Syntax(str, "micro or macro"),
        "micro|macro",
        "clustered multipath, as in such an urban cell",
    ),
    "subcarriers": (SUBCARRIERS, "NxSPACING", "with --cell, a scene for each, such as 48x30kHz"),
    "group": (text.WHOLE, "N", "a scene for each N subcarriers, with their deviations"),
    "access_points": (text.WHOLE, "S", "a cell-free network, with the given arrays at each access point"),
    "square_side": (text.LENGTHS, "LENGTH", "of the square that holds the network (default 200m)"),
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
    cell: str | None = None,
    subcarriers: tuple[int, float] | str | None = None,
    group: int | None = None,
    access_points: int | None = None,
    square_side: float | str | None = None,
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

    With `cell`, "micro" or "macro", the channels are clustered multipath in the style of 3GPP TR 38.901.
    The users stand on `user_distance_range`, by default 10 to 115 m or 35 to 290 m along the ground, and
    each has shadowing, delay and angular spreads, and perhaps a line of sight. The median gain is 1 at 100 m
    without a line of sight, and `path_loss_db` comes on top: a real cell at 3.5 GHz has about 104 dB.

    `subcarriers`, such as "48x30kHz", makes `count` the number of drops, that is, of placings of users and
    targets. Each drop gives a scene for every subcarrier in turn, or with `group` for every group of that
    many, with `channel_deviations` as from `group_subcarriers`. A seed gives the same drops on any band.

    With `access_points` the network is cell-free. Each is a station with the given arrays, and has links
    like a micro cell's, or `cell`'s. They stand in a square of `square_side`, 200 m by default, at the same
    places in all scenes. Users and targets are uniform in that square. The carrier is 3.5 GHz by default.

    fields: any field of `Scene` but the four that are drawn. By default there are 4 × 4 transmit and
    5 × 4 radar antennas, a power of 0.01 W, noises of 0.001 W and 64 snapshots. A field with a
    value for each scene takes one for each drop.

    A range of angles or lengths may be text, such as "3m,15m". With one seed, a longer draw begins with
    the scenes of a shorter one.

    >>> draw_scenes(100, seed=0, users=6, min_sinr="3dB")
    Scene(100 scenes, tx_array=(4, 4), rx_array=(5, 4), users=6, targets=2)
    >>> draw_scenes(10, seed=0, cell="micro", subcarriers="48x30kHz", group=12).channel_deviations.shape[0]
    40
    """
    count = whole_number("count", count, 1)
    users = whole_number("users", users, 0, limits.USERS)
    targets = whole_number("targets", targets, 1, limits.TARGETS)
    near_targets = flag("users_near_targets", users_near_targets)
    factor = not_negative("rician_factor", rician_factor)
    fields = _complete(fields)
    model = _cell_model("micro" if cell is None and access_points is not None else cell, factor, subcarriers)
    offsets, group = _band(subcarriers, group, fields)
    positions, wavelength = _transmit_array(fields)
    require_room("count", (count * len(offsets), len(positions), max(users, targets)))

    # Each kind of draw has a stream of its own, so that no argument changes what another draws.
    streams = np.random.default_rng(whole_number("seed", seed, 0)).spawn(6)
    fading, target_draws, user_draws, target_ranges, user_ranges, network_draws = streams
    *target_shares, turns = np.moveaxis(target_draws.random((count, 3, targets)), 1, 0)
    for_loss, *user_shares, phase = np.moveaxis(user_draws.random((count, 4, users)), 1, 0)
    size = not_negative("reflection_scale", reflection_scale) * (1 + 0.2 * turns)
    fields["reflection"] = size * np.exp(2j * np.pi * turns)
    gain = 10 ** (-losses(path_loss_db, for_loss)[:, None] / 20)

    if model and access_points is not None:
        _refuse(
            "access_points places the users and the targets",
            azimuth_range=None if azimuth_range is PAPER_ANGLES else azimuth_range,
            zenith_range=None if zenith_range is PAPER_ANGLES else zenith_range,
            distance_range=distance_range,
            target_distance=fields.get("target_distance"),
            user_azimuth_range=user_azimuth_range,
            user_zenith_range=user_zenith_range,
            user_distance_range=user_distance_range,
            users_near_targets=near_targets or None,
        )
        side, places, panels, fields = draw_network(access_points, square_side, fields, network_draws)
        require_room("count", (count * len(offsets), len(fields["tx_positions"]), max(users, targets)))
        band = multipath_channels(
            model, panels, links_to_ground(model, side, places, *user_shares), offsets, fading
        )
        return _scenes_of_band(
            band * gain[:, None], group, fields | target_places(model, side, *target_shares)
        )
    _refuse("there are no access_points", square_side=square_side)

    fields["azimuth"] = angles("azimuth_range", azimuth_range, target_shares[0])
    fields["zenith"] = angles("zenith_range", zenith_range, target_shares[1])
    if distance_range is not None:
        _require_positions("distance_range", fields)
        if fields.get("target_distance") is not None:
            raise InputError("distance_range, target_distance: found both, expected one of them")
        shares = target_ranges.random((count, targets))
        fields["target_distance"] = distances("distance_range", distance_range, shares)

    usual = (NEAR_TARGET_OFFSETS,) * 2 if near_targets else (SECTOR_AZIMUTHS, SECTOR_ZENITHS)
    ranges = [
        default if given is None else given
        for given, default in zip((user_azimuth_range, user_zenith_range), usual, strict=True)
    ]
    azimuth = angles("user_azimuth_range", ranges[0], user_shares[0])
    zenith = angles("user_zenith_range", ranges[1], user_shares[1])
    for_distance, partners = user_ranges.random((count, users)), np.arange(users) % targets
    if near_targets:
        azimuth += fields["azimuth"][:, partners]
        zenith += fields["zenith"][:, partners]

    if model:
        reach = model.distances if user_distance_range is None else user_distance_range
        ground = distances("user_distance_range", reach, for_distance)
        if user_zenith_range is None and not near_targets:
            zenith = downward_zenith(model, ground)
        links = Links(azimuth[:, None], zenith[:, None], ground[:, None])
        band = multipath_channels(model, positions[None], links, offsets, fading)
        return _scenes_of_band(band * gain[:, None], group, fields)

    if user_distance_range is not None:
        _require_positions("user_distance_range", fields)
    channels = fading.standard_normal((count, len(positions), 2 * users)).view(complex)
    channels *= math.sqrt(0.5)
    if factor:
        distance = None
        if user_distance_range is not None or (distance_range is not None and not near_targets):
            interval = distance_range if user_distance_range is None else user_distance_range
            distance = distances("user_distance_range", interval, for_distance)
        elif fields.get("target_distance") is not None:
            distance = batch_values(Scene(channels=channels, **fields), "target_distance")[:, partners]
        sight = wavefronts(positions, azimuth, zenith, None if distance is None else distance / wavelength)[
            0
        ].conj()
        sight *= np.exp(2j * np.pi * phase)[:, None]
        channels = (math.sqrt(factor * len(positions)) * sight + channels) / math.sqrt(1 + factor)
    elif near_targets or user_distance_range is not None or not np.array_equal(ranges, usual):
        raise InputError("rician_factor: found 0, expected more, since only a line of sight has a direction")
    channels *= gain
    return Scene(channels=channels, **fields)


def _cell_model(cell: str | None, rician_factor: float, subcarriers: Any) -> Cell | None:
    if cell is None:
        _refuse("without cell, all subcarriers have one channel", subcarriers=subcarriers)
        return None
    _refuse("a cell draws each user's line of sight", rician_factor=rician_factor or None)
    return CELLS[one_of("cell", cell, CELLS)]


def _band(subcarriers: Any, group: int | None, fields: dict[str, Any]) -> tuple[np.ndarray, int | None]:
    """The subcarriers' offsets from the carrier, and the checked size of a group."""
    if subcarriers is None:
        _refuse("there are no subcarriers", group=group)
        return np.zeros(1), None
    _refuse("the subcarriers' channels are drawn", channel_deviations=fields.get("channel_deviations"))
    return subcarrier_offsets(subcarriers), None if group is None else whole_number("group", group, 1)


def _require_positions(name: str, fields: dict[str, Any]) -> None:
    if fields.get("tx_positions") is None:
        raise InputError(f"{name}: needs tx_positions, but found tx_array; see planar_array")


def _scenes_of_band(band: np.ndarray, group: int | None, fields: dict[str, Any]) -> Scene:
    """A scene for each subcarrier of `band` [drops, F, Nt, K], or for each group. `fields` are the drops'."""
    drawn = {"channels": band}
    if group is not None:
        drawn["channels"], drawn["channel_deviations"] = group_subcarriers(band, group)
    drops, each = drawn["channels"].shape[:2]
    # The first scene of each drop spreads the fields to their full shapes, which can then be repeated.
    first = Scene(**fields | {name: values[:, 0] for name, values in drawn.items()})
    return first[np.repeat(np.arange(drops), each)].replace(
        **{name: values.reshape(drops * each, *values.shape[2:]) for name, values in drawn.items()}
    )


def _refuse(reason: str, **arguments: Any) -> None:
    """An argument that would have no effect is an error."""
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"{', '.join(given)}: would have no effect, since {reason}")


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
