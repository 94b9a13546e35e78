"""Matching a beam pattern under SINR floors, with every antenna at its full power.

The setting is that of Liu et al., IEEE Transactions on Signal Processing 68, 2020.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from unfold.methods.certificate import certify
from unfold.methods.compiled import sinr_headroom
from unfold.methods.solving import solve
from unfold.metrics import PatternMatch
from unfold.model.steering import steering_vectors
from unfold.scene import Scene
from unfold.scene.draw import draw_scenes
from unfold.scene.solution import Status
from unfold.studies.experiments.panels import scenes_in_words
from unfold.studies.experiments.plan import SEED, Plan
from unfold.studies.scoring import standard_error
from unfold.studies.style import PAGE, add_legend, line_style
from unfold.studies.tables import Row, column, grouped

FLOORS_DB = (None, 4, 12, 16, 20, 22, 24)
"""None stands for no floors."""
SENSING_STREAMS = 4

TARGETS_DEG = np.array([-40, 0, 40])
GRID_DEG = np.arange(-900, 901) / 10
DESIRED = np.abs(GRID_DEG[:, None] - TARGETS_DEG).min(axis=1) <= 5
PATTERN_STEP = 10
"""The table keeps one direction in so many."""

PUBLISHED = {None: 0.3136991, 12: 0.31390365, 20: 0.32243786}
"""Mean costs on 32 other Rayleigh channels, from CVXPY in the public repository LoonyReina/ISAC."""

PATTERN_STYLES = {
    None: {"label": "No floors", "color": "#0072B2"},
    20: {"label": "Floors of 20 dB", "color": "#009E73", "linestyle": "--"},
    24: {"label": "Floors of 24 dB", "color": "#882255", "linestyle": "-."},
}


def measure(plan: Plan) -> list[Row]:
    """A row for each floor, with means over the scenes that can meet it.

    Further rows hold the patterns of the scene whose highest floor is the median.
    """
    metric, drawn = pattern_metric(), pattern_scenes(plan.count)
    highest_floor = sinr_headroom(drawn.replace(min_sinr=1))
    typical = np.argsort(highest_floor)[plan.count // 2]
    costs, patterns = [], []
    for floor_db in plan.steps(FLOORS_DB):
        floor = 0.0 if floor_db is None else 10 ** (floor_db / 10)
        if not (feasible := highest_floor > floor).any():
            continue
        scenes = drawn[feasible].replace(min_sinr=floor)
        solution = solve(scenes, metric=metric, sensing_streams=SENSING_STREAMS)
        row: Row = {
            "min_sinr_db": floor_db,
            "scenes": plan.count,
            "feasible": len(scenes),
            "cost": solution.sensing_cost.mean(),
            "cost_error": standard_error(solution.sensing_cost),
            "proven_bound": certify(scenes, solution.beamformer, metric=metric).mean(),
            "published_cost": PUBLISHED.get(floor_db),
            "not_converged": int(np.sum(solution.status == Status.NOT_CONVERGED)),
        }
        costs.append(row)
        if floor_db in PATTERN_STYLES and feasible[typical]:
            place = int(feasible[:typical].sum())
            patterns += _pattern_rows(floor_db, scenes[place], solution.beamformer[place])
    empty_cells = dict.fromkeys(costs[0] | patterns[0])
    return [empty_cells | row for row in costs + patterns]


def pattern_metric() -> PatternMatch:
    return PatternMatch(np.radians(GRID_DEG), DESIRED, cross_weight=1)


def pattern_scenes(count: int) -> Scene:
    return draw_scenes(
        count,
        seed=SEED,
        users=2,
        targets=len(TARGETS_DEG),
        tx_array=(10, 1),
        known_zenith=True,
        stations="each",
        power=1.0,
        comm_noise=0.01,
        comm_weight=0,
    ).replace(azimuth=np.radians(TARGETS_DEG), zenith=np.full(len(TARGETS_DEG), np.pi / 2))


def _pattern_rows(floor_db: int | None, scene: Scene, beamformer: np.ndarray) -> list[Row]:
    """p = Nt·‖aᴴ·W‖² in watts, and the desired pattern at the scale that fits p best."""
    steering = steering_vectors(scene, np.radians(GRID_DEG))
    pattern = scene.antennas * np.sum(np.abs(steering.conj().T @ beamformer) ** 2, axis=1)
    points = np.column_stack([GRID_DEG, pattern, DESIRED * pattern[DESIRED].mean()])[::PATTERN_STEP]
    return [
        {"min_sinr_db": floor_db, "azimuth_deg": azimuth, "pattern": value, "desired": desired}
        for azimuth, value, desired in points
    ]


def draw(figure: Figure, rows: Sequence[Row]) -> None:
    figure.set_size_inches(PAGE, 3)
    left, right = figure.subplots(1, 2)
    patterns = grouped([row for row in rows if row["pattern"] is not None], "min_sinr_db")
    azimuth = column(patterns[None], "azimuth_deg")
    left.fill_between(azimuth, column(patterns[None], "desired"), step="mid", color="0.85", label="Desired")
    for floor_db, line in patterns.items():
        left.plot(azimuth, column(line, "pattern"), **PATTERN_STYLES[floor_db])
    left.set(title="One typical scene", xlabel="Azimuth (°)", ylabel="Beam pattern (W)")
    left.set(xlim=(-90, 90), xticks=range(-80, 81, 40), ylim=0)

    free, *floored = (row for row in rows if row["cost"] is not None)
    floors_db = column(floored, "min_sinr_db")
    right.axhline(free["cost"], **PATTERN_STYLES[None])
    right.plot(floors_db, column(floored, "proven_bound"), color="0.75", lw=3, label="Proven lower bound")
    right.plot(floors_db, column(floored, "cost"), **line_style("unfolded") | {"label": "Our mean cost"})
    published = [(floor_db, cost) for floor_db, cost in PUBLISHED.items() if floor_db is not None]
    right.plot(*np.transpose(published), "k+", markersize=8, label="Published, on other channels")
    right.set(title=f"{scenes_in_words(int(free['scenes']))}, less those that cannot meet the floor")
    right.set(xlabel="SINR floor (dB)", ylabel="Cost (W²)")
    add_legend(figure, columns=4)
