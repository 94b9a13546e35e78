"""Where a beamformer focuses in the near field: a map of the plane, with the targets and the users.

The map's plane holds the array's longest axis. A point off that plane is turned about the axis into it,
which a line array cannot tell. For any other array the map shows the strongest of the planes through the
targets and the users.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import minimize

from unfold.model.reduced import antenna_positions
from unfold.scene.arrays import unit_directions, wavefronts
from unfold.scene.scene import Scene, batch_values
from unfold.studies.directions import X, Y, Z, half_turn
from unfold.studies.style import DARKEST_DB, GAIN_LABEL, TARGET_MARKS, USER_MARKS, decibels, top_gain_db

RINGS = 60
LEAST_MATCH = 0.5
"""A user is marked if a spherical wave from one point holds this share of its channel's power."""
SEARCH_ANTENNAS = 128
"""The grid search for a user sees so many antennas about the array's centre; its refinement sees all."""
FARTHEST_USER = 3
"""Times the farthest target's distance. A user beyond it is marked there."""


class Frame(NamedTuple):
    """Places as (angle, tilt, distance): the angle from broadside within a plane, and that plane's tilt."""

    positions: np.ndarray  # [antennas, 3] in wavelengths
    order: tuple[int, int, int]  # the axes that point ahead, along the array, and out of the plane

    @classmethod
    def around(cls, positions: np.ndarray) -> "Frame":
        extent = np.ptp(positions, axis=0).round(6)
        orders = (X, Y, Z), (X, Z, Y), (Y, X, Z)
        return cls(positions, max(orders, key=lambda order: extent[order[1]]))

    @property
    def is_flat(self) -> bool:
        """Whether the array cannot tell ahead from behind."""
        return bool(np.abs(self.positions[:, self.order[0]]).max() < 1e-6)

    @property
    def is_line(self) -> bool:
        return self.is_flat and bool(np.abs(self.positions[:, self.order[2]]).max() < 1e-6)

    def places(self, azimuth: np.ndarray, zenith: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """[3, places], with tilts within ±π/2."""
        ahead, along, aside = unit_directions(azimuth, zenith)[0][list(self.order)]
        side = 1 if self.is_flat else np.copysign(1, ahead)
        tilt = np.zeros_like(ahead) if self.is_line else np.arctan2(side * aside, np.abs(ahead))
        return np.array([np.arctan2(along, side * np.hypot(ahead, aside)), tilt, distance])

    def gain(self, beams: np.ndarray, angles: np.ndarray, tilt: float, distance: float) -> np.ndarray:
        """|aᴴw|² of each column of beams [antennas, columns] on one arc. Returns [angles, columns]."""
        ahead, along, aside = self.positions[:, self.order].T
        cosine, sine = np.cos(tilt), np.sin(tilt)
        level = np.column_stack([cosine * ahead + sine * aside, along, cosine * aside - sine * ahead])
        return (
            np.abs(wavefronts(level, angles, np.array([np.pi / 2]), np.array([distance]))[0].T @ beams) ** 2
        )

    def angles(self) -> np.ndarray:
        front = half_turn(np.ptp(self.positions, axis=0).max()) - np.pi / 2
        return front if self.is_flat else np.linspace(-np.pi, np.pi, 2 * len(front) - 1)


def draw_power_map(axes: Axes, scene: Scene, beamformer: np.ndarray) -> None:
    """Draw Nt·‖aᴴW‖²/‖W‖² for spherical waves a, which leaves out the spreading loss."""
    frame, wavelength = Frame.around(antenna_positions(scene)[0]), scene.wavelength or 1.0
    distances = batch_values(scene, "target_distance")[0] / wavelength
    targets = frame.places(scene.azimuth, scene.zenith, distances)
    users = locate_users(frame, scene.channels, FARTHEST_USER * distances.max())
    _, tilts, distances = np.hstack([targets, users])
    angles, rings = frame.angles(), np.linspace(0, 1.25 * distances.max(), RINGS + 1)[1:]
    beams = beamformer * np.sqrt(scene.antennas) / np.linalg.norm(beamformer)
    planes = np.unique(tilts.round(2))
    gain = np.max(
        [[frame.gain(beams, angles, tilt, ring).sum(axis=1) for ring in rings] for tilt in planes], axis=0
    )

    def on_paper(angle: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return wavelength * distance * np.sin(angle), wavelength * distance * np.cos(angle)

    image = axes.pcolormesh(
        *on_paper(angles, rings[:, None]),
        decibels(gain),
        shading="gouraud",
        vmin=DARKEST_DB,
        vmax=top_gain_db(scene.antennas),
        cmap="inferno",
        rasterized=True,
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label=GAIN_LABEL)
    axes.scatter(*on_paper(targets[0], targets[2]), **TARGET_MARKS)
    if users.size:
        axes.scatter(*on_paper(users[0], users[2]), **USER_MARKS)
    ahead, along = ("xyz"[axis] for axis in frame.order[:2])
    unit = "m" if scene.wavelength else "wavelengths"
    level = np.abs(targets[1]).max() < 0.01 and np.abs(planes).max() < 0.1
    across = ahead if level else f"Distance from the {along} axis"
    axes.set(xlabel=f"{along} ({unit})", ylabel=f"{across} ({unit})", aspect="equal")
    axes.grid(False)


def locate_users(frame: Frame, channels: np.ndarray, farthest: float) -> np.ndarray:
    """The places [3, users] whose spherical waves match the channels best, for those that match at all.

    A scene does not say where its users are. channels: [antennas, users].
    """
    channels = channels[:, channels.any(axis=0)]
    central = np.argsort(np.linalg.norm(frame.positions - frame.positions.mean(axis=0), axis=1))
    nearest = min(np.linalg.norm(frame.positions, axis=1).max() + 1, farthest / 2)

    def part(count: int) -> tuple[Frame, np.ndarray]:
        chosen = central[:count]
        size = np.maximum(np.linalg.norm(channels[chosen], axis=0), np.finfo(float).tiny)
        return frame._replace(positions=frame.positions[chosen]), channels[chosen] / size

    found = []
    for user, place in enumerate(_best_on_grid(*part(SEARCH_ANTENNAS), nearest, farthest).T):
        for count in (SEARCH_ANTENNAS, len(central)):
            array, units = part(count)
            place, match = _refined(array, units[:, [user]], place, nearest, farthest)
        if match >= LEAST_MATCH:
            found.append(place)
    angle, tilt, distance = np.reshape(found, (-1, 3)).T
    direction = np.zeros((3, len(found)))
    direction[list(frame.order)] = np.cos(angle) * np.cos(tilt), np.sin(angle), np.cos(angle) * np.sin(tilt)
    return frame.places(np.arctan2(direction[Y], direction[X]), np.arccos(direction[Z]), distance)


def _best_on_grid(frame: Frame, channels: np.ndarray, nearest: float, farthest: float) -> np.ndarray:
    width = np.ptp(frame.positions[:, frame.order[::2]], axis=0).max()
    tilts = [0.0] if frame.is_line else np.linspace(-1.5, 1.5, int(min(6 * width, 60)) + 5)
    grid = frame.angles(), np.array(tilts), np.geomspace(nearest, farthest, 16)
    match = np.array([[frame.gain(channels, grid[0], tilt, ring) for ring in grid[2]] for tilt in grid[1]])
    shape = match.shape[:3]
    tilt, ring, angle = np.unravel_index(match.reshape(np.prod(shape), -1).argmax(axis=0), shape)
    return np.array([grid[0][angle], grid[1][tilt], grid[2][ring]])


def _refined(
    frame: Frame, channel: np.ndarray, place: np.ndarray, nearest: float, farthest: float
) -> tuple[np.ndarray, float]:
    """The local maximum of the match, found in units of about one beamwidth and of ln distance."""
    beamwidth = 1 / (1 + np.ptp(frame.positions, axis=0).max())

    def moved(step: np.ndarray) -> np.ndarray:
        return np.array([*(place[:2] + beamwidth * step[:2]), place[2] * np.exp(step[2])])

    def mismatch(step: np.ndarray) -> float:
        angle, tilt, distance = moved(step)
        return 1 - frame.gain(channel, np.array([angle]), tilt, distance).item()

    bounds = [(None, None), (None, None), tuple(np.log(np.array([nearest, farthest]) / place[2]))]
    best = minimize(mismatch, np.zeros(3), bounds=bounds)
    return moved(best.x), 1 - best.fun
