"""This code against a checkout of an earlier release, which runs in a process of its own and takes turns."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from unfold.errors import InputError
from unfold.methods.solver import Solver
from unfold.methods.solving import solve
from unfold.studies.benchmark.setting import SECTOR, Section, Sizes, micro, sector_scenes
from unfold.studies.benchmark.timing import seconds

_CALLS = 200
"""With one scene, timed together."""
_PROGRAM = """
import json, sys, time, warnings
import unfold
warnings.simplefilter("ignore")
count, calls, settings = json.loads(sys.argv[1])
batch = unfold.draw_scenes(count, **settings)
scene, channels = batch[0], batch.channels[:calls]
work = {
    "slot": lambda: [unfold.solve(scene.replace(channels=one)) for one in channels],
    "replace": lambda: [scene.replace(channels=one) for one in channels],
    "batch": lambda: unfold.solve(batch, threads=1),
}
for name in sys.stdin:
    began = time.perf_counter()
    work[name.strip()]()
    print(time.perf_counter() - began, flush=True)
"""


def require_checkout(folder: Path) -> None:
    if not (folder / "unfold" / "__init__.py").is_file():
        raise InputError(f"--against: {folder} has no package unfold, expected a checkout of a release")


def earlier_section(sizes: Sizes, folder: Path) -> Section:
    batch = sector_scenes(sizes.batch)
    scene, channels = batch[0], batch.channels[:_CALLS]
    alone, whole, early = Solver(scene), Solver(batch, threads=1), Solver(batch, early_stop=True, threads=1)
    rows: list[tuple[str, str, int, Callable[[], object]]] = [
        ("Solver, one scene", "slot", len(channels), lambda: [alone(channels=one) for one in channels]),
        ("Solver, batch", "batch", len(batch), lambda: whole(channels=batch.channels)),
        ("Solver, batch, early_stop", "batch", len(batch), lambda: early(channels=batch.channels)),
        ("solve, batch", "batch", len(batch), lambda: solve(batch, threads=1)),
        ("replace", "replace", len(channels), lambda: [scene.replace(channels=one) for one in channels]),
    ]
    command = [sys.executable, "-c", _PROGRAM, json.dumps([len(batch), _CALLS, SECTOR])]
    environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=folder, env=environment
    ) as other:

        def theirs(name: str) -> float:
            assert other.stdin is not None
            assert other.stdout is not None
            print(name, file=other.stdin, flush=True)
            if not (answer := other.stdout.readline()):
                raise InputError(f"--against: the package in {folder} failed; its error is above")
            return float(answer)

        turns = [[(theirs(row[1]), seconds(row[3])) for row in rows] for _ in range(1 + 2 * sizes.repeats)]
    lines = [["", "µs per scene", "the earlier release's solve or replace", "faster"]]
    for (name, _, count, _), (before, now) in zip(rows, np.min(turns, axis=0), strict=True):
        lines.append([name, micro(now / count), micro(before / count), f"{before / now:.2f}×"])
    return Section(f"Against the earlier release; a batch has {len(batch):,} scenes", lines)
