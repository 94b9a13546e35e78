"""Run several methods on the same scenes, for a table and plots."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from unfold.files.output import FilePath, make_folder, require_writable, whole_file
from unfold.methods.baselines.covariances import is_installed
from unfold.methods.bounds import error_bounds
from unfold.methods.table import METHODS, able_methods
from unfold.model.feasible_set import reduced_dimensions
from unfold.model.metrics import relative_gap
from unfold.model.options import is_general
from unfold.model.sensing_cost import FunctionCost, Metric, cost_of, with_metric
from unfold.scene.scene import Scene, is_constrained
from unfold.scene.solution import Solution, Status
from unfold.scene.values import flag
from unfold.studies import comparison_plots, scoring
from unfold.studies.comparison_tables import as_latex, as_text
from unfold.studies.contenders import Contender, contenders, on_one_thread
from unfold.studies.readable import Reading, readings
from unfold.studies.style import FORMATS, LOOKS, saved_figure
from unfold.studies.tables import Row, write_csv

DEFAULT_METHODS = ("unfolded", "lbfgs", "sca", "fp_sgda", "rzf", "mrt")
"""Those that take scenes of any size and need well under a second for one."""
QUICK_RELAXATION = 8, 16
"""Up to these users and dimensions, `sdr` needs about a second per scene at most."""

TABLES = ("summary.csv", "scenes.csv", "layers.csv", "summary.tex")
FIGURES = ("gap_against_layers", "gap_against_time", "gap_distribution", "beam_patterns")
_MOST_DEPTHS = 25
"""Points on a curve of the gap against layers."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. Each dict has the labels and methods as keys, and printing gives the table."""

    solutions: dict[str, Solution]
    """Always with a batch axis."""
    gaps: dict[str, np.ndarray]
    """[B], to each scene's best method. NaN where the scene is INFEASIBLE or UNIDENTIFIABLE for all."""
    summary: dict[str, Row]
    """The rows of summary.csv."""

    def __str__(self) -> str:
        lines = as_text(list(self.summary.values()))
        infeasible = _infeasible(self.solutions).sum()
        if infeasible:
            lines.append(f"The gaps and misses leave out {infeasible} infeasible scene(s).")
        if unidentified := np.isnan(next(iter(self.gaps.values()))).sum() - infeasible:
            lines.append(f"The gaps leave out {unidentified} scene(s) that no method could identify.")
        return "\n".join(lines)


def compare(
    scenes: Scene,
    methods: Iterable[str] | None = None,
    *,
    folder: FilePath | None = None,
    checkpoint: FilePath | None = None,
    checkpoints: Mapping[str, FilePath] | None = None,
    layer: Any = None,
    pytorch: bool = False,
    metric: Metric | None = None,
    progress: bool = True,
) -> Comparison:
    """Solve `scenes` with each of `methods` at its defaults, on one thread.

    methods: by default the quick ones that can honour all that the scenes and the metric ask.
    folder: where the tables and the plots go; without it nothing is written.
    checkpoint: weights for the method `unfolded`, in place of the shipped ones.
    checkpoints: further networks, as {label: path}. The path "shipped" stands for the shipped weights.
    layer: your layer's class or its name, for the checkpoints that have it. Several go in a list or a dict.
    pytorch: run every network in PyTorch, as one with your own layer must, so that their times compare.
    metric: the sensing metric, as `solve` takes it.

    >>> from unfold import draw_scenes
    >>> gaps = compare(draw_scenes(8, seed=0), ["unfolded", "mrt"]).gaps
    >>> bool(gaps["unfolded"].mean() < gaps["mrt"].mean())
    True
    """
    scenes = with_metric(scenes, metric)[:]
    methods = _default_methods(scenes) if methods is None else methods
    entered = contenders(methods, checkpoint, checkpoints, layer, flag("pytorch", pytorch))
    with on_one_thread(entered.values()):
        for contender in entered.values():
            _warm_up(scenes, contender)
        output = None if folder is None else _prepare(folder)
        runs = {
            name: scoring.timed(entered[name].solve, scenes, progress) for name in _in_turn(entered, progress)
        }
        solutions = {name: solution for name, (solution, _) in runs.items()}
        depths = [] if output is None else _depth_rows(scenes, entered, solutions, progress)
    gaps = dict(zip(runs, scoring.gaps_to_best(scenes, list(solutions.values())), strict=True))
    bounds = {
        method: readings(scenes, error_bounds(scenes, solution.beamformer))
        for method, solution in solutions.items()
    }
    constrained = is_constrained(scenes) & ~_infeasible(solutions)
    summary = {
        method: _summary_row(method, solution, seconds, gaps[method])
        | {
            "worst_miss": float(scoring.misses(scenes, solution)[constrained].max())
            if constrained.any()
            else None
        }
        | {f"median_{reading.column}": float(np.median(reading.values)) for reading in bounds[method]}
        | _further_figures(scenes, entered[method], solution, gaps[method])
        for method, (solution, seconds) in runs.items()
    }
    comparison = Comparison(solutions, gaps, summary)
    if output is not None:
        _write(output, scenes, comparison, bounds, depths)
    return comparison


