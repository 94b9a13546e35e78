"""Store what a user of this checkout could have stored, for every later release to open.

PYTHONPATH=.:tests/releases python tests/releases/pin.py tests/releases/VERSION
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from wrapping_layer import Wrapping

import unfold
from examples.heavy_ball import HeavyBall
from unfold.cli import main
from unfold.nn import Network

LAYERS = {"network": None, "plain": None, "heavy_ball": HeavyBall, "wrapping": Wrapping}
DRAWS = {
    "paper": {},
    "rician": {"users": 3, "targets": 3, "tx_array": (3, 2), "rician_factor": 4, "path_loss_db": (0, 20)},
}


def pinned_scenes():
    sector = {"azimuth_range": (-1, 1), "zenith_range": (1.1, 2)}
    return unfold.draw_scenes(6, seed=11, users=5, tx_array=(4, 2), power=0.1, path_loss_db=(0, 15), **sector)


def train(folder, *overrides):
    command = [sys.executable, "-m", "unfold", "train", "experiment=quick", *overrides]
    return subprocess.Popen(command, cwd=folder)


def pin_runs(folder, scratch):
    train(scratch, "model=plain", "output_dir=plain").wait()
    train(scratch, "output_dir=unbroken").wait()
    run = train(scratch, "output_dir=stopped")
    while not (scratch / "stopped/last.ckpt").exists():
        time.sleep(0.02)
    run.kill()
    shutil.copytree(scratch / "stopped", folder / "stopped", ignore=shutil.ignore_patterns("events.*", ".*"))
    shutil.copy(scratch / "plain/network.safetensors", folder / "plain.safetensors")
    shutil.copy(scratch / "unbroken/network.safetensors", folder / "unbroken.safetensors")


def pin_weights(folder):
    shutil.copy("checkpoints/network.safetensors", folder)
    torch.manual_seed(0)
    for name in ("heavy_ball", "wrapping"):
        network = Network(3, LAYERS[name])
        for parameter in network.parameters():
            parameter.data += 0.1 * torch.randn_like(parameter)
        network.save(folder / f"{name}.safetensors")


def pin_results(folder):
    scenes, expected = pinned_scenes(), {}
    unfold.write_scenes(folder / "scenes.npz", scenes)
    for name in ("result.npz", "result.mat"):
        main(["solve", str(folder / "scenes.npz"), "-o", str(folder / name)])
    (folder / "objects.pickle").write_bytes(pickle.dumps((scenes, scenes[1], unfold.solve(scenes))))
    for name, layer in LAYERS.items():
        for limit in ("total", "per_antenna"):
            for rounds in (0, 1):
                options = {"layer": layer, "power_limit": limit, "search_rounds": rounds}
                solution = unfold.solve(scenes, checkpoint=folder / f"{name}.safetensors", **options)
                expected[f"{name}/{limit}/{rounds}"] = solution.beamformer
    for method in ("sca", "lbfgs", "fp_sgda"):
        expected[method] = unfold.solve(scenes, method, max_iterations=8).beamformer
    for method in ("mrt", "zf", "rzf"):
        expected[method] = unfold.solve(scenes, method).beamformer
    for name, arguments in DRAWS.items():
        fields = unfold.draw_scenes(2, seed=5, **arguments).fields()
        expected |= {f"draw/{name}/{field}": values for field, values in fields.items()}
    np.savez_compressed(folder / "expected.npz", **expected)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    os.environ["PYTHONPATH"] = str(Path.cwd())
    with tempfile.TemporaryDirectory() as temporary:
        pin_runs(target, Path(temporary))
    pin_weights(target)
    pin_results(target)
