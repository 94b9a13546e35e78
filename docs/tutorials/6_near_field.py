"""
The near field
==============

Close to a large array, waves are spherical. A beam then focuses on a point and not just in a direction, and
the curvature of an echo tells the target's distance, without any bandwidth.
"""

# %%
# A large array
# -------------
# 128 antennas at half a wavelength are 68 cm long at 28 GHz. The near field reaches to about the Rayleigh
# distance, twice the squared length over the wavelength.

import matplotlib.pyplot as plt
import numpy as np

import unfold

ANTENNAS = 128

wavelength = 299_792_458 / 28e9
line = unfold.planar_array(ANTENNAS, 1, spacing=wavelength / 2)
print(f"Rayleigh distance: {2 * np.ptp(line[:, 1]) ** 2 / wavelength:.0f} m")

# %%
# Two users, one behind the other
# -------------------------------
# A line-of-sight channel follows from each antenna's distance to the user. Both users stand at an azimuth of
# −20°, where plane waves could not separate them.
#
# ``target_distance`` makes the targets' waves spherical too, and their distances unknown. The weights count
# an error of 0.01° like one of 1 cm.


def line_of_sight(azimuth: float, distance: float) -> np.ndarray:
    rays = np.linalg.norm(distance * np.array([np.cos(azimuth), np.sin(azimuth), 0]) - line, axis=1)
    return wavelength / (4 * np.pi * rays) * np.exp(2j * np.pi * rays / wavelength)


distances = np.array([3.0, 5.0])
scene = unfold.Scene(
    channels=np.column_stack([line_of_sight(np.radians(-20), distance) for distance in (2, 6)]),
    azimuth=np.radians([15, 45]),
    zenith=np.radians([90, 90]),
    known_zenith=True,
    target_distance=distances,
    reflection=unfold.radar_reflection("-10dBsm", distances, wavelength, ANTENNAS, ANTENNAS),
    tx_positions=line,
    rx_positions=line,
    wavelength=wavelength,
    power="0dBm",
    comm_noise="-80dBm",
    radar_noise="-80dBm",
    snapshots=128,
    min_sinr="28dB,18dB",
    comm_weight=0,
    angle_weight=1 / np.radians(0.01) ** 2,
    distance_weight=1 / 0.01**2,
    reflection_weight=0,
)

# %%
# Solve it
# --------
# The same network serves the near field. It converges more slowly there, so we give a ``tolerance``: a
# quasi-Newton solver then refines the network's answer until it is that close to stationary.

solution = unfold.solve(scene, tolerance=1e-4)
bounds = unfold.error_bounds(scene, solution.beamformer)
print("SINR (dB):", np.round(10 * np.log10(solution.sinr), 2))
print("Root CRLB of the azimuths (°):", np.degrees(bounds.azimuth).round(4))
print("Root CRLB of the distances (m):", bounds.distance.round(3))

# %%
# Where the power goes
# --------------------
# In the near field the beam pattern is a map of the plane, with the array at the origin. It leaves out the
# spreading loss. Each user's stream focuses on that user and keeps away from the other, and what
# power the floors leave goes to the targets.

figure, panels = plt.subplots(2, figsize=(7, 7), layout="constrained")
for user, axes in enumerate(panels):
    unfold.plot_beam_pattern(scene, solution.beamformer[:, [user]], axes)
    axes.set_title(f"The stream of the {('near', 'far')[user]} user")
panels[0].legend(loc="upper right")

# %%
# How far does it work?
# ---------------------
# We move the second target away. Its echo fades and its wavefront flattens, so the distance is lost long
# before the angle is. The weights follow the target, or its bound would soon be all that counts.

ranges = np.linspace(2, 24, 12)
distances = np.column_stack([np.full_like(ranges, 3), ranges])
batch = scene.replace(
    channels=np.tile(scene.channels, (len(ranges), 1, 1)),
    target_distance=distances,
    reflection=unfold.radar_reflection("-10dBsm", distances, wavelength, ANTENNAS, ANTENNAS),
    distance_weight=1 / (0.01 * distances) ** 2,
)
bounds = unfold.error_bounds(batch, unfold.solve(batch).beamformer)

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.semilogy(ranges, bounds.distance[:, 1], "o-", label="Along the line of sight")
axes.semilogy(ranges, ranges * bounds.azimuth[:, 1], "s-", label="Across it")
axes.set(xlabel="Distance of the target (m)", ylabel="Root CRLB of its position (m)")
axes.legend()
plt.show()
