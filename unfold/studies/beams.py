"""Pictures of where a beamformer sends its power."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from unfold.errors import InputError
from unfold.model.reduced import antenna_positions
from unfold.scene.arrays import wavefronts
from unfold.scene.scene import Scene, require_scenes
from unfold.scene.values import as_numbers
from unfold.studies.directions import X, Y, Z, half_turn, in_front, spanned_axes, usual_angles
from unfold.studies.power_map import draw_power_map
from unfold.studies.style import DARKEST_DB, FLOOR_DB, GAIN_LABEL, TARGET_MARKS, decibels, top_gain_db

TARGET_COLOUR = "#D55E00"


def plot_beam_pattern(scene: Scene, beamformer: Any, axes: Axes | None = None) -> Axes:
    """Plot the gain Nt·‖aᴴW‖²/‖W‖² of one scene's beamformer in dBi, with the targets marked.

    A horizontal or vertical line array gets a curve, and any other array a map over azimuth and zenith.
    A target behind a flat array is marked at its mirror image in front. In the near field the plot is a
    map of the plane, without the spreading loss, and line-of-sight users are marked too.

    scene: one scene, such as `scenes[0]`.
    beamformer: [Nt, streams]. Give a single column [Nt, 1] to see one stream.
    axes: the Matplotlib axes to draw on; by default those of a new pyplot figure. They are returned.

    >>> import unfold
    >>> from matplotlib.figure import Figure
    >>> scene = unfold.draw_scenes(1, seed=0)[0]
    >>> axes = plot_beam_pattern(scene, unfold.solve(scene).beamformer, Figure().subplots())
    >>> axes.get_xlabel()
    'Azimuth (°)'
    """
    require_scenes(scene)
    if not scene.is_single:
        raise InputError(f"scene: found a batch of {len(scene)}, expected one scene, such as scenes[0]")
    beamformer = as_numbers("beamformer", beamformer, complex)
    if beamformer.ndim != 2 or len(beamformer) != scene.antennas:
        raise InputError(
            f"beamformer: found shape {list(beamformer.shape)}, expected [{scene.antennas}, streams]"
        )
    if not beamformer.any():
        raise InputError("beamformer: found only zeros, expected some power")
    if axes is None:
        from matplotlib import pyplot  # It chooses a window system, which nothing else here needs.

        axes = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(axes, Axes):
        raise InputError(f"axes: found a {type(axes).__name__}, expected one Matplotlib Axes")
    draw_beam_pattern(axes, scene, beamformer)
    return axes


def beam_gain(
    beamformer: np.ndarray, positions: np.ndarray, azimuths: np.ndarray, zeniths: np.ndarray
) -> np.ndarray:
    """Nt·‖aᴴW‖²/‖W‖², the power density over that of one antenna, on a grid of directions.

    beamformer: [antennas, streams]. positions: [antennas, 3] in wavelengths. Returns [zeniths, azimuths].
    Antennas above one another are summed first, so a panel costs little more than one of its rows.
    """
    footprints, column_of = np.unique(positions * [1, 1, 0], axis=0, return_inverse=True)
    density = []
    for zenith in zeniths[:, None]:
        columns = np.zeros((len(footprints), beamformer.shape[1]), dtype=complex)
        heights = wavefronts(positions * [0, 0, 1], np.zeros(1), zenith)[0]
        np.add.at(columns, column_of.ravel(), heights * beamformer)
        density.append(np.linalg.norm(wavefronts(footprints, azimuths, zenith)[0].T @ columns, axis=1))
    return len(positions) * len(footprints) * (np.array(density) / np.linalg.norm(beamformer)) ** 2


def draw_beam_pattern(axes: Axes, scene: Scene, beamformer: np.ndarray) -> None:
    """`plot_beam_pattern` for arguments that need no check."""
    if scene.target_distance is not None:
        draw_power_map(axes, scene, beamformer)
        return
    positions = antenna_positions(scene)[0]
    spanned, extent, top = spanned_axes(positions), np.ptp(positions, axis=0), top_gain_db(scene.antennas)
    azimuths, zeniths = half_turn(extent[:Z].max()) - np.pi / 2, half_turn(extent.max())
    if X in spanned:
        azimuths = np.linspace(-np.pi, np.pi, 2 * len(azimuths) - 1)
    fold = usual_angles if X in spanned else in_front
    target_azimuth, target_zenith = fold(np.ravel(scene.azimuth), np.ravel(scene.zenith))

    def gain_db(azimuths: np.ndarray, zeniths: np.ndarray) -> np.ndarray:
        return decibels(beam_gain(beamformer, positions, azimuths, zeniths))

    if spanned <= {Y}:
        marks = np.arcsin(np.sin(target_azimuth) * np.sin(target_zenith))
        _draw_curve(axes, azimuths, gain_db(azimuths, np.array([np.pi / 2]))[0], marks, top)
        axes.set_xlabel("Angle from broadside (°)")
    elif spanned == {Z}:
        _draw_curve(axes, zeniths, gain_db(np.zeros(1), zeniths)[:, 0], target_zenith, top)
        axes.set_xlabel("Zenith angle (°)")
    else:
        _draw_map(axes, gain_db(azimuths, zeniths), round(np.degrees(azimuths[-1])), top)
        axes.scatter(np.degrees(target_azimuth), np.degrees(target_zenith), **TARGET_MARKS)


def _draw_curve(axes: Axes, angles: np.ndarray, gain_db: np.ndarray, marks: np.ndarray, top: float) -> None:
    degrees = np.degrees(angles)
    axes.plot(degrees, gain_db, color="black", linewidth=1)
    axes.vlines(np.degrees(marks), FLOOR_DB, top, colors=TARGET_COLOUR, linestyles="--", label="Targets")
    axes.set(xlim=(degrees[0], degrees[-1]), ylim=(FLOOR_DB, top), ylabel=GAIN_LABEL)
    axes.set_xticks(np.linspace(degrees[0], degrees[-1], 5))


def _draw_map(axes: Axes, gain_db: np.ndarray, widest: int, top: float) -> None:
    image = axes.imshow(
        gain_db, extent=(-widest, widest, 180, 0), vmin=DARKEST_DB, vmax=top, aspect="auto", cmap="inferno"
    )
    axes.figure.colorbar(image, ax=axes, label=GAIN_LABEL)
    axes.set(xlabel="Azimuth (°)", ylabel="Zenith angle (°)")
    axes.set(xticks=np.linspace(-widest, widest, 5), yticks=range(0, 181, 45))
    axes.grid(False)
