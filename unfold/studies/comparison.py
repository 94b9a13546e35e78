"""Run several methods on the same scenes, for a table and plots."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from unfold.errors import InputError
from unfold.files.output import FilePath, make_folder, require_writable
from unfold.methods.baselines.covariances import is_installed
from unfold.methods.bounds import error_bounds
from unfold.methods.table import METHODS, able_methods
from unfold.model.feasible_set import reduced_dimensions
from unfold.model.metrics import worst_miss
from unfold.scene.scene import Scene, is_constrained, require_scenes
from unfold.scene.solution import Solution, Status, count_statuses
from unfold.studies import comparison_plots
from unfold.studies.names import distinct_names
from unfold.studies.readable import Reading, readings, with_unit
from unfold.studies.scoring import gaps_to_best, interval_of_mean, timed_solve, warm_up
from unfold.studies.style import FORMATS, saved_figure
from unfold.studies.tables import Row, aligned, write_csv

DEFAULT_METHODS = ("unfolded", "lbfgs", "sca", "fp_sgda", "rzf", "mrt")
"""Those that take scenes of any size and need well under a second for one."""
QUICK_RELAXATION = 8, 16
"""Up to these users and dimensions, `sdr` needs about a second per scene at most."""

TABLES = ("summary.csv", "scenes.csv")
FIGURES = ("gap_against_time", "gap_distribution", "beam_patterns")


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. Each dict has the methods as keys, and printing gives the table."""

    solutions: dict[str, Solution]
    """Always with a batch axis."""
    gaps: dict[str, np.ndarray]
    """[B], to each scene's best method. NaN where the scene is INFEASIBLE or UNIDENTIFIABLE for all."""
    summary: dict[str, Row]
    """The rows of summary.csv."""

    def __str__(self) -> str:
        rows = list(self.summary.values())
        lines = [_table([_cells(row) for row in rows]), "", _table([_bound_cells(row) for row in rows])]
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
    layer: Any = None,
    progress: bool = True,
) -> Comparison:
    """Solve `scenes` with each of `methods` at its defaults, on one thread.

    methods: by default the quick ones that can honour the floors, the ceiling and the weights.
    folder: where the CSV files and the plots go; without it nothing is written.
    checkpoint, layer: passed to the method `unfolded`, as `solve` takes them.

    >>> from unfold import draw_scenes
    >>> gaps = compare(draw_scenes(8, seed=0), ["unfolded", "mrt"]).gaps
    >>> bool(gaps["unfolded"].mean() < gaps["mrt"].mean())
    True
    """
    require_scenes(scenes)
    scenes = scenes[:]
    names = _default_methods(scenes) if methods is None else distinct_names("methods", methods, METHODS)
    options = _options(names, checkpoint, layer)
    for method in options:
        warm_up(scenes, method, **options[method])
    output = None if folder is None else _prepare(folder)

    runs = {}
    with tqdm(options, unit="method", delay=1, leave=False, disable=not progress) as bar:
        for method in bar:
            bar.set_description(method, refresh=False)
            runs[method] = timed_solve(scenes, method, progress, **options[method])
    solutions = {method: solution for method, (solution, _) in runs.items()}
    gaps = dict(zip(runs, gaps_to_best(scenes, list(solutions.values())), strict=True))
    bounds = {
        method: readings(scenes, error_bounds(scenes, solution.beamformer))
        for method, solution in solutions.items()
    }
    constrained = is_constrained(scenes) & ~_infeasible(solutions)
    summary = {
        method: _summary_row(method, solution, seconds, gaps[method])
        | {
            "worst_miss": float(worst_miss(scenes, solution)[constrained].max())
            if constrained.any()
            else None
        }
        | {f"median_{reading.column}": float(np.median(reading.values)) for reading in bounds[method]}
        for method, (solution, seconds) in runs.items()
    }
    comparison = Comparison(solutions, gaps, summary)
    if output is not None:
        _write(output, scenes, comparison, bounds)
    return comparison


def _default_methods(scenes: Scene) -> list[str]:
    """With floors or a ceiling that includes the relaxation, where it is installed and quick."""
    users, dimensions = QUICK_RELAXATION
    quick = scenes.users <= users and reduced_dimensions(scenes) <= dimensions and scenes.targets <= users
    relaxed = quick and is_constrained(scenes).any() and is_installed()
    able = able_methods(scenes)
    return [method for method in [*DEFAULT_METHODS, *["sdr"] * bool(relaxed)] if method in able]