def _default_methods(scenes: Scene) -> list[str]:
    """With floors or a ceiling that includes the relaxation, where it is installed and quick."""
    users, dimensions = QUICK_RELAXATION
    size = scenes.antennas if is_general(scenes) else reduced_dimensions(scenes)
    quick = max(scenes.users, scenes.targets) <= users and size <= dimensions
    quick = quick and not isinstance(cost_of(scenes), FunctionCost)
    relaxed = quick and is_constrained(scenes).any() and is_installed()
    able = able_methods(scenes)
    return [method for method in [*DEFAULT_METHODS, *["sdr"] * bool(relaxed)] if method in able]


def _infeasible(solutions: dict[str, Solution]) -> np.ndarray:
    """Whether no method meets a scene's constraints. Returns [scenes]."""
    return np.all([solution.status == Status.INFEASIBLE for solution in solutions.values()], axis=0)


def _in_turn(names: Iterable[str], progress: bool) -> Iterator[str]:
    with tqdm(list(names), unit="method", delay=1, leave=False, disable=not progress) as bar:
        for name in bar:
            bar.set_description(name, refresh=False)
            yield name


def _warm_up(scenes: Scene, contender: Contender) -> None:
    """Load and compile all that it needs, and have it refuse now what it would refuse later."""
    budget = {"max_iterations": 0} if "max_iterations" in METHODS[contender.method].options else {}
    with scoring.without_status_warnings():
        contender.solve(scenes[:2], threads=1, **budget)


def _prepare(folder: FilePath) -> Path:
    output = make_folder(folder)
    for name in (*TABLES, *(f"{figure}.{kind}" for figure in FIGURES for kind in FORMATS)):
        require_writable(output / name)
    return output


def _gap_figures(gaps: np.ndarray, kind: str) -> Row:
    """The mean or the median of the gaps that exist, and its 95% interval."""
    known = gaps[~np.isnan(gaps)]
    low, high = (scoring.interval_of_mean if kind == "mean" else scoring.interval_of_median)(known)
    centre = float(getattr(np, kind)(known)) if known.size else None
    return {f"{kind}_gap": centre, f"{kind}_gap_low": low, f"{kind}_gap_high": high}


def _summary_row(method: str, solution: Solution, seconds: float, gaps: np.ndarray) -> Row:
    return {
        "method": method,
        "scenes": len(gaps),
        "mean_sum_rate": float(solution.sum_rate.mean()),
        "median_crlb": float(np.median(solution.crlb)),
        **_gap_figures(gaps, "mean"),
        "seconds_per_scene": seconds,
        **{status.name.lower(): int(np.sum(solution.status == status)) for status in Status},
    }


