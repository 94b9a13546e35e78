"""The price of a guarantee: the root CRLB of a target's angle against the users' SINR floor.

The arrays, powers and snapshots are those of Liu et al., IEEE Transactions on Signal Processing, 2022.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from unfold.methods.certificate import certify
from unfold.methods.compiled import sinr_headroom
from unfold.methods.solving import solve
from unfold.scene import Scene
from unfold.scene.draw import draw_scenes
from unfold.scene.scene import batch_values
from unfold.studies.experiments.panels import sample_count, sample_parts
from unfold.studies.experiments.plan import SEED, Plan
from unfold.studies.scoring import standard_error
from unfold.studies.style import PAGE, add_legend, line_style
from unfold.studies.tables import Row, column, grouped

RELAXATION = "sdr"
FLOORS_DB = {1: (20, 28, 32, 35, 38, 40), 4: (10, 18, 24, 28, 30, 32), 12: (0, 8, 14, 18, 20, 22)}
"""For each number of users, up to what most channels allow."""
TRANSMIT, RECEIVE = 16, 20

STYLES = {
    "unfolded": line_style("unfolded"),
    RELAXATION: line_style(RELAXATION) | {"markersize": 8, "markeredgewidth": 0.6},
    "proven_bound": {"label": "Proven lower bound", "color": "0.75", "linewidth": 3, "zorder": 1},
    "closed_form": {
        "label": "Closed form for one beam",
        "color": "black",
        "marker": "+",
        "linestyle": "none",
    },
}


def measure(plan: Plan) -> list[Row]:
    """Each curve keeps its channels, so it takes the first that can meet its highest floor."""
    rows = []
    channels = {
        users: _feasible_scenes(plan.count, users, max(floors)) for users, floors in FLOORS_DB.items()
    }
    points = [(users, floor_db) for users, floors in FLOORS_DB.items() for floor_db in floors]
    for users, floor_db in plan.steps(points):
        scenes = channels[users].replace(min_sinr=10 ** (floor_db / 10))
        for count, with_relaxation in plan.samples().items():
            variances = dict(_variances(scenes[:count], with_relaxation))
            for method, variance in variances.items():
                degrees = np.degrees(np.sqrt(variance))
                rows.append(
                    {
                        "users": users,
                        "min_sinr_db": floor_db,
                        "method": method,
                        "scenes": count,
                        "root_crlb_deg": degrees.mean(),
                        "root_crlb_deg_error": standard_error(degrees),
                        "crlb_above_bound": np.mean(variance / variances["proven_bound"] - 1),
                    }
                )
    return rows


def _feasible_scenes(count: int, users: int, floor_db: float) -> Scene:
    scenes = draw_scenes(
        2 * count + 20,
        seed=SEED,
        users=users,
        targets=1,
        tx_array=(TRANSMIT, 1),
        rx_array=(RECEIVE, 1),
        known_zenith=True,
        power=1.0,
        snapshots=30,
        comm_weight=0,
        reflection_weight=0,
        min_sinr=10 ** (floor_db / 10),
    ).replace(azimuth=[0.0], zenith=[np.pi / 2], reflection=[0.1])
    return scenes[sinr_headroom(scenes) > 1][:count]


def _variances(scenes: Scene, with_relaxation: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Of the azimuth in rad², which is all that `crlb` holds in these scenes."""
    network = solve(scenes)
    yield "unfolded", network.crlb
    if with_relaxation:
        yield RELAXATION, solve(scenes, RELAXATION).crlb
    exact = solve(scenes, "lbfgs", tolerance=1e-6, sensing_streams=1)
    yield "proven_bound", np.maximum(certify(scenes, exact.beamformer), certify(scenes, network.beamformer))
    if scenes.users == 1:
        yield "closed_form", single_beam_variance(scenes)


def single_beam_variance(scenes: Scene) -> np.ndarray:
    """The least CRLB of a target at broadside for one user and one beam, σs²/(2L·|α|²·gain·‖ḃ‖²).

    The beam points at the target if that serves the user. If not, it spends the share s of its power that
    the floor needs along h, and the rest across it: gain = Pt·(√(s·o) + √((1 − s)(1 − o)))², where
    o = |hᴴa|²/‖h‖² and ‖a‖ = 1.
    """
    channels = scenes.channels[:, :, 0]
    strength = np.sum(np.abs(channels) ** 2, axis=1)
    overlap = np.abs(channels.sum(axis=1)) ** 2 / (TRANSMIT * strength)
    needed = (batch_values(scenes, "min_sinr") * scenes.comm_noise)[:, 0] / (scenes.power * strength)
    share = np.maximum(needed, overlap)
    gain = scenes.power * (np.sqrt(share * overlap) + np.sqrt((1 - share) * (1 - overlap))) ** 2
    slope = np.pi**2 * np.var(np.arange(RECEIVE))
    return scenes.radar_noise / (2 * scenes.snapshots * np.abs(scenes.reflection[:, 0]) ** 2 * gain * slope)


def draw(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 2.2 * sample_count(rows) + 0.3)
    for part, sample in sample_parts(figure, rows, slow_method=RELAXATION):
        panels = grouped(sample, "users")
        row_of_axes = part.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (users, panel) in zip(row_of_axes, panels.items(), strict=True):
            for method, line in grouped(panel, "method").items():
                axes.plot(column(line, "min_sinr_db"), column(line, "root_crlb_deg"), **STYLES[method])
            axes.set(title=f"$K$ = {users}", xlabel="SINR floor (dB)")
        row_of_axes[0].set_ylabel("Root CRLB of the azimuth (°)")
    add_legend(figure, columns=4)