def _infeasible(solutions: dict[str, Solution]) -> np.ndarray:
    """Whether no method meets a scene's constraints. Returns [scenes]."""
    return np.all([solution.status == Status.INFEASIBLE for solution in solutions.values()], axis=0)


def _options(methods: list[str], checkpoint: FilePath | None, layer: Any) -> dict[str, dict[str, Any]]:
    """The keywords of `solve` for each method."""
    network = {"checkpoint": checkpoint, "layer": layer}
    given = [name for name, value in network.items() if value is not None]
    if given and "unfolded" not in methods:
        raise InputError(f"{given[0]}: is for the method unfolded, which is not among {', '.join(methods)}")
    return {method: network if method == "unfolded" else {} for method in methods}


def _prepare(folder: FilePath) -> Path:
    output = make_folder(folder)
    for name in (*TABLES, *(f"{figure}.{kind}" for figure in FIGURES for kind in FORMATS)):
        require_writable(output / name)
    return output


def _summary_row(method: str, solution: Solution, seconds: float, gaps: np.ndarray) -> Row:
    known = gaps[~np.isnan(gaps)]
    low, high = interval_of_mean(known)
    return {
        "method": method,
        "scenes": len(gaps),
        "mean_sum_rate": float(solution.sum_rate.mean()),
        "median_crlb": float(np.median(solution.crlb)),
        "mean_gap": float(known.mean()) if known.size else None,
        "mean_gap_low": low,
        "mean_gap_high": high,
        "seconds_per_scene": seconds,
        **{status.name.lower(): int(np.sum(solution.status == status)) for status in Status},
    }


def _table(rows: list[dict[str, str]]) -> str:
    return aligned([list(rows[0]), *(list(row.values()) for row in rows)])


def _cells(row: Row) -> dict[str, str]:
    statuses = np.repeat(list(Status), [row[status.name.lower()] for status in Status])
    low, high, seconds = row["mean_gap_low"], row["mean_gap_high"], row["seconds_per_scene"]
    return {
        "method": row["method"],
        "sum rate (nats)": f"{row['mean_sum_rate']:.4f}",
        "median CRLB": f"{row['median_crlb']:.4g}",
        "gap": "-" if row["mean_gap"] is None else f"{row['mean_gap']:.1e}",
        "95% interval": "-" if low is None else f"{low:.1e} to {high:.1e}",
        **({} if row["worst_miss"] is None else {"worst miss": f"{row['worst_miss']:.1e}"}),
        "ms per scene": np.format_float_positional(1e3 * seconds, 3, fractional=False, trim="-"),
        "statuses": count_statuses(statuses),
    }


def _bound_cells(row: Row) -> dict[str, str]:
    cells = {"median root CRLB": row["method"]}
    for column, value in row.items():
        name, found, unit = column.removeprefix("median_").partition("_bound")
        if found:
            cells[name] = with_unit(value, unit.lstrip("_"))
    return cells


def _scene_rows(scenes: Scene, comparison: Comparison, method: str, bounds: list[Reading]) -> list[Row]:
    """A figure of each user or target gets a column for each, numbered from 0."""
    solution = comparison.solutions[method]
    figures = ("sum_rate", "crlb", "objective", "iterations", "residual")
    misses = worst_miss(scenes, solution)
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
        }
        for index, gap in enumerate(comparison.gaps[method])
    ]


def _write(folder: Path, scenes: Scene, comparison: Comparison, bounds: dict[str, list[Reading]]) -> None:
    summary = list(comparison.summary.values())
    each = [row for method in bounds for row in _scene_rows(scenes, comparison, method, bounds[method])]
    for name, rows in zip(TABLES, (summary, each), strict=True):
        write_csv(folder / name, rows)
    against_time, distribution, patterns = (saved_figure(folder / name) for name in FIGURES)
    with against_time as figure:
        comparison_plots.draw_gap_against_time(figure, summary)
    with distribution as figure:
        comparison_plots.draw_gap_distribution(figure, comparison.gaps)
    with patterns as figure:
        comparison_plots.draw_beam_patterns(figure, scenes, comparison.solutions)
