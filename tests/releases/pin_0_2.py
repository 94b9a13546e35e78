"""Store what a user of release 0.2 could have stored, for every later release to open.

With RELEASE a checkout of it, and from the root of this one:

    PYTHONPATH=RELEASE:tests:tests/releases python tests/releases/pin_0_2.py
    PYTHONPATH=RELEASE pytest tests/test_second_program.py --store-numbers
"""

import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from networks import shaken
from truth import drawn
from wrapping_layer import Wrapping

import unfold
from unfold.cli import main

FOLDER = Path(__file__).parent / "0.2"
SHIPPED, SMALL, OWN = (FOLDER / f"{name}.safetensors" for name in ("shipped", "network", "wrapping"))
RUN = (
    "model.layers=2 +model.layer.controller_width=4 +model.layer.gate_width=4 +model.layer.choice_width=4 "
    "+model.layer.constraint_width=4 data.scenes=128 data.validation_scenes=32 data.batch_size=8 "
    "trainer.max_steps=10 trainer.validate_every=5"
)
SCENE_FILES = ("plain", "constrained", "line")


def line_scenes():
    """With `plain` and `constrained` they hold every field, and each in a shape of its own per scene."""
    return drawn(
        3,
        seed=14,
        users=2,
        tx_array=(6, 1),
        rx_array=(7, 1),
        known_zenith=True,
        power=[0.05, 0.1, 0.2],
        comm_noise=[[1e-3, 2e-3], [3e-3, 1e-3], [2e-3, 2e-3]],
        radar_noise=[1e-3, 2e-3, 3e-3],
        snapshots=[16, 32, 64],
        comm_weight=0,
        sensing_weight=[1, 2, 3],
        min_sinr=[[10, 5], [2, 0], [1e5, 1e5]],
    )


def solver_cases():
    """The scenes, the method and the options of each pickled Solver. None needs a kernel of its own."""
    slot = drawn(1, min_sinr=10, comm_weight=0)[0]
    large = drawn(2, seed=15, users=11, targets=4, min_sinr=[0, 0.5])
    small = drawn(2, seed=16, users=3, tx_array=(3, 2))
    start = large.channels * 0.01
    return {
        "network": (slot, "unfolded", {"checkpoint": SHIPPED, "max_iterations": 12, "early_stop": True}),
        "batch": (
            large,
            "unfolded",
            {"checkpoint": SMALL, "max_iterations": 3, "start": start, "threads": 2},
        ),
        "own_layer": (
            small,
            "unfolded",
            {"checkpoint": OWN, "layer": Wrapping, "power_limit": "per_antenna"},
        ),
        "refining": (large, "unfolded", {"checkpoint": SMALL, "tolerance": 1e-4, "search_rounds": 1}),
        "lbfgs": (slot, "lbfgs", {"tolerance": 1e-6}),
    }


def pin_run(scratch):
    def train(folder):
        command = [sys.executable, "-m", "unfold", "train", *RUN.split(), f"output_dir={folder}"]
        return subprocess.Popen(command, cwd=scratch)

    assert train("unbroken").wait() == 0
    run = train("stopped")
    while not (scratch / "stopped/last.ckpt").exists():
        time.sleep(0.01)
    run.kill()
    shutil.copytree(scratch / "stopped", FOLDER / "stopped", ignore=shutil.ignore_patterns("events.*", ".*"))
    shutil.copy(scratch / "unbroken/network.safetensors", FOLDER / "unbroken.safetensors")


def pin_files():
    shutil.copy(Path(unfold.__file__).parents[1] / "checkpoints/network.safetensors", SHIPPED)
    shaken(OWN, 2, layer=Wrapping)
    unfold.write_scenes(FOLDER / "line.npz", line_scenes())
    for scenes, result in (("constrained.npz", "result.npz"), ("line.npz", "result.mat")):
        main(["solve", str(FOLDER / scenes), "-o", str(FOLDER / result), "--set", "comm_weight=0"])


def pin_pickles():
    scenes = {name: unfold.read_scenes(FOLDER / f"{name}.npz") for name in SCENE_FILES}
    solutions = {name: unfold.solve(batch) for name, batch in scenes.items()}
    single = scenes["constrained"][1]
    score = unfold.evaluate(single, solutions["constrained"].beamformer[1])
    bounds = unfold.error_bounds(single, solutions["constrained"].beamformer[1])
    (FOLDER / "objects.pickle").write_bytes(pickle.dumps((scenes, solutions, single, score, bounds)))
    answers = {}
    for name, (given, method, options) in solver_cases().items():
        solver = unfold.Solver(given, method, **options)
        (FOLDER / f"solver_{name}.pickle").write_bytes(pickle.dumps(solver))
        answers[name] = solver(channels=given.channels.conj()).beamformer
    np.savez_compressed(FOLDER / "solver_answers.npz", **answers)


if __name__ == "__main__":
    pin_files()
    with tempfile.TemporaryDirectory() as temporary:
        pin_run(Path(temporary))
    pin_pickles()
