"""
Your own channels, from a MAT file
==================================

From a MAT file to a beamformer with guaranteed SINRs, its accuracy in degrees, and back to MATLAB.
"""

# %%
# A file to start from
# --------------------
# This stands in for your simulator. It saves 50 drops of 3 users for a line of 16 antennas, as a matrix ``H``
# of users × antennas × drops with y = H·x. The first user has a line of sight at an azimuth of 25°.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.io

import unfold

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)

random = np.random.default_rng(0)
antenna_y = (np.arange(16) - 7.5) / 2  # in wavelengths
H = (random.normal(size=(3, 16, 50)) + 1j * random.normal(size=(3, 16, 50))) / np.sqrt(2)
H[0] = np.exp(2j * np.pi * antenna_y * np.sin(np.radians(25)))[:, None]
H *= 10 ** (-100 / 20)
scipy.io.savemat(folder / "drops.mat", {"H": H, "Pt": 1.0, "noise": 1e-12})

# %%
# Convert it
# ----------
# ``variables`` says where the file keeps a field, and every other field is given here. Two conventions
# matter. ``axes`` names the axes of ``H``. And unfold's user receives hᴴx, so a model y = H·x needs
# ``conjugate=True``. A line array cannot tell a target's zenith angle, so we declare that known.
#
# In a shell this is ``unfold convert``, with ``--map`` for the variables and ``--set`` for the fields.

wavelength = 299_792_458 / 3.5e9
line = unfold.planar_array(16, 1, spacing=wavelength / 2)
scenes = unfold.convert(
    folder / "drops.mat",
    variables={"channels": "H", "power": "Pt", "comm_noise": "noise", "radar_noise": "noise"},
    axes="user,antenna,scene",
    conjugate=True,
    tx_positions=line,
    rx_positions=line,
    wavelength=wavelength,
    azimuth="-30deg",
    zenith="90deg",
    known_zenith=True,
    reflection=unfold.radar_reflection("0dBsm", "150m", wavelength, 16, 16),
    snapshots=64,
)
print(scenes)

# %%
# Check the conventions
# ---------------------
# A wrong conjugate or antenna order leaves the rates plausible, but mirrors the users relative to the
# targets. So send a beam along the channel of a user whose direction you know. It must peak there, at +25°.

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
unfold.plot_beam_pattern(scenes[0], scenes[0].channels[:, :1], axes)
axes.axvline(25, linestyle=":", label="The first user")
axes.legend(loc="upper right")

# %%
# Solve, with a guarantee
# -----------------------
# We ask for 24 dB for every user and the best azimuth accuracy. In every scene with the status ``OK``, the
# floors hold.

scenes = scenes.replace(min_sinr="24dB", comm_weight=0, reflection_weight=0)
solution = unfold.solve(scenes)
degrees = np.degrees(unfold.error_bounds(scenes, solution.beamformer).azimuth[:, 0])
print(f"{np.sum(solution.status == unfold.Status.OK)} of {len(scenes)} scenes are OK")
print(f"Root CRLB of the azimuth: median {np.median(degrees):.3f}°, worst {degrees.max():.3f}°")

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
axes.ecdf(degrees)
axes.set(xlabel="Root CRLB of the azimuth (°)", ylabel="Share of the drops")

# %%
# Take it back
# ------------
# We save the beamformers in MATLAB's order, and check the SINRs with nothing but the original ``H``.
# From a shell, ``unfold solve scenes.npz -o result.mat`` writes a MAT file too.

W = solution.beamformer.transpose(1, 2, 0)  # antennas × streams × drops
scipy.io.savemat(folder / "beams.mat", {"W": W})

received = np.abs(np.einsum("kad,asd->dks", H, W)) ** 2
wanted = received.diagonal(axis1=1, axis2=2)
sinr = wanted / (received.sum(axis=2) - wanted + 1e-12)
print(f"Lowest SINR of any user in any drop: {10 * np.log10(sinr.min()):.6f} dB")

scratch.cleanup()
plt.show()
