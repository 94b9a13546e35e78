"""
A real-time loop
================

Every slot brings new channels, and the beamformer must be ready before the slot is over. We follow moving
users and targets with ``unfold.Solver``, and time each slot from the channel's arrival.
"""

# %%
# Moving users and targets
# ------------------------
# At 28 GHz a slot lasts 125 µs. Each user's channel is a sum of paths, whose phases turn with their Doppler
# shifts. The two targets cross the sector at 60° a second.

import time

import matplotlib.pyplot as plt
import numpy as np

import unfold

SLOTS, SLOT_SECONDS, PATHS = 800, 125e-6, 20
FLOOR_DB = 10

speed, wavelength = 3 / 3.6, 299_792_458 / 28e9
seconds = SLOT_SECONDS * np.arange(SLOTS)
random = np.random.default_rng(0)
paths = (random.normal(size=(PATHS, 16, 4)) + 1j * random.normal(size=(PATHS, 16, 4))) / np.sqrt(2 * PATHS)
doppler = speed / wavelength * np.cos(random.uniform(0, np.pi, size=(PATHS, 4)))
channels = np.einsum("pak,tpk->tak", paths, np.exp(2j * np.pi * doppler * seconds[:, None, None]), order="C")
azimuths = np.radians([-40, 35]) + np.outer(seconds, np.radians([60, -60]))

# %%
# Prepare the solver
# ------------------
# A ``Solver`` checks the scene, loads the weights and compiles a kernel for exactly these sizes, once. The
# kernel is kept on disk for the next run. With ``early_stop`` a scene leaves the network as soon as it has
# converged.

scene = unfold.draw_scenes(1, seed=0, min_sinr=f"{FLOOR_DB}dB", comm_weight=0)[0]
scene = scene.replace(channels=channels[0], azimuth=azimuths[0], zenith=np.radians([80, 100]))
solver = unfold.Solver(scene, early_stop=True)

# %%
# The loop
# --------
# A call takes only what has changed. We run the loop three times, with more in each call. ``start`` is a warm
# start from the last slot's beamformer. It saves layers while the channel changes slowly, but like the
# targets it has to be checked and brought into the kernel. So measure whether it pays for your sizes.

loops = {
    "New channels": lambda slot, last: solver(channels=channels[slot]),
    "… and targets": lambda slot, last: solver(channels=channels[slot], azimuth=azimuths[slot]),
    "… and a warm start": lambda slot, last: solver(
        channels=channels[slot], azimuth=azimuths[slot], start=last
    ),
}
runs = {}
for name, call in loops.items():
    solutions, latencies = [solver()], []
    for slot in range(SLOTS):
        arrival = time.perf_counter()
        solution = call(slot, solutions[-1].beamformer)
        latencies.append(1e6 * (time.perf_counter() - arrival))
        solutions.append(solution)
    runs[name] = solutions[1:], latencies
    median, worst = np.percentile(latencies, [50, 99])
    layers = np.mean([solution.iterations for solution in solutions[1:]])
    print(f"{name}: median {median:.0f} µs, 99th percentile {worst:.0f} µs, {layers:.1f} layers on average")

# %%
# Latency and the lowest SINR
# ---------------------------
# The floor holds in every slot. A beamformer that is renewed only every millisecond misses it in between,
# even at walking speed. The latencies are those of the machine that ran this script, without the
# highest spikes.

solutions = runs["… and a warm start"][0]
held = np.array([solutions[slot - slot % 8].beamformer for slot in range(SLOTS)])
stale = unfold.evaluate(scene.replace(channels=channels, azimuth=azimuths), held)
lowest = {"Renewed every 8 slots": stale.sinr, "Renewed every slot": [each.sinr for each in solutions]}

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
for name, (_, latencies) in runs.items():
    above.plot(1e3 * seconds, latencies, ".", markersize=2, label=name)
above.axhline(1e6 * SLOT_SECONDS, color="black", linestyle="--", label="One slot")
highest = max(np.median(latencies) for _, latencies in runs.values())
above.set(ylabel="Latency (µs)", ylim=(0, 2 * max(highest, 1e6 * SLOT_SECONDS)))
for name, sinr in lowest.items():
    below.plot(1e3 * seconds, 10 * np.log10(np.min(sinr, axis=1)), linewidth=1, label=name)
below.set(xlabel="Time (ms)", ylabel="Lowest SINR (dB)")
above.legend(ncols=4, markerscale=4, loc="lower center", bbox_to_anchor=(0.5, 1))
below.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))

# %%
# Floors that change, and users who come and go
# ---------------------------------------------
# A call may also replace the floors, the power, the users' noises and weights, and the channel error, if the
# scene had them. Prepare the solver for the most users that you will serve. A user with a zero channel and a
# floor of 0 is absent, and gets a zero column. Here the last user leaves, and the first asks for more.

present = np.array([True, True, True, False])
floors = 10 ** (np.array([13, 10, 10, 10]) / 10)
solution = solver(channels=channels[1] * present, min_sinr=floors * present)
print("SINRs (dB):", np.round(10 * np.log10(solution.sinr[present]), 2))
print("Power of each user's stream (mW):", np.round(1e3 * np.sum(np.abs(solution.beamformer) ** 2, 0), 2))

# %%
# Channels in a simulator's layout
# --------------------------------
# Most simulators write y = H·x, with a row of H for each user. Our user k receives hₖᴴ·x, so ``channels`` is
# Hᴴ. Passing ``H.T`` is an easy slip, and the solver cannot see it. State the layout once instead, with
# ``axes`` and ``conjugate`` or with a ``preset`` such as ``"sionna"``, as for ``convert``.
# This solver needs no new kernel.

simulated = channels[1].conj().T  # H, [users, antennas]
adapted = unfold.Solver(scene, early_stop=True, axes="user,antenna", conjugate=True)
tries = {"H.T": solver(channels=simulated.T), "H and its layout": adapted(channels=simulated)}
for name, solution in tries.items():
    true_sinr = unfold.evaluate(scene.replace(channels=channels[1]), solution.beamformer).sinr
    status = unfold.Status(solution.status).name
    print(f"{name}: status {status}, true SINRs {np.round(10 * np.log10(true_sinr), 1)} dB")
plt.show()
