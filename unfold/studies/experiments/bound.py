"""Whether an estimator reaches the CRLB: its error on simulated echoes, over the radar's SNR."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from unfold.methods.solving import evaluate, solve
from unfold.studies.echoes import squared_errors
from unfold.studies.experiments.plan import SEED, Plan, paper_scenes
from unfold.studies.scoring import standard_error
from unfold.studies.style import PAGE, add_legend, line_style
from unfold.studies.tables import Row, column

SNRS_DB = (10, 20, 30, 35, 40, 50, 60)
TRIALS = 5
"""Times the count."""
FEWEST_TRIALS = 100
NORMAL_95 = 1.96
LARGEST_RATIO = 3


def measure(plan: Plan) -> list[Row]:
    """The network designs one beamformer in the paper's setting, and then only the radar's noise changes."""
    design = paper_scenes(1)[0]
    beamformer = solve(design).beamformer
    trials = max(TRIALS * plan.count, FEWEST_TRIALS)
    rows = []
    for snr_db in plan.steps(SNRS_DB):
        scene = design.replace(radar_noise=design.power / 10 ** (snr_db / 10))
        errors = np.sum(list(squared_errors(scene, beamformer, trials, SEED + snr_db).values()), axis=0)
        crlb = float(evaluate(scene, beamformer).crlb)
        rows.append(
            {
                "snr_db": snr_db,
                "trials": trials,
                "crlb": crlb,
                "mse": errors.mean(),
                "ratio": errors.mean() / crlb,
                "ratio_error": standard_error(errors / crlb),
            }
        )
    return rows


def draw(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 2.8)
    errors, ratios = figure.subplots(1, 2)
    snr_db = column(rows, "snr_db")
    style = line_style("unfolded") | {"label": "Maximum likelihood, with the network's beamformer"}
    errors.semilogy(snr_db, column(rows, "mse"), **style)
    errors.semilogy(snr_db, column(rows, "crlb"), "k--", label="CRLB")
    errors.set_ylabel("Mean squared error (angles in rad)")
    near = [row for row in rows if row["ratio"] < LARGEST_RATIO]
    spread = NORMAL_95 * column(near, "ratio_error")
    ratios.errorbar(column(near, "snr_db"), column(near, "ratio"), spread, capsize=2, **style)
    ratios.set_title(f"Where the ratio is below {LARGEST_RATIO}")
    ratios.axhline(1, color="black", linestyle="--")
    ratios.set(ylim=(0, LARGEST_RATIO), ylabel="Error / CRLB, with 95% interval")
    for axes in (errors, ratios):
        axes.set_xlabel(r"Radar SNR, $P_\mathrm{t}/\sigma_\mathrm{s}^2$ (dB)")
    figure.suptitle(f"{rows[0]['trials']} echoes a point")
    add_legend(figure, columns=2)
