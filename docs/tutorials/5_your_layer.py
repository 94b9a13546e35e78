"""
Your own layer
==============

We unfold projected gradient ascent with momentum, train it, and make a paper's figure and table for it.
"""

# %%
# Write the layer
# ---------------
# A layer is a PyTorch module that moves from one beamformer to the next. It gets the ``problem``, the current
# ``point`` and the ``last`` move. ``point.residual`` is the gradient along the power limit, in a scale that
# suits every scene. ``move_to`` projects the new beams back onto that limit.
#
# ``Network`` does the rest: it supplies the start, evaluates each point, and keeps the best.

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import torch

import unfold
from unfold.nn import Move, Network, Point, Problem, check_gradients, make_problem, move_to

LAYERS, STEPS, SCENES = 12, 150, 200
FOLDER = Path("runs/your_layer")


class Momentum(torch.nn.Module):
    def __init__(self, index: int) -> None:
        super().__init__()
        self.log_length = torch.nn.Parameter(torch.tensor(-3.0))
        self.momentum = torch.nn.Parameter(torch.tensor(0.0))

    def forward(self, problem: Problem, point: Point, last: Move) -> Move:
        step = self.log_length.exp() * point.residual + self.momentum * last.step
        return move_to(problem, point, point.beams + step)


print(f"Autograd and finite differences agree to {check_gradients(Network(2, Momentum)):.0e}")

# %%
# Train it
# --------
# ``unfold train`` can train your layer against its teacher, with logs and checkpoints. But the network is an
# ordinary module, so a plain loop works too. This one needs no teacher: it raises the objective itself,
# divided by the size of its two terms so that every scene counts alike.

sector = {"azimuth_range": (-1, 1), "zenith_range": (1, 2)}
FOLDER.mkdir(parents=True, exist_ok=True)


def train(network: Network, name: str) -> None:
    optimizer = torch.optim.Adam(network.parameters(), lr=0.03)
    for step in range(STEPS):
        problem = make_problem(unfold.draw_scenes(32, seed=1 + step, **sector))
        end = network(problem).points[-1]
        size = problem.comm_weight * end.rates.sum(-1) + problem.sensing_weight * end.crlb
        optimizer.zero_grad()
        (-end.objective / size.detach()).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.01)
        optimizer.step()
    network.save(FOLDER / f"{name}.safetensors")


train(Network(LAYERS, Momentum), "momentum")

# %%
# Train a baseline
# ----------------
# The *plain* layer is one iteration of the paper's solver, SCA, with a learned step length. It is the
# built-in layer with its other parts switched off, and is trained in the same way.

parts = ["structure", "relief", "momentum", "rotation", "controller_width", "gate_width", "choice_width"]
train(Network(LAYERS, step_size=20.0, **dict.fromkeys(parts, 0)), "plain")
unfold.write_scenes(FOLDER / "test.npz", unfold.draw_scenes(SCENES, seed=0, **sector))

# %%
# The figure and the table
# ------------------------
# One call compares the three networks, with L-BFGS as the reference. A weights file names its layer's class
# but never imports it, so pass the class too. Your layer runs in PyTorch, so ``pytorch=True`` runs the others
# there as well, and the times compare. With the class in a file ``my_layer.py``, the shell command is:
#
# .. code-block:: sh
#
#     unfold compare runs/your_layer/test.npz -o runs/your_layer --methods lbfgs,sca --pytorch \
#         --checkpoint Momentum=runs/your_layer/momentum.safetensors --layer my_layer.Momentum \
#         --checkpoint Plain=runs/your_layer/plain.safetensors --checkpoint Shipped=shipped
#
# The folder then holds the figures as PDF and the table as ``summary.tex``. The shipped network is ahead
# because its step undoes the curvature that interference causes. To build on that step, use
# ``unfold.nn.structure_step`` in place of the residual.

warnings.simplefilter("ignore", unfold.StatusWarning)  # The table counts the statuses.
comparison = unfold.compare(
    unfold.read_scenes(FOLDER / "test.npz"),
    ["lbfgs", "sca"],
    folder=FOLDER,
    checkpoints={
        "Momentum": FOLDER / "momentum.safetensors",
        "Plain": FOLDER / "plain.safetensors",
        "Shipped": "shipped",
    },
    layer=Momentum,
    pytorch=True,
    progress=False,
)
print(comparison)
for name in ("gap_against_layers", "gap_against_time"):
    plt.figure(figsize=(9, 4)).add_axes((0, 0, 1, 1)).imshow(plt.imread(FOLDER / f"{name}.png"))
    plt.axis("off")
plt.show()
