"""
A limit on each amplifier
=========================

A transmitter has no total power limit: each of its amplifiers has its own. We see what a design for the total
asks of them, why turning it down is no cure, and how to give the solver the real limits.
"""

# %%
# The scene
# ---------
# A line of 16 antennas serves six users at 10 dB, and locates two targets with the power that is left. Each
# antenna has an amplifier of 1 W.

import matplotlib.pyplot as plt
import numpy as np

import unfold

ANTENNAS, AMPLIFIER_WATTS, FLOOR_DB = 16, 1.0, 10

scene = unfold.draw_scenes(
    1,
    seed=0,
    users=6,
    tx_array=(ANTENNAS, 1),
    rx_array=(ANTENNAS, 1),
    known_zenith=True,
    power=ANTENNAS * AMPLIFIER_WATTS,
    path_loss_db=(22, 28),
    radar_noise=1,
    min_sinr=f"{FLOOR_DB}dB",
    comm_weight=0,
    reflection_weight=0,
)[0].replace(azimuth=np.radians([-25, 30]), zenith=np.radians([90, 90]))

# %%
# Three designs
# -------------
# The first limits only the total. The second is the same beamformer, turned down until its hottest amplifier
# fits. The third states the limits. A *station* is a set of antennas with a power limit of its own, and
# ``stations="each"`` makes every antenna one. The stations share ``power`` equally.


def amplifier_watts(beamformer: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(beamformer) ** 2, axis=1)


limited = scene.replace(stations="each")
total = unfold.solve(scene).beamformer
designs = {
    "Total limit": total,
    "Turned down": total * np.sqrt(AMPLIFIER_WATTS / amplifier_watts(total).max()),
    "With stations": unfold.solve(limited).beamformer,
}

figure, panels = plt.subplots(2, 3, sharey="row", figsize=(9, 5), layout="constrained")
least_crlb = unfold.evaluate(scene, total).crlb
for (name, beamformer), (above, below) in zip(designs.items(), panels.T, strict=True):
    watts, score = amplifier_watts(beamformer), unfold.evaluate(scene, beamformer)
    sinr_db = 10 * np.log10(score.sinr)
    print(f"{name}: hottest amplifier {watts.max():.2f} W, lowest SINR {sinr_db.min():.2f} dB")
    above.bar(range(ANTENNAS), watts, color=np.where(watts > 1.001 * AMPLIFIER_WATTS, "C3", "C0"))
    above.axhline(AMPLIFIER_WATTS, color="black", linestyle=":")
    above.set(
        title=f"{name}: CRLB × {score.crlb / least_crlb:.2f}",
        xlabel="Amplifier",
        xticks=range(0, ANTENNAS, 3),
    )
    below.bar(range(scene.users), sinr_db, color=np.where(sinr_db < FLOOR_DB - 0.001, "C3", "C0"))
    below.axhline(FLOOR_DB, color="black", linestyle=":")
    below.set(xlabel="User")
panels[0, 0].set(ylabel="Power (W)")
panels[1, 0].set(ylabel="SINR (dB)")

# %%
# Red bars break a limit or a floor, which are dotted. Turning down takes power from the users and the radar
# alike. With stations the solver moves power from the hot amplifiers to the cool ones, and every floor holds.
#
# Is that the best?
# -----------------
# ``certify`` proves a lower bound on the CRLB of all beamformers within these limits and floors.
# ``sinr_headroom`` says by how much all floors could be raised.

refined = unfold.solve(limited, tolerance=1e-6)
bound = unfold.certify(limited, refined.beamformer)
default = unfold.evaluate(limited, designs["With stations"])
print(f"Above the proven bound: {default.crlb / bound - 1:.1e}, and refined {refined.crlb / bound - 1:.1e}")
for name, scenes in {"the total limit": scene, "stations": limited}.items():
    print(f"Headroom with {name}: {10 * np.log10(unfold.sinr_headroom(scenes)):.2f} dB")

# %%
# Panels, and unequal limits
# --------------------------
# ``stations="4x4"`` makes four stations of four antennas, such as panels with a power supply each, and
# ``station_shares`` divides ``power`` among them. A limit is an upper bound, so a station may stay below it.
# ``examples/cell_free.py`` does the same for the access points of a cell-free network.

shares = np.array([3, 1, 1, 1])
solution = unfold.solve(scene.replace(stations="4x4", station_shares=shares))
print("Limits (W):", np.round(scene.power * shares / shares.sum(), 2))
print("Powers (W):", amplifier_watts(solution.beamformer).reshape(4, 4).sum(axis=1).round(2))
print(f"{unfold.Status(solution.status).name}, CRLB × {solution.crlb / least_crlb:.2f}")
plt.show()
