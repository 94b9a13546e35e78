"""
Your own metric
===============

The CRLB is only the default. Any cost of the transmit covariance that PyTorch can differentiate gets the same
floors, power limits and solver. We write one that spreads the power evenly over a sector, prove the result,
and train a network for it.
"""

# %%
# Five lines
# ----------
# A *metric* takes a batch of scenes and returns their cost function. That function gets each scene's
# covariance R = W·Wᴴ, as a tensor [scenes, antennas, antennas] in watts, and returns a cost for each scene.
# Less is better.
#
# Ours is the squared distance of the beam pattern from a flat top between −30° and 30°. The pattern is
# Nt·aᴴ·R·a for the steering vector a of each direction. 1 W gives it a height of 2 W over so wide a sector.

import inspect
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch

import unfold


def flat_top(scenes: unfold.Scene) -> Callable:
    degrees = torch.arange(-90.0, 91, dtype=torch.float64)
    a = torch.tensor(unfold.steering_vectors(scenes, degrees.deg2rad()))  # [scenes, antennas, directions]
    desired = 2.0 * (degrees.abs() <= 30)
    return lambda cov: (scenes.antennas * (a.conj() * (cov @ a)).sum(1).real - desired).square().mean(1)


# %%
# A beam pattern
# --------------
# A line of 12 antennas serves three users. The floors and the power limit hold whatever the metric does.
# Higher floors leave less freedom for the pattern.

setting = {
    "users": 3,
    "tx_array": (12, 1),
    "known_zenith": True,
    "power": 1,
    "comm_noise": 0.01,
    "comm_weight": 0,
}
scene = unfold.draw_scenes(1, seed=0, **setting)[0]
degrees = np.arange(-90, 91)
steering = unfold.steering_vectors(scene, np.radians(degrees))

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
axes.fill_between([-30, 30], 2, color="0.88", label="Desired")
for floor in ("10dB", "22dB", "24dB"):
    solution = unfold.solve(scene.replace(min_sinr=floor), metric=flat_top)
    sinr_db = np.round(10 * np.log10(solution.sinr), 2)
    print(f"{unfold.Status(solution.status).name}: cost {solution.sensing_cost:.4f}, SINRs {sinr_db} dB")
    watts = np.sum(np.abs(steering.conj().T @ solution.beamformer) ** 2, axis=1)
    axes.plot(degrees, scene.antennas * watts, label=f"Floors of {floor}")
axes.set(xlabel="Azimuth (°)", ylabel="Beam pattern (W)", xlim=(-90, 90), ylim=0)
axes.legend()

# %%
# A proof
# -------
# The pattern is linear in R, so this cost is convex. Say so, and ``certify`` proves a lower bound on the cost
# of every beamformer that meets the floors, with any number of streams. It takes your word for the
# convexity. Where the cost stays above the bound, more ``sensing_streams`` may close the gap: those are
# columns of W that carry no user's data.

flat_top.convex = True

scene = scene.replace(min_sinr="22dB")
solution = unfold.solve(scene, metric=flat_top, tolerance=1e-6)
bound = unfold.certify(scene, solution.beamformer, metric=flat_top)
print(f"The cost is {solution.sensing_cost:.6f}, and no beamformer's is below {bound:.6f}")

# %%
# A trained network
# -----------------
# So far, untrained layers gave a start, and L-BFGS took many more steps from there. A network that is trained
# for the metric comes closer within its few layers. Training imports the metric by its name, so we put it in
# a file. In a shell, the command is ``unfold train`` or ``python train.py`` with the same settings.
#
# This run is tiny, and takes about half a minute. More steps and layers give a better network.

STEPS, LAYERS, SCENES = 60, 8, 256
FOLDER = Path("runs/your_metric")

FOLDER.mkdir(parents=True, exist_ok=True)
imports = "from collections.abc import Callable\nimport torch\nimport unfold\n"
(FOLDER / "my_metric.py").write_text(imports + inspect.getsource(flat_top))
unfold.write_scenes(FOLDER / "scenes.npz", unfold.draw_scenes(SCENES, seed=1, min_sinr="15dB", **setting))

settings = [
    "metric._target_=my_metric.flat_top",
    "data.file=scenes.npz",
    "data.batch_size=16",
    f"model.layers={LAYERS}",
    f"trainer.max_steps={STEPS}",
    f"trainer.validate_every={STEPS // 2}",
    "output_dir=run",
    "overwrite=true",
]
subprocess.run([sys.executable, "-m", "unfold", "train", *settings], cwd=FOLDER, check=True)

# %%
# ``solve`` takes the result as ``checkpoint``. Here both networks stop after each number of layers in turn,
# on fresh channels. The floors hold at every depth. The weights file records the metric's name, and ``solve``
# warns if you use it with another.

fresh = unfold.draw_scenes(SCENES // 8, seed=2, min_sinr="15dB", **setting)
best = unfold.solve(fresh, metric=flat_top).sensing_cost
depths = range(1, LAYERS + 1)

warnings.simplefilter("ignore", unfold.StatusWarning)  # A network that is cut short has not converged.
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, checkpoint in {"Untrained": None, "Trained": FOLDER / "run/network.safetensors"}.items():
    cut = [unfold.solve(fresh, metric=flat_top, checkpoint=checkpoint, max_iterations=n) for n in depths]
    gaps = [np.mean(solution.sensing_cost / best - 1) for solution in cut]
    axes.semilogy(depths, gaps, "o-", label=name)
    print(f"{name}: a mean gap of {gaps[-1]:.1e} after {LAYERS} layers")
axes.set(xlabel="Layers", ylabel="Mean gap to the solver's cost")
axes.legend()
plt.show()
