"""
Training and TensorBoard
========================

We train a small network from scratch, read what the run logged, and try the result on fresh scenes.
"""

# %%
# Run the training
# ----------------
# A run draws random scenes and has a slow, accurate solver, the *teacher*, solve them. It then trains the
# network to close the *gap*: the share by which its objective falls short of the teacher's.
#
# In a shell, this is ``unfold train`` with the same settings. Without any, it trains the full network.

import io
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import unfold

STEPS, SCENES = 120, 2048
FOLDER = "runs/tutorial"

settings = [
    "data=paper",
    f"data.scenes={SCENES}",
    f"data.validation_scenes={SCENES // 8}",
    "data.cache=runs/labels",
    "model.layers=6",
    f"trainer.max_steps={STEPS}",
    f"trainer.validate_every={max(STEPS // 6, 1)}",
    f"output_dir={FOLDER}",
    "overwrite=true",
]
subprocess.run([sys.executable, "-m", "unfold", "train", *settings], check=True)

# %%
# The charts
# ----------
# The run has ended with a table of the untrained, the trained and the shipped network, and the teacher.
# ``tensorboard --logdir runs`` shows it in the browser while it goes. Here we read the same file.
#
# The median gap tells how well the layers converge on a typical scene. The mean is set by the few scenes in
# which the network ends at another local optimum than the teacher, and falls more slowly.
#
# On the right is each layer's λ, the inverse of its step length. The layers begin alike, and each learns
# a step of its own.

events = EventAccumulator(FOLDER).Reload()


def curve(tag: str) -> np.ndarray:
    return np.transpose([(event.step, event.value) for event in events.Scalars(tag)])


figure, (gaps, step_sizes) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for tag in ("validation/mean_gap", "validation/median_gap"):
    gaps.semilogy(*curve(tag), "o-", label=tag)
for tag in events.Tags()["scalars"]:
    if tag.startswith("median_lambda/"):
        step_sizes.plot(*curve(tag), label=tag.partition("/")[2])
gaps.set(xlabel="Training step", ylabel="Gap to the teacher")
step_sizes.set(xlabel="Training step", ylabel="Median λ")
gaps.legend()
step_sizes.legend(ncols=2)

# %%
# The figures
# -----------
# One shows λ against the layers, and one the gap after each layer, beside that of the paper's solver, SCA,
# after as many iterations. If that curve is still falling at the last layer, more layers will help. The
# third compares one beam pattern with the teacher's.

for tag in events.Tags()["images"]:
    image = plt.imread(io.BytesIO(events.Images(tag)[-1].encoded_image_string))
    figure = plt.figure(figsize=(image.shape[1] / 100, image.shape[0] / 100))
    figure.add_axes((0, 0, 1, 1)).imshow(image)
    figure.axes[0].set_axis_off()

# %%
# Use the result
# --------------
# The run keeps its best network in ``network.safetensors``. ``solve`` takes that file as ``checkpoint``,
# and runs it in the same compiled kernel as the shipped weights. ``compare`` sets networks side by side.

warnings.simplefilter("ignore", unfold.StatusWarning)  # The table counts the statuses.
scenes = unfold.draw_scenes(SCENES // 8, seed=123)
networks = {"trained": f"{FOLDER}/network.safetensors", "shipped": "shipped"}
print(unfold.compare(scenes, ["lbfgs", "rzf"], checkpoints=networks, progress=False))
plt.show()
