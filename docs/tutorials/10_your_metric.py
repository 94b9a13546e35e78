"""
Your own metric
===============

The CRLB is only the default. Any cost of the transmit covariance that PyTorch can differentiate gets the same
floors, power limits and solver. We write one that spreads the power evenly over a sector, and prove the
result.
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

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
import torch

import unfold

GRID = np.radians(np.arange(-90, 91))
DESIRED = torch.tensor(2.0 * (np.abs(GRID) <= np.radians(30)))


def flat_top(scenes: unfold.Scene) -> Callable:
    a = torch.tensor(unfold.steering_vectors(scenes, GRID))  # [scenes, antennas, directions]

    def cost(covariance: torch.Tensor) -> torch.Tensor:
        pattern = scenes.antennas * (a.conj() * (covariance @ a)).sum(1).real
        return (pattern - DESIRED).square().mean(1)

    return cost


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
steering = unfold.steering_vectors(scene, GRID)

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
axes.fill_between(np.degrees(GRID), DESIRED, color="0.88", label="Desired")
for floor in ("10dB", "22dB", "24dB"):
    solution = unfold.solve(scene.replace(min_sinr=floor), metric=flat_top)
    sinr_db = np.round(10 * np.log10(solution.sinr), 2)
    print(f"{unfold.Status(solution.status).name}: cost {solution.sensing_cost:.4f}, SINRs {sinr_db} dB")
    watts = np.sum(np.abs(steering.conj().T @ solution.beamformer) ** 2, axis=1)
    axes.plot(np.degrees(GRID), scene.antennas * watts, label=f"Floors of {floor}")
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
plt.show()
