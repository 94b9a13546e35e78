"""Pictures of where a beamformer sends its power."""

import numpy as np
from matplotlib.axes import Axes

from unfold.scene import Scene
from unfold.scene.arrays import steering_vectors
from unfold.studies.directions import in_front

FLOOR_DB = -20
DARKEST_DB = -10
TARGET_COLOUR = "#D55E00"


def beam_gain(
    beamformer: np.ndarray, shape: tuple[int, int], azimuths: np.ndarray, zeniths: np.ndarray
) -> np.ndarray:
    """Nt·‖aᴴW‖²/‖W‖², the power density over that of one antenna, on a grid of directions.

    beamformer: [antennas, streams]. Returns [zeniths, azimuths]. The two axes of the array are
    summed in turn, so no steering vector of the whole array is ever built.
    """
    vertical = steering_vectors(np.zeros_like(zeniths), zeniths, (1, shape[1]))
    rows = np.einsum("vz,hvs->zhs", vertical.conj(), beamformer.reshape(*shape, -1))
    density = [
        np.linalg.norm(steering_vectors(azimuths, np.array([zenith]), (shape[0], 1)).conj().T @ row, axis=1)
        for zenith, row in zip(zeniths, rows, strict=True)
    ]
    return len(beamformer) * (np.array(density) / np.linalg.norm(beamformer)) ** 2


def draw_beam_pattern(axes: Axes, scene: Scene, beamformer: np.ndarray) -> None:
    """Draw the gain of one scene's beamformer [antennas, streams], with the targets marked.

    A planar array gets a map with a colour bar, a line array a curve. A target behind the array is
    marked at its mirror image in front.
    """
    horizontal, vertical = scene.tx_array
    azimuths, zeniths = _half_turn(horizontal) - np.pi / 2, _half_turn(vertical)
    target_azimuth, target_zenith = in_front(np.ravel(scene.azimuth), np.ravel(scene.zenith))
    top = 10 * np.log10(scene.antennas) + 1

    def gain_db(azimuths: np.ndarray, zeniths: np.ndarray) -> np.ndarray:
        gain = beam_gain(beamformer, scene.tx_array, azimuths, zeniths)
        return 10 * np.log10(np.maximum(gain, 10 ** (FLOOR_DB / 10)))

    if vertical == 1:
        marks = np.arcsin(np.sin(target_azimuth) * np.sin(target_zenith))
        _draw_curve(axes, azimuths, gain_db(azimuths, np.array([np.pi / 2]))[0], marks, top)
        axes.set_xlabel("Angle from broadside (°)")
    elif horizontal == 1:
        _draw_curve(axes, zeniths, gain_db(np.zeros(1), zeniths)[:, 0], target_zenith, top)
        axes.set_xlabel("Zenith angle (°)")
    else:
        _draw_map(axes, gain_db(azimuths, zeniths), target_azimuth, target_zenith, top)


def _half_turn(antennas: int) -> np.ndarray:
    """Angles from 0 to π, close enough to show every lobe of a line of so many antennas."""
    return np.linspace(0, np.pi, np.clip(8 * antennas, 180, 1440) + 1)


def _draw_curve(axes: Axes, angles: np.ndarray, gain_db: np.ndarray, marks: np.ndarray, top: float) -> None:
    degrees = np.degrees(angles)
    axes.plot(degrees, gain_db, color="black", linewidth=1)
    axes.vlines(np.degrees(marks), FLOOR_DB, top, colors=TARGET_COLOUR, linestyles="--", label="Targets")
    axes.set(xlim=(degrees[0], degrees[-1]), ylim=(FLOOR_DB, top), ylabel="Gain (dBi)")
    axes.set_xticks(np.linspace(degrees[0], degrees[-1], 5))


def _draw_map(axes: Axes, gain_db: np.ndarray, azimuth: np.ndarray, zenith: np.ndarray, top: float) -> None:
    image = axes.imshow(
        gain_db, extent=(-90, 90, 180, 0), vmin=DARKEST_DB, vmax=top, aspect="auto", cmap="inferno"
    )
    axes.figure.colorbar(image, ax=axes, label="Gain (dBi)")
    axes.scatter(
        np.degrees(azimuth),
        np.degrees(zenith),
        s=50,
        marker="X",
        facecolors="white",
        edgecolors="black",
        linewidths=0.7,
        clip_on=False,
        label="Targets",
    )
    axes.set(xlabel="Azimuth (°)", ylabel="Zenith angle (°)")
    axes.set(xticks=range(-90, 91, 45), yticks=range(0, 181, 45))
    axes.grid(False)
