"""Whether an estimator reaches the bounds over a band: azimuth, distance and velocity from an OFDM slot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from unfold.methods.band_bounds import band_error_bounds
from unfold.methods.solving import solve
from unfold.scene.band import subcarrier_offsets
from unfold.studies.experiments import bound
from unfold.studies.experiments.plan import SEED, Plan, paper_scenes
from unfold.studies.ofdm_echoes import UNKNOWNS, Slot, squared_errors
from unfold.studies.tables import Row

SNRS_DB = (0, 15, 20, 30, 40)
TRIALS = 2
"""Times the count."""

GROUPS, SUBCARRIERS, SYMBOLS = 4, "32x480kHz", np.arange(14) * 0.5e-3 / 14
TARGETS = {"azimuth": np.radians([-10, 5]), "zenith": [np.pi / 2] * 2, "reflection": [0.1, 0.08j]}
DISTANCES, VELOCITIES = (60.0, 68.0), (12.0, 3.0)

PANELS = {
    "azimuth_": ("Azimuths", "Mean squared error (rad²)"),
    "distance_": ("Distances", "Mean squared error (m²)"),
    "velocity_": ("Velocities", "Mean squared error (m²/s²)"),
}


def designed_slot(method: str = "unfolded") -> Slot:
    """The paper's powers and users on lines of 8 antennas at 28 GHz. Each group has channels of its own."""
    frequencies = subcarrier_offsets(SUBCARRIERS).reshape(GROUPS, -1)
    lines = {"tx_array": (8, 1), "rx_array": (8, 1), "known_zenith": True, "wavelength": "28GHz"}
    scenes = paper_scenes(GROUPS, TARGETS, snapshots=frequencies.shape[1] * len(SYMBOLS), **lines)
    beamformer = solve(scenes, method).beamformer
    return Slot(scenes, beamformer, frequencies, np.array(DISTANCES), SYMBOLS, np.array(VELOCITIES))


def measure(plan: Plan) -> list[Row]:
    """The network designs each group's beamformer once, and then only the radar's noise changes."""
    design, trials, rows = designed_slot(), max(TRIALS * plan.count, bound.FEWEST_TRIALS), []
    for snr_db in plan.steps(SNRS_DB):
        noise = design.scenes.power / 10 ** (snr_db / 10)
        slot = design._replace(scenes=design.scenes.replace(radar_noise=noise))
        errors, bounds = squared_errors(slot, trials, SEED + snr_db), band_error_bounds(*slot)
        row: Row = {"snr_db": snr_db, "trials": trials}
        for name in UNKNOWNS:
            row |= bound.error_cells(f"{name}_", errors[name], np.sum(getattr(bounds, name) ** 2))
        rows.append(row)
    return rows


def draw(figure: Figure, rows: Sequence[Row]) -> None:
    bound.draw(figure, rows, PANELS)
