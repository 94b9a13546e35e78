"""
A first beamformer
==================

A base station serves four users and watches two targets with the same signal. We describe that situation,
let the shipped network design the beamformer, and look at where the power goes.
"""

# %%
# Describe a scene
# ----------------
# A *scene* is one instance of the problem: the users' channels, the targets, the arrays and the powers.
# Column k of ``channels`` is user k's channel. A direction is an azimuth, where 0 is broadside, and a zenith
# angle, where 90° is the horizon.

import matplotlib.pyplot as plt
import numpy as np

import unfold

random = np.random.default_rng(0)
scene = unfold.Scene(
    channels=(random.normal(size=(16, 4)) + 1j * random.normal(size=(16, 4))) / np.sqrt(2),
    azimuth=np.radians([-35, 20]),
    zenith=np.radians([75, 105]),
    reflection=[0.1, 0.1j],
    tx_array=(4, 4),
    rx_array=(5, 4),
    power="20dBm",
    comm_noise="0dBm",
    radar_noise="0dBm",
    snapshots=64,
)

# %%
# Solve it
# --------
# By default the objective is a weighted sum: ``comm_weight`` times the users' sum rate, less
# ``sensing_weight`` times the Cramér-Rao lower bound (CRLB) on the targets' parameters. The very first call
# on a machine compiles the network, which takes a while. Later runs load the result.
#
# ``error_bounds`` gives the root CRLB: the least standard deviation that an unbiased estimator can have.

solution = unfold.solve(scene)
bounds = unfold.error_bounds(scene, solution.beamformer)

print("Status:", unfold.Status(solution.status).name)
print("Beamformer [antennas, streams]:", solution.beamformer.shape)
print("SINR of each user (dB):", np.round(10 * np.log10(solution.sinr), 1))
print(f"Sum rate: {solution.sum_rate / np.log(2):.1f} bit/s/Hz")
print("Root CRLB of each target's azimuth (°):", np.degrees(bounds.azimuth).round(1))

# %%
# See the beams
# -------------
# The weights decide who gets the power. With almost no weight on the rate, two beams point at the targets.
# With much, the power follows the users' channels, which are rich in scattering and have no one direction.

figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for axes, weight in zip(panels, (0.001, 0.25), strict=True):
    weighted = scene.replace(comm_weight=weight)
    unfold.plot_beam_pattern(weighted, unfold.solve(weighted).beamformer, axes)
    axes.set_title(f"comm_weight = {weight}")
panels[0].legend()

# %%
# Trace the trade-off
# -------------------
# A ``Scene`` can also hold a batch, which one call solves. Here the same channels get 25 different weights.
# Regularised zero forcing, which ignores the targets, shows what the joint design gains.

weights = np.geomspace(1e-4, 1, 25)
batch = scene.replace(channels=np.tile(scene.channels, (len(weights), 1, 1)), comm_weight=weights)
sweep, precoder = unfold.solve(batch), unfold.solve(scene, "rzf")

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(sweep.sum_rate / np.log(2), sweep.crlb, "o-", label="The unfolded network")
axes.plot(precoder.sum_rate / np.log(2), precoder.crlb, "s", label="Regularised zero forcing")
axes.set(xlabel="Sum rate (bit/s/Hz)", ylabel="CRLB, summed over all unknowns")
axes.legend()
plt.show()

# %%
# A weight is hard to choose, and promises nothing to any one user. The next tutorial asks for an SINR
# instead.
