"""How well one array can tell a target's distance, from its near field out into the far field.

The setting is that of Wang, Mu and Liu, IEEE Communications Letters, 2023: one line sends and receives,
with all power focused on one target.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from unfold.methods.bounds import error_bounds
from unfold.model.reduced import target_steering
from unfold.scene import Scene
from unfold.scene.arrays import planar_array
from unfold.scene.link_budget import radar_reflection
from unfold.studies.experiments.plan import Plan
from unfold.studies.style import PAGE, add_legend
from unfold.studies.tables import Row, column

ANTENNAS, APERTURE, WAVELENGTH = 65, 0.5, 3e8 / 28e9
RAYLEIGH_DISTANCE = 2 * APERTURE**2 / WAVELENGTH
DISTANCES = (1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200)
FIXED_REFLECTION = ANTENNAS * 2.626882e-3
"""Fitted to the letter's curve in the public repository tuankhai1/NEAR-FIELD-ISAC."""
CROSS_SECTION = 1.0


def measure(plan: Plan) -> list[Row]:
    """Nothing here is random, so the count plays no part."""
    line, distances = planar_array(ANTENNAS, 1, APERTURE / (ANTENNAS - 1)), np.array(DISTANCES)[:, None]
    scenes = Scene(
        channels=np.zeros((len(distances), ANTENNAS, 0)),
        tx_positions=line,
        rx_positions=line,
        wavelength=WAVELENGTH,
        azimuth=[np.pi / 4],
        zenith=[np.pi / 2],
        known_zenith=True,
        target_distance=distances,
        reflection=[FIXED_REFLECTION],
        power=0.1,
        comm_noise=1e-9,
        radar_noise=1e-9,
        snapshots=128,
    )
    focused, plane = (target_steering(case)[0][0] for case in (scenes, scenes.replace(target_distance=None)))
    fading = scenes.replace(
        reflection=radar_reflection(CROSS_SECTION, distances, WAVELENGTH, ANTENNAS, ANTENNAS)
    )
    fixed, faded = (error_bounds(case, np.sqrt(0.1) * focused) for case in (scenes, fading))
    columns = {
        "distance_m": distances,
        "distance_bound_m": fixed.distance,
        "azimuth_bound_deg": np.degrees(fixed.azimuth),
        "radar_equation_distance_bound_m": faded.distance,
        "radar_equation_azimuth_bound_deg": np.degrees(faded.azimuth),
        "plane_wave_loss_db": -20 * np.log10(np.abs(focused.conj().mT @ plane)),
    }
    return [{name: values[row].item() for name, values in columns.items()} for row in range(len(distances))]


def draw(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 2.9)
    bounds, losses = figure.subplots(1, 2, sharex=True)
    distances = column(rows, "distance_m")
    for key, marker, colour, label in [
        (
            "radar_equation_distance_bound_m",
            "s",
            "#0072B2",
            f"A target of {CROSS_SECTION:g} m², by the radar equation",
        ),
        ("distance_bound_m", "o", "#D55E00", "An echo of fixed strength"),
    ]:
        bounds.loglog(distances, column(rows, key), marker=marker, color=colour, mfc="none", label=label)
    bounds.loglog(distances, distances, "k--", label="An error as large as the distance")
    bounds.set_ylabel("Root CRLB of the distance (m)")
    losses.semilogx(distances, column(rows, "plane_wave_loss_db"), "k.-")
    losses.set_ylabel("Loss of an unfocused beam (dB)")
    for axes in (bounds, losses):
        axes.axvline(
            RAYLEIGH_DISTANCE, color="0.4", linestyle=":", label=r"Rayleigh distance, $2D^2$/wavelength"
        )
        axes.set_xlabel("Distance of the target (m)")
    figure.suptitle(f"{ANTENNAS} antennas over {APERTURE} m at 28 GHz, one target at 45°")
    add_legend(figure, columns=2)
