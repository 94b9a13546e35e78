"""Whether an estimator reaches the CRLB: its error on simulated echoes, over the radar's SNR."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from unfold.methods.bounds import error_bounds
from unfold.methods.solving import evaluate, solve
from unfold.scene import Scene
from unfold.scene.arrays import planar_array
from unfold.studies.echoes import squared_errors
from unfold.studies.experiments.plan import SEED, TWO_TARGETS, Plan, paper_scenes
from unfold.studies.scoring import standard_error
from unfold.studies.style import PAGE, add_legend, line_style
from unfold.studies.tables import Row, column

SNRS_DB = (10, 20, 30, 35, 40, 50, 60)
TRIALS = 5
"""Times the count."""
FEWEST_TRIALS = 100
NORMAL_95 = 1.96
LARGEST_RATIO = 3

WAVELENGTH = 3e8 / 28e9
NEAR_ANTENNAS = 64
NEAR_TARGETS = TWO_TARGETS | {"azimuth": [-0.35, 0.5], "zenith": [np.pi / 2] * 2, "target_distance": [2, 4]}

PANELS = {
    "": ("The paper's setting: all unknowns", "Mean squared error"),
    "near_azimuth_": ("Near field: azimuths", "Mean squared error (rad²)"),
    "near_distance_": ("Near field: distances", "Mean squared error (m²)"),
}
"""The title and the label of each panel, by the prefix of its columns."""


def near_field_scene() -> Scene:
    """The paper's powers, users and reflections, with a half-wavelength line at 28 GHz on both sides."""
    line = planar_array(NEAR_ANTENNAS, 1, WAVELENGTH / 2)
    arrays = {"tx_positions": line, "rx_positions": line, "wavelength": WAVELENGTH}
    return paper_scenes(1, NEAR_TARGETS, known_zenith=True, **arrays)[0]


def measure(plan: Plan) -> list[Row]:
    """The network designs one beamformer for each case, and then only the radar's noise changes."""
    designs = [(scene, solve(scene).beamformer) for scene in (paper_scenes(1)[0], near_field_scene())]
    trials = max(TRIALS * plan.count, FEWEST_TRIALS)
    rows = []
    for snr_db in plan.steps(SNRS_DB):
        far, near = (
            (scene.replace(radar_noise=scene.power / 10 ** (snr_db / 10)), beams) for scene, beams in designs
        )
        far_errors, near_errors = (squared_errors(*case, trials, SEED + snr_db) for case in (far, near))
        row = {"snr_db": snr_db, "trials": trials}
        row |= error_cells("", np.sum(list(far_errors.values()), axis=0), float(evaluate(*far).crlb))
        bounds = error_bounds(*near)
        for name in ("azimuth", "distance"):
            row |= error_cells(f"near_{name}_", near_errors[name], np.sum(getattr(bounds, name) ** 2))
        rows.append(row)
    return rows


def error_cells(prefix: str, errors: np.ndarray, crlb: float) -> Row:
    """The columns of one panel, from each trial's squared error."""
    ratios = errors / crlb
    cells = {
        "crlb": crlb,
        "mse": errors.mean(),
        "ratio": ratios.mean(),
        "ratio_error": standard_error(ratios),
    }
    return {prefix + name: value for name, value in cells.items()}


def draw(figure: Figure, rows: Sequence[Row], labels: dict[str, tuple[str, str]] = PANELS) -> None:
    figure.set_size_inches(PAGE, 4.4)
    for prefix, panels in zip(labels, figure.subplots(2, len(labels), sharex=True).T, strict=True):
        _draw_case(rows, prefix, labels[prefix], *panels)
    figure.suptitle(
        f"{rows[0]['trials']} echoes per point; 95% intervals; ratios shown up to {LARGEST_RATIO}"
    )
    add_legend(figure, columns=2)


def _draw_case(rows: Sequence[Row], prefix: str, labels: tuple[str, str], errors: Axes, ratios: Axes) -> None:
    snr_db, mse, crlb, ratio, spread = (
        column(rows, key)
        for key in ("snr_db", *(prefix + end for end in ("mse", "crlb", "ratio", "ratio_error")))
    )
    style: dict[str, Any] = line_style("unfolded") | {
        "label": "Maximum likelihood, with the network's beamformer"
    }
    errors.semilogy(snr_db, mse, **style)
    errors.semilogy(snr_db, crlb, "k--", label="CRLB")
    errors.set(title=labels[0], ylabel=labels[1], ylim=(crlb.min() / 3, 1e3 * crlb.max()))
    near = ratio < LARGEST_RATIO
    ratios.errorbar(snr_db[near], ratio[near], NORMAL_95 * spread[near], capsize=2, **style)
    ratios.axhline(1, color="black", linestyle="--")
    ratios.set(ylim=(0, LARGEST_RATIO), ylabel="Error / CRLB")
    ratios.set_xlabel(r"Radar SNR, $P_\mathrm{t}/\sigma_\mathrm{s}^2$ (dB)")