def _further_figures(scenes: Scene, contender: Contender, solution: Solution, gaps: np.ndarray) -> Row:
    """The last columns of summary.csv. Programs may count on the places of those before them."""
    return {
        **_gap_figures(gaps, "median"),
        "scenes_behind_mean_gap": scoring.scenes_behind_mean(gaps[~np.isnan(gaps)]),
        "median_sum_rate": float(np.median(solution.sum_rate)),
        "layers": contender.layers(scenes) or None,
        "runs_in": contender.runs_in,
        "median_sensing_cost": float(np.median(solution.sensing_cost)),
    }


def _depth_rows(
    scenes: Scene, entered: dict[str, Contender], solutions: dict[str, Solution], progress: bool
) -> list[Row]:
    """The gap after each layer of each network, and after as many iterations of SCA where it can run."""
    layers = {name: count for name, contender in entered.items() if (count := contender.layers(scenes))}
    if not layers or scenes.max_outage is not None:  # No one pass through the layers aims at an outage.
        return []
    if "sca" in able_methods(scenes):
        entered, layers = entered | {"sca": Contender("sca")}, layers | {"sca": max(layers.values())}
    best, size = scoring.best_objective(scenes, list(solutions.values()))
    rows = []
    for name in _in_turn(layers, progress):
        for depth in sorted({round(share * layers[name]) for share in np.linspace(0, 1, _MOST_DEPTHS)}):
            gaps = relative_gap(entered[name].objective_after(scenes, depth), best, size)[np.isfinite(best)]
            rows.append(
                {"method": name, "layers": depth} | _gap_figures(gaps, "median") | _gap_figures(gaps, "mean")
            )
    return rows


def _scene_rows(scenes: Scene, comparison: Comparison, method: str, bounds: list[Reading]) -> list[Row]:
    """A figure of each user or target gets a column for each, numbered from 0."""
    solution = comparison.solutions[method]
    figures = ("sum_rate", "crlb", "objective", "iterations", "residual")
    misses = scoring.misses(scenes, solution)
    numbered = {"sinr": solution.sinr} | {reading.column: reading.values for reading in bounds}
    return [
        {
            "scene": index,
            "method": method,
            **{name: getattr(solution, name)[index] for name in figures},
            "gap": None if np.isnan(gap) else gap,
            "status": Status(solution.status[index]).name,
            "worst_miss": misses[index],
            **{
                f"{name}_{n}": value
                for name, table in numbered.items()
                for n, value in enumerate(table[index])
            },
            "sensing_cost": solution.sensing_cost[index],
        }
        for index, gap in enumerate(comparison.gaps[method])
    ]


def _write(
    folder: Path, scenes: Scene, comparison: Comparison, bounds: dict[str, list[Reading]], depths: list[Row]
) -> None:
    summary = list(comparison.summary.values())
    each = [row for method in bounds for row in _scene_rows(scenes, comparison, method, bounds[method])]
    for name, rows in zip(TABLES, (summary, each, depths), strict=False):
        if rows:
            write_csv(folder / name, rows)
    with whole_file(folder / TABLES[-1]) as file:
        file.write(
            as_latex(
                summary, {name: LOOKS[name].label if name in LOOKS else name for name in bounds}
            ).encode()
        )
    styles = comparison_plots.line_styles([*comparison.summary, "sca"])
    against_layers, against_time, distribution, patterns = (saved_figure(folder / name) for name in FIGURES)
    if depths:
        with against_layers as figure:
            comparison_plots.draw_gap_against_layers(figure, depths, styles, len(scenes))
    with against_time as figure:
        comparison_plots.draw_gap_against_time(figure, summary, styles)
    with distribution as figure:
        comparison_plots.draw_gap_distribution(figure, comparison.gaps, styles)
    with patterns as figure:
        comparison_plots.draw_beam_patterns(figure, scenes, comparison.solutions, styles)
