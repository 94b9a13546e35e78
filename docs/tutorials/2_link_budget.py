"""
From a link budget to degrees
=============================

A 28 GHz base station must give each of four users an SINR of 10 dB, and locate a car and a drone as well as
it can with what is left. We go from the data sheet to a scene, and read the answer in degrees.
"""

# %%
# The link budget
# ---------------
# The noise power is the thermal noise in the bandwidth, plus the receiver's noise figure.
#
# A target's ``reflection`` is the amplitude of its echo, with the gain of both arrays. ``radar_reflection``
# takes it from the radar equation. Do not leave the array gains out: here that would make every error bound
# 64 times too large.

import matplotlib.pyplot as plt
import numpy as np

import unfold

wavelength = 299_792_458 / 28e9
bandwidth, noise_figure_db = 100e6, 7
noise_dbm = -174 + 10 * np.log10(bandwidth) + noise_figure_db
panel = unfold.planar_array(8, 8, spacing=wavelength / 2)

targets = ["car", "drone"]
cross_section = 10 ** (np.array([10, -10]) / 10)  # from dBsm to m²
distance = np.array([80, 40])
reflection = unfold.radar_reflection(cross_section, distance, wavelength, len(panel), len(panel))
print(f"Noise: {noise_dbm:.0f} dBm. Echo gains: {np.round(20 * np.log10(reflection))} dB")

# %%
# The scene
# ---------
# ``draw_scenes`` makes up the users here: a line of sight 10 dB above the scattering, and a path loss between
# 110 and 118 dB. ``replace`` then puts in our own targets. The distances went into ``reflection`` only, since
# both targets are in the far field.

scene = unfold.draw_scenes(
    1,
    seed=1,
    users=4,
    rician_factor=10,
    path_loss_db=(110, 118),
    tx_positions=panel,
    rx_positions=panel,
    wavelength=wavelength,
    power="30dBm",
    comm_noise=f"{noise_dbm}dBm",
    radar_noise=f"{noise_dbm}dBm",
    snapshots=64,
)[0].replace(azimuth=np.radians([-25, 30]), zenith=np.radians([97, 65]), reflection=reflection)

# %%
# 10 dB for everyone, and the best angle accuracy
# -----------------------------------------------
# ``min_sinr`` is a floor for each user. With ``comm_weight=0`` a rate above the floor is worth nothing, so
# the rest of the power goes to sensing.
#
# The solver minimises ``crlb``, a weighted sum of the variance bounds of all unknowns. The weights say what
# you care about, and in which unit. We do not care about the reflections, and count the angles in degrees
# squared.

per_square_degree = np.degrees(1) ** 2
scene = scene.replace(min_sinr="10dB", comm_weight=0, reflection_weight=0, angle_weight=per_square_degree)


def report(scene: unfold.Scene) -> unfold.Solution:
    solution = unfold.solve(scene)
    bounds = unfold.error_bounds(scene, solution.beamformer)
    sinr_db = np.round(10 * np.log10(solution.sinr), 2)
    print(f"{unfold.Status(solution.status).name}, with SINRs of {sinr_db} dB")
    for target, name in enumerate(targets):
        azimuth, zenith = np.degrees([bounds.azimuth[target], bounds.zenith[target]])
        print(f"  {name}: root CRLB {azimuth:.2f}° in azimuth, {zenith:.2f}° in zenith")
    return solution


solution = report(scene)
unfold.plot_beam_pattern(scene, solution.beamformer).legend()

# %%
# Could any beamformer do better? ``certify`` proves a lower bound on ``crlb`` for all that meet the floors.
# With a ``tolerance``, a classical solver refines the network's answer, and the bound closes on it.

refined = unfold.solve(scene, tolerance=1e-6)
print(f"crlb of the network {solution.crlb:.5f}, and refined {refined.crlb:.5f}")
print(f"Proven lower bound {unfold.certify(scene, refined.beamformer):.5f}")

# %%
# What does the floor cost?
# -------------------------
# The *headroom* is the factor by which all floors could be raised before they take all the power. Accuracy
# is cheap until a few dB below that limit. Above it, ``solve`` warns and returns the status ``INFEASIBLE``.

highest_db = 10 + 10 * np.log10(unfold.sinr_headroom(scene))
floors_db = np.linspace(0, highest_db - 0.2, 20)
batch = scene.replace(channels=np.tile(scene.channels, (20, 1, 1)), min_sinr=10 ** (floors_db / 10))
bounds = unfold.error_bounds(batch, unfold.solve(batch).beamformer)

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(floors_db, np.degrees(bounds.azimuth), "o-", label=targets)
axes.axvline(highest_db, color="black", linestyle=":", label=f"the highest floor, {highest_db:.1f} dB")
axes.set(xlabel="SINR floor (dB)", ylabel="Root CRLB of the azimuth (°)", ylim=0)
axes.legend()

# %%
# Choose the weights
# ------------------
# Give each target the weight 1/(the error that you can accept)², so that ``crlb`` counts each error relative
# to your wish. Here the drone matters more, and gains what the car gives up. A weight only shifts the power,
# and guarantees nothing.

acceptable = np.radians([0.75, 0.25])
report(scene.replace(angle_weight=1 / acceptable**2))

# %%
# Or fix the accuracy, and maximise the rate
# ------------------------------------------
# ``max_crlb`` is a ceiling on ``crlb``. Two targets have four angles, so a root mean square error of 0.5°
# is a ceiling of 4 × 0.5² square degrees. It bounds their sum, and one angle may lie above 0.5°.
# The floors still hold.

solution = report(scene.replace(max_crlb=4 * 0.5**2, comm_weight=1, sensing_weight=0))
print(f"Sum rate {solution.sum_rate / np.log(2):.1f} bit/s/Hz at a crlb of {solution.crlb:.3f}")
plt.show()
