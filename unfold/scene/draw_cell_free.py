"""Access points, users and targets at random places in a square.

Lengths are in metres. The origin is the square's centre, at the height of the access points.
"""

from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError, whole_number
from unfold.scene import limits, text
from unfold.scene.arrays import planar_array
from unfold.scene.checks import checked_layout
from unfold.scene.draw_multipath import USER_HEIGHT, Cell, Links, downward_zenith
from unfold.scene.fields import SIDES
from unfold.scene.values import as_numbers

DEFAULT_CARRIER = "3.5GHz"
DEFAULT_SIDE = 200.0


class Network(NamedTuple):
    side: float
    places: np.ndarray
    """[S, 3], of the access points."""
    panels: np.ndarray
    """[S, N, 3], the transmit antennas of each around its place, in wavelengths."""
    fields: dict[str, Any]
    """The scenes' fields, with the antennas of all access points in place of one's."""


def draw_network(
    access_points: int, side: Any, fields: dict[str, Any], random: np.random.Generator
) -> Network:
    """Every access point gets the arrays in `fields`, turned to a random azimuth."""
    count = whole_number("access_points", access_points, 1, limits.STATIONS)
    length = as_numbers(
        "square_side", DEFAULT_SIDE if side is None else text.LENGTHS.value("square_side", side)
    )
    if length.ndim or not 1 <= length <= 1e5:
        raise InputError(f"square_side: found {side!r:.40}, expected one length from 1 m to 100 km")
    given = fields.get("wavelength")
    wavelength = checked_layout("wavelength", DEFAULT_CARRIER if given is None else given)
    places = np.pad(length * (random.random((count, 2)) - 0.5), ((0, 0), (0, 1)))
    heading = np.exp(2j * np.pi * random.random((count, 1)))

    fields, panels = fields | {"wavelength": wavelength}, []
    for grid, positions in SIDES:
        if (panel := checked_layout(positions, fields.get(positions))) is None:
            if (shape := checked_layout(grid, fields.pop(grid))) is None:
                raise InputError(f"{grid}: missing, each access point needs its array or its positions")
            panel = planar_array(shape[0], shape[1], wavelength / 2)
        whole_number(f"access_points × the antennas of {grid}", count * len(panel), 1, limits.ANTENNAS)
        level = heading * (panel[:, 0] + 1j * panel[:, 1])
        panels.append(np.stack([level.real, level.imag, np.broadcast_to(panel[:, 2], level.shape)], axis=-1))
        fields[positions] = (places[:, None] + panels[-1]).reshape(-1, 3)
    if fields.get("stations") is None:
        fields["stations"] = np.repeat(np.arange(count), panels[0].shape[1])
    return Network(float(length), places, panels[0] / wavelength, fields)


def links_to_ground(cell: Cell, side: float, places: np.ndarray, x: np.ndarray, y: np.ndarray) -> Links:
    """From `places` [S, 3] to points at the users' height. x, y: [drops, K], as shares of `side`."""
    way = side * (x - 0.5 + 1j * (y - 0.5))[:, None] - (places[:, :1] + 1j * places[:, 1:2])
    return Links(np.angle(way), downward_zenith(cell, np.abs(way)), np.abs(way))


def target_places(cell: Cell, side: float, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """The fields that place targets at the users' height. x, y: [drops, M], as shares of `side`."""
    azimuth, zenith, distance = (part[:, 0] for part in links_to_ground(cell, side, np.zeros((1, 3)), x, y))
    return {
        "azimuth": azimuth,
        "zenith": zenith,
        "target_distance": np.hypot(distance, cell.height - USER_HEIGHT),
    }
