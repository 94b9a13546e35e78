"""Rerun the paper's experiments with the network added, and resume an earlier run."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from tqdm import tqdm

from unfold.errors import whole_number
from unfold.files.output import FilePath, make_folder, require_writable, whole_file
from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.methods.baselines.covariances import INSTALL_HINT, is_installed
from unfold.studies.experiments import (
    band,
    bound,
    distance,
    floors,
    iterations,
    pattern,
    streams,
    sweep_plots,
    sweeps,
)
from unfold.studies.experiments.plan import SLOW_SHARE, Plan
from unfold.studies.names import distinct_names
from unfold.studies.scoring import without_status_warnings
from unfold.studies.style import FORMATS, saved_figure
from unfold.studies.tables import Row, write_csv
from unfold.version import __version__

DEFAULT_COUNT = 100
MOST_SCENES = 10_000


class Experiment(NamedTuple):
    measure: Callable[[Plan], list[Row]]
    draw: Callable[[Figure, Sequence[Row]], None]
    has_slow_method: bool = False


EXPERIMENTS = {
    "convergence": Experiment(iterations.measure_convergence, iterations.draw_convergence),
    "tradeoff": Experiment(sweeps.measure_tradeoff, sweep_plots.draw_tradeoff, True),
    "streams": Experiment(streams.measure, streams.draw, True),
    "table1": Experiment(sweeps.measure_antennas, sweep_plots.draw_table1, True),
    "time": Experiment(sweeps.measure_antennas, sweep_plots.draw_time, True),
    "users": Experiment(sweeps.measure_users, sweep_plots.draw_users, True),
    "power": Experiment(sweeps.measure_power, sweep_plots.draw_power, True),
    "depth": Experiment(iterations.measure_depth, iterations.draw_depth),
    "estimator": Experiment(bound.measure, bound.draw),
    "floors": Experiment(floors.measure, floors.draw, True),
    "distance": Experiment(distance.measure, distance.draw),
    "band": Experiment(band.measure, band.draw),
    "pattern": Experiment(pattern.measure, pattern.draw),
}


def reproduce(
    experiments: Iterable[str] = tuple(EXPERIMENTS),
    *,
    folder: FilePath,
    count: int = DEFAULT_COUNT,
    progress: bool = True,
) -> None:
    """Run experiments with `count` scenes per point, and write NAME.csv, .png and .pdf into `folder`.

    NAME.json is written last, and holds the settings and the files' checksums. An experiment is skipped
    while both still match.

    experiments: any of convergence, tradeoff, streams, table1, time, users, power, depth, estimator, floors,
    distance, band and pattern; all by default. count: at most 10,000. progress: show a bar for each
    experiment.

    >>> reproduce(["distance"], folder="results/near", progress=False)
    >>> sorted(path.name for path in Path("results/near").iterdir())
    ['distance.csv', 'distance.json', 'distance.pdf', 'distance.png']
    """
    names = distinct_names("experiments", experiments, EXPERIMENTS)
    count = whole_number("count", count, 1, MOST_SCENES)
    output = make_folder(folder)
    for name in names:
        for path in (*_results(output / name), output / f"{name}.json"):
            require_writable(path)
    slow_count = _slow_count(count, names)
    measured: dict[Callable[[Plan], list[Row]], list[Row]] = {}  # table1 and time draw the same rows.
    for name in names:
        measure, draw, has_slow_method = EXPERIMENTS[name]
        plan, stem = Plan(name, count, slow_count if has_slow_method else 0, progress), output / name
        if _is_finished(stem, plan):
            if progress:
                tqdm.write(f"{name}: already finished with these settings")
            continue
        if measure not in measured:
            with without_status_warnings():
                measured[measure] = measure(plan)
        write_csv(stem.with_suffix(".csv"), measured[measure])
        with saved_figure(stem) as figure:
            draw(figure, measured[measure])
        with whole_file(stem.with_suffix(".json")) as file:
            file.write(_record(stem, plan))


def _slow_count(count: int, names: list[str]) -> int:
    """The scenes per point that the semidefinite methods get."""
    if is_installed():
        return max(1, count // SLOW_SHARE)
    if any(EXPERIMENTS[name].has_slow_method for name in names):
        warnings.warn(f"sdr and wmmse_sdr are left out, as CVXPY is missing; {INSTALL_HINT}", stacklevel=3)
    return 0


def _results(stem: Path) -> list[Path]:
    return [stem.with_suffix(f".{kind}") for kind in ("csv", *FORMATS)]


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _record(stem: Path, plan: Plan) -> bytes:
    """All that an experiment's results depend on, and the results' checksums, as JSON."""
    record = {
        "version": __version__,
        "weights": _checksum(SHIPPED_WEIGHTS),
        "count": plan.count,
        "wmmse_sdr_count": plan.slow_count,
        "files": {path.name: _checksum(path) for path in _results(stem)},
    }
    return json.dumps(record, indent=2).encode() + b"\n"


def _is_finished(stem: Path, plan: Plan) -> bool:
    try:
        return stem.with_suffix(".json").read_bytes() == _record(stem, plan)
    except OSError:
        return False
