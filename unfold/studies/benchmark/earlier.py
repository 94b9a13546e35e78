"""This code against a checkout of an earlier release. They take turns, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from unfold.errors import InputError
from unfold.files.scenes import write_scenes
from unfold.files.source_code import PACKAGE
from unfold.scene.draw import draw_scenes
from unfold.studies.benchmark.cells import CELL
from unfold.studies.benchmark.setting import FLOORS, Section, Sizes, micro, sector_scenes

_CALLS = 200
"""With one scene, timed together."""
_PROGRAM = """
import json, sys, time, warnings
import unfold
warnings.simplefilter("ignore")
folder, calls = sys.argv[1], int(sys.argv[2])
def prepared(name, way):
    batch = unfold.read_scenes(f"{folder}/{name}.npz")
    scene, channels = batch[0], batch.channels[:calls]
    if way == "solve, batch":
        return lambda: unfold.solve(batch, threads=1)
    if way == "solve, one scene" or not hasattr(unfold, "Solver"):
        return lambda: [unfold.solve(scene.replace(channels=one)) for one in channels]
    if way == "Solver, batch":
        solver = unfold.Solver(batch, threads=1)
        return lambda: solver(channels=batch.channels)
    solver = unfold.Solver(scene)
    return lambda: [solver(channels=one) for one in channels]
work = {}
for line in sys.stdin:
    if line not in work:
        work[line] = prepared(*json.loads(line))
    began = time.perf_counter()
    work[line]()
    print(time.perf_counter() - began, flush=True)
"""
"""Both sides run this, so that they are timed alike."""
_WAYS = ("Solver, one scene", "Solver, batch", "solve, one scene", "solve, batch")


def require_checkout(folder: Path) -> None:
    if not (folder / "unfold" / "__init__.py").is_file():
        raise InputError(f"--against: {folder} has no package unfold, expected a checkout of a release")


@contextmanager
def _timer(folder: Path, scenes: str) -> Iterator[Callable[[tuple[str, str]], float]]:
    """Gives a function that times one kind of call in a process that imports the package in `folder`."""
    command, environment = (
        [sys.executable, "-c", _PROGRAM, scenes, str(_CALLS)],
        os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])},
    )
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=folder, env=environment
    ) as other:

        def time_of(row: tuple[str, str]) -> float:
            assert other.stdin is not None
            assert other.stdout is not None
            print(json.dumps(row), file=other.stdin, flush=True)
            if not (answer := other.stdout.readline()):
                raise InputError(f"--against: the package in {folder} failed; its error is above")
            return float(answer)

        yield time_of


def earlier_section(sizes: Sizes, folder: Path) -> Section:
    sets = {"no floors": sector_scenes(sizes.batch)}
    rows = [("no floors", way) for way in _WAYS]
    if (folder / "unfold" / "methods" / "solver.py").exists():
        drops = draw_scenes(sizes.groups, seed=0, **CELL)
        sets |= {"floors": sector_scenes(sizes.batch // 4, **FLOORS), "micro cell": drops}
        rows += [*(("floors", way) for way in _WAYS), ("micro cell", "solve, batch")]
    else:  # Release 0.1 had neither floors nor a Solver, so its solve stands in.
        rows.remove(("no floors", "Solver, batch"))
    with tempfile.TemporaryDirectory() as stored:
        for name, scenes in sets.items():
            write_scenes(Path(stored, f"{name}.npz"), scenes)
        with _timer(folder.resolve(), stored) as theirs, _timer(PACKAGE.parent, stored) as ours:
            turns = [[(theirs(row), ours(row)) for row in rows] for _ in range(1 + 2 * sizes.repeats)]
    lines = [["", "µs per scene", "the earlier release", "faster"]]
    for (name, way), (before, now) in zip(rows, np.min(turns, axis=0), strict=True):
        count = len(sets[name]) if way.endswith("batch") else min(len(sets[name]), _CALLS)
        lines.append([f"{way}, {name}", micro(now / count), micro(before / count), f"{before / now:.2f}×"])
    return Section("Against the earlier release", lines)
