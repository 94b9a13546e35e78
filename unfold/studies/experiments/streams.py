"""The objective against the number of sensing streams, with three targets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from unfold.methods.solving import evaluate, solve
from unfold.model.power import in_watts, unit_power
from unfold.scene import Scene
from unfold.scene.solution import Solution
from unfold.studies.experiments.panels import sample_count, sample_parts
from unfold.studies.experiments.plan import SLOW_METHOD, THREE_TARGETS, Plan, mean_metrics, paper_scenes
from unfold.studies.style import PAGE, add_legend, line_style
from unfold.studies.tables import Row, column, grouped

USERS = (0, 1, 2, 3)
STREAMS = (0, 1, 2, 3, 4, 6, 9)
MOST_SLOW_USERS = 1
"""With more users WMMSE-SDR needs about half a minute a scene at this power."""


def measure(plan: Plan) -> list[Row]:
    """WMMSE-SDR chooses its own streams, so it is solved once and then cut to its strongest ones."""
    rows = []
    for users in plan.steps(USERS):
        scenes = paper_scenes(plan.count, THREE_TARGETS, users=users, snapshots=128, power=0.1)
        for count, with_slow in plan.samples(users <= MOST_SLOW_USERS).items():
            sample = scenes[:count]
            relaxed = solve(sample, SLOW_METHOD) if with_slow else None
            for streams in STREAMS if users else STREAMS[1:]:
                runs = {SLOW_METHOD: _cut(sample, relaxed, streams)} if relaxed else {}
                runs |= {name: solve(sample, name, sensing_streams=streams) for name in ("sca", "unfolded")}
                rows += [
                    {
                        "users": users,
                        "sensing_streams": streams,
                        "method": method,
                        **mean_metrics(solution),
                        "median_objective": float(np.median(solution.objective)),
                    }
                    for method, solution in runs.items()
                ]
    return rows


def _cut(scenes: Scene, solution: Solution, streams: int) -> Solution:
    """The solution with only the first sensing streams, scaled back to full power."""
    kept = solution.beamformer[:, :, : scenes.users + streams]
    kept = in_watts(scenes, unit_power(kept))
    return replace(solution, beamformer=kept, **vars(evaluate(scenes, kept)))


def draw(figure: Figure, rows: Sequence[Row]) -> None:
    """Medians, since with a single stream SCA crawls in a few scenes, which would set the mean."""
    figure.set_size_inches(PAGE, 2.1 * sample_count(rows) + 0.3)
    for part, sample in sample_parts(figure, rows):
        panels = grouped(sample, "users")
        for axes, (users, panel) in zip(
            part.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
        ):
            for method, line in grouped(panel, "method").items():
                axes.plot(
                    column(line, "sensing_streams"), column(line, "median_objective"), **line_style(method)
                )
            axes.set(title=f"$K$ = {users}", xlabel="Sensing streams", xticks=STREAMS)
            axes.ticklabel_format(useOffset=False)
            _frame_the_fast_methods(axes, panel)
        part.axes[0].set_ylabel("Median objective")
    add_legend(figure, columns=3)


def _frame_the_fast_methods(axes: Axes, rows: Sequence[Row]) -> None:
    """A relaxation cut to one stream can be a thousand times worse, and would flatten every other curve."""
    low = min(row["median_objective"] for row in rows if row["method"] != SLOW_METHOD)
    high = max(row["median_objective"] for row in rows)
    axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
