"""
An OFDM slot
============

A real base station knows its channels only as noisy estimates, and applies one beamformer to a whole group of
subcarriers. We put both into the design, check the users' floors on the true channels, and read the radar's
accuracy in angle, distance and velocity.
"""

# %%
# A multipath channel
# -------------------
# A micro cell at 3.5 GHz has 32 antennas and six users, each of whom must get 10 dB. The band has 576
# subcarriers, 30 kHz apart, and a slot has 14 symbols. Four resource blocks, or 48 subcarriers, share a
# beamformer.
#
# Every subcarrier is a scene, so the power and the noises are those of one subcarrier. The noise density
# includes a noise figure of 7 dB.

import matplotlib.pyplot as plt
import numpy as np

import unfold

SUBCARRIERS, SPACING, GROUP = 576, 30e3, 48
SYMBOLS, SLOT_SECONDS = 14, 0.5e-3
FLOOR_DB, NMSE_DB = 10, -20

wavelength = 299_792_458 / 3.5e9
panel = unfold.planar_array(8, 4, spacing=wavelength / 2)
targets = ["car", "drone"]
cross_section = np.array([10, 0.1])  # m²
distance, velocity = np.array([250, 100]), np.array([15, -8])  # m, and m/s away from the station

band = unfold.draw_scenes(
    1,
    seed=0,
    cell="micro",
    subcarriers=(SUBCARRIERS, SPACING),
    users=6,
    path_loss_db=(104, 104),
    tx_positions=panel,
    rx_positions=panel,
    wavelength=wavelength,
    power=1 / SUBCARRIERS,  # 1 W over the band
    comm_noise="-167dBm/Hz*30kHz",
    radar_noise="-167dBm/Hz*30kHz",
    min_sinr=f"{FLOOR_DB}dB",
    comm_weight=0,
    reflection_weight=0,
).replace(
    azimuth=np.radians([-25, 30]),
    zenith=np.radians([92, 70]),
    reflection=unfold.radar_reflection(cross_section, distance, wavelength, len(panel), len(panel)),
)
frequencies = SPACING * (np.arange(SUBCARRIERS) - (SUBCARRIERS - 1) / 2)

figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
axes.plot(frequencies / 1e6, 20 * np.log10(np.abs(band.channels[:, 0])), linewidth=1)
for edge in frequencies[GROUP::GROUP] - SPACING / 2:
    axes.axvline(edge / 1e6, color="0.85", linewidth=1, zorder=0)
axes.set(xlabel="Frequency from the carrier (MHz)", ylabel="Channel gain (dB)")
axes.set_title("From the first antenna to each user; grey lines part the groups")

# %%
# Estimate it, and group it
# -------------------------
# Pilots lie on every fourth subcarrier. Their estimates have white noise, with a normalised mean squared
# error (NMSE) of −20 dB.
#
# ``group_subcarriers`` describes each group by a mean channel and its *deviations*, which say how the channel
# varies about that mean. Each group becomes one scene, whose echoes are those of all its subcarriers and
# symbols.

PILOT_STEP = 4

random = np.random.default_rng(0)
true = band.channels[PILOT_STEP // 2 :: PILOT_STEP]  # [pilots, antennas, users]
variance = 10 ** (NMSE_DB / 10) * np.mean(np.abs(true) ** 2, axis=1, keepdims=True)
estimate = true + np.sqrt(variance / 2) * (
    random.normal(size=true.shape) + 1j * random.normal(size=true.shape)
)

mean, deviations = unfold.group_subcarriers(estimate, GROUP // PILOT_STEP)
groups = band[::GROUP].replace(channels=mean, snapshots=GROUP * SYMBOLS)
print("Means [groups, antennas, users]:", mean.shape)
print("Deviations [groups, directions, antennas, users]:", deviations.shape)

# %%
# Solve it, with and without the error
# ------------------------------------
# The first design takes each mean for the true channel, and the second adds a margin of 5 dB to the floors.
# The third is told of both errors: ``channel_deviations`` for the spread within a group, and ``channel_nmse``
# for the noise of the estimate. A group's mean is less noisy than one pilot, so the pilots' NMSE is cautious.
#
# We then score each on the true channel of every subcarrier. A code block that spans a group sees its
# *effective SINR*: the SINR of a flat channel with the same mean rate.

designs = {
    "Taken as exact": groups,
    "… with a margin of 5 dB": groups.replace(min_sinr=f"{FLOOR_DB + 5}dB"),
    "With the error": groups.replace(channel_deviations=deviations, channel_nmse=f"{NMSE_DB}dB"),
}
solutions = {name: unfold.solve(scenes) for name, scenes in designs.items()}


def effective_sinr_db(beamformers: np.ndarray) -> np.ndarray:
    """From [groups, antennas, streams] to [groups, users]."""
    sinr = unfold.evaluate(band, np.repeat(beamformers, GROUP, axis=0)).sinr
    return 10 * np.log10(np.expm1(np.log1p(sinr).reshape(len(groups), GROUP, -1).mean(axis=1)))


figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, solution in solutions.items():
    effective = effective_sinr_db(solution.beamformer)
    axes.ecdf(effective.ravel(), label=name)
    misses = np.sum(effective < FLOOR_DB)
    print(f"{name}: {misses} of {effective.size} below the floor, the lowest at {effective.min():.3f} dB")
axes.axvline(FLOOR_DB, color="black", linestyle=":", label="The floor")
axes.set(xlabel="Effective SINR on the true channel (dB)", ylabel="Share of users and groups")
axes.legend()

# %%
# A design for exact channels relies on deep nulls, which the true channels miss. A margin does not make those
# nulls wider. With the error in the design, all that arrives through it counts as interference.
#
# For the spread within a group this is a guarantee, if the deviations come from the true channel of every
# subcarrier. The noise of an estimate is random and covered only on average, so a user can still fall just
# short. ``max_outage="5%"`` would limit the probability of a miss instead, for a Gaussian error.
#
# Degrees, metres and m/s
# -----------------------
# One group says little of distance. ``band_error_bounds`` joins the echoes of the whole slot: the phase of an
# echo turns over the subcarriers with its distance, and over the symbols with its velocity. The two designs
# show what the radar pays for the error.

times = SLOT_SECONDS * np.arange(SYMBOLS) / SYMBOLS
for name in ("Taken as exact", "With the error"):
    bounds = unfold.band_error_bounds(
        designs[name], solutions[name].beamformer, frequencies.reshape(-1, GROUP), distance, times, velocity
    )
    print(f"{name}, root CRLBs:")
    for target, label in enumerate(targets):
        azimuth, zenith = np.degrees([bounds.azimuth[target], bounds.zenith[target]])
        print(
            f"  {label}: {azimuth:.3f}° in azimuth, {zenith:.3f}° in zenith, "
            f"{bounds.distance[target]:.3f} m, {bounds.velocity[target]:.3f} m/s"
        )
plt.show()
