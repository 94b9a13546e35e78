"""
Your own layer
==============

We unfold projected gradient ascent with momentum, train it, and set it against the baselines.
"""

# %%
# Write the layer
# ---------------
# A layer is a PyTorch module that moves from one beamformer to the next. It gets the ``problem``, the current
# ``point`` and the ``last`` move. ``point.residual`` is the gradient along the power limit, in a scale that
# suits every scene. ``move_to`` projects the new beams back onto that limit.
#
# ``Network`` does the rest: it supplies the start, evaluates each point, and keeps the best.

import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch

import unfold
from unfold.nn import Move, Network, Point, Problem, check_gradients, make_problem, move_to

LAYERS, STEPS, SCENES = 12, 150, 200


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
network = Network(LAYERS, Momentum)
test_scenes = unfold.draw_scenes(SCENES, seed=0, **sector)
with torch.no_grad():
    untrained = network(make_problem(test_scenes))

optimizer = torch.optim.Adam(network.parameters(), lr=0.03)
for step in range(STEPS):
    problem = make_problem(unfold.draw_scenes(32, seed=1 + step, **sector))
    end = network(problem).points[-1]
    size = problem.comm_weight * end.rates.sum(-1) + problem.sensing_weight * end.crlb
    optimizer.zero_grad()
    (-end.objective / size.detach()).mean().backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 0.01)
    optimizer.step()

# %%
# Look inside
# -----------
# A run returns its whole trajectory, so we can plot the gap to an accurate solver after each layer. The
# shipped network is ahead because its step undoes the curvature that interference causes. To build on that
# step, use ``unfold.nn.structure_step`` in place of the residual.

best = unfold.solve(test_scenes, "lbfgs", search_rounds=1)
size = test_scenes.comm_weight * best.sum_rate + test_scenes.sensing_weight * best.crlb

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
with torch.no_grad():
    problem = make_problem(test_scenes)
    runs = {
        "Yours, untrained": untrained,
        "Yours, trained": network(problem),
        "Shipped": Network.load()(problem),
    }
for label, trajectory in runs.items():
    gaps = [(best.objective - point.objective.numpy()) / size for point in trajectory.points]
    axes.semilogy(np.median(gaps, axis=1), "o-", label=label)
axes.set(xlabel="Layers", ylabel="Median gap")
axes.legend()

# %%
# Compare it with the baselines
# -----------------------------
# Saved to a file, your network takes the place of the method ``unfolded``. The file names the layer's class
# but never imports it, so pass the class too. It runs in PyTorch while ``sca`` and ``lbfgs`` are compiled,
# so compare the gaps here, not the times.

warnings.simplefilter("ignore", unfold.StatusWarning)  # The table counts the statuses.
with tempfile.TemporaryDirectory() as folder:
    weights = Path(folder) / "momentum.safetensors"
    network.save(weights)
    methods = ["unfolded", "lbfgs", "sca", "fp_sgda", "rzf"]
    print(unfold.compare(test_scenes, methods, checkpoint=weights, layer=Momentum, progress=False))
plt.show()
