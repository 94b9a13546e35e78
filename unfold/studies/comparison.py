"""Run several methods on the same scenes, for a table and plots."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from unfold.errors import InputError
from unfold.files.output import FilePath, make_folder, require_writable
from unfold.methods.table import METHODS
from unfold.scene.scene import Scene, require_scenes
from unfold.scene.solution import Solution, Status, count_statuses
from unfold.studies import comparison_plots
from unfold.studies.names import distinct_names
from unfold.studies.scoring import gaps_to_best, interval_of_mean, timed_solve, warm_up
from unfold.studies.style import FORMATS, saved_figure
from unfold.studies.tables import Row, aligned, write_csv

DEFAULT_METHODS = ("unfolded", "lbfgs", "sca", "fp_sgda", "rzf", "mrt")
"""Those that take any scene and need well under a second for it."""

TABLES = ("summary.csv", "scenes.csv")
FIGURES = ("gap_against_time", "gap_distribution", "beam_patterns")


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. Each dict has the methods as keys, and printing gives the table."""

    solutions: dict[str, Solution]
    """Always with a batch axis."""
    gaps: dict[str, np.ndarray]
    """[B], to each scene's best method. NaN where the scene is UNIDENTIFIABLE for all of them."""
    summary: dict[str, Row]
    """The rows of summary.csv."""

    def __str__(self) -> str:
        header = ["method", "sum rate (nats)", "median CRLB", "gap", "95% interval", "ms a scene", "statuses"]
        table = aligned([header, *map(_cells, self.summary.values())])
        if left_out := np.isnan(next(iter(self.gaps.values()))).sum():
            table += f"\nThe gaps leave out {left_out} scene(s) that no method could identify."
        return table


def compare(
    scenes: Scene,
    methods: Iterable[str] = DEFAULT_METHODS,
    *,
    folder: FilePath | None = None,
    checkpoint: FilePath | None = None,
    layer: Any = None,
    progress: bool = True,
) -> Comparison:
    """Solve `scenes` with each of `methods` at its defaults, on one thread.

    folder: where the CSV files and the plots go; without it nothing is written.
    checkpoint, layer: passed to the method `unfolded`, as `solve` takes them.
    """
    require_scenes(scenes)
    scenes = scenes[:]
    options = _options(distinct_names("methods", methods, METHODS), checkpoint, layer)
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
    summary = {method: _summary_row(method, *runs[method], gaps[method]) for method in runs}
    comparison = Comparison(solutions, gaps, summary)
    if output is not None:
        _write(output, scenes, comparison)
    return comparison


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


def _cells(row: Row) -> list[str]:
    statuses = np.repeat(list(Status), [row[status.name.lower()] for status in Status])
    return [
        row["method"],
        f"{row['mean_sum_rate']:.4f}",
        f"{row['median_crlb']:.4g}",
        "-" if row["mean_gap"] is None else f"{row['mean_gap']:.1e}",
        "-" if row["mean_gap_low"] is None else f"{row['mean_gap_low']:.1e} to {row['mean_gap_high']:.1e}",
        np.format_float_positional(1e3 * row["seconds_per_scene"], 3, fractional=False, trim="-"),
        count_statuses(statuses),
    ]


def _scene_rows(comparison: Comparison) -> list[Row]:
    figures = ("sum_rate", "crlb", "objective", "iterations", "residual")
    return [
        {
            "scene": index,
            "method": method,
            **{name: getattr(solution, name)[index] for name in figures},
            "gap": None if np.isnan(gap) else gap,
            "status": Status(solution.status[index]).name,
        }
        for method, solution in comparison.solutions.items()
        for index, gap in enumerate(comparison.gaps[method])
    ]


def _write(folder: Path, scenes: Scene, comparison: Comparison) -> None:
    summary = list(comparison.summary.values())
    for name, rows in zip(TABLES, (summary, _scene_rows(comparison)), strict=True):
        write_csv(folder / name, rows)
    against_time, distribution, patterns = (saved_figure(folder / name) for name in FIGURES)
    with against_time as figure:
        comparison_plots.draw_gap_against_time(figure, summary)
    with distribution as figure:
        comparison_plots.draw_gap_distribution(figure, comparison.gaps)
    with patterns as figure:
        comparison_plots.draw_beam_patterns(figure, scenes, comparison.solutions)
