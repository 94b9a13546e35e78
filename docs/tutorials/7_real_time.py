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

SLOTS, SLOT_SECONDS, PATHS = 2000, 125e-6, 20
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
# A call takes only what has changed. ``start`` is a warm start from the last slot's beamformer, which saves
# layers while the channel changes slowly. For comparison, we also solve every slot from scratch.

runs = {}
for name in ("Warm start", "From scratch"):
    solutions, latencies = [solver()], []
    for slot in range(SLOTS):
        warm = {"start": solutions[-1].beamformer} if name == "Warm start" else {}
        arrival = time.perf_counter()
        solution = solver(channels=channels[slot], azimuth=azimuths[slot], **warm)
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
# even at walking speed. The latencies are those of the machine that ran this script, whose operating system
# causes the spikes.

solutions = runs["Warm start"][0]
held = np.array([solutions[slot - slot % 8].beamformer for slot in range(SLOTS)])
stale = unfold.evaluate(scene.replace(channels=channels, azimuth=azimuths), held)
lowest = {"Renewed every 8 slots": stale.sinr, "Renewed every slot": [each.sinr for each in solutions]}

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
for name, (_, latencies) in runs.items():
    above.semilogy(1e3 * seconds, latencies, ".", markersize=2, label=name)
above.axhline(1e6 * SLOT_SECONDS, color="black", linestyle="--", label="One slot")
above.set_ylabel("Latency (µs)")
for name, sinr in lowest.items():
    below.plot(1e3 * seconds, 10 * np.log10(np.min(sinr, axis=1)), linewidth=1, label=name)
below.set(xlabel="Time (ms)", ylabel="Lowest SINR (dB)")
above.legend(ncols=3, markerscale=4)
below.legend(ncols=2)
plt.show()
