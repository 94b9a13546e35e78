"""Sionna's channel in, our beamformer out, and Sionna's own SINR for it.

Needs `pip install sionna-no-rt` (version 2), and runs as `python examples/sionna_round_trip.py`.

A 3GPP urban micro cell gives an OFDM slot. It is solved twice: with a beamformer for each subcarrier, where
Sionna's post-equalisation SINR must equal ours, and with one for each group of subcarriers, where the
group's effective SINR in Sionna must be at least ours.
"""

from typing import NamedTuple

import numpy as np
import torch
from sionna import phy
from sionna.phy.channel import tr38901

import unfold

CARRIER, USERS, SUBCARRIERS, SPACING, GROUP = 3.5e9, 4, 48, 30e3, 12
SETTINGS = {
    "wavelength": f"{CARRIER}Hz",
    "rx_array": "8x4",
    "azimuth": "-25deg,30deg",
    "zenith": "95deg,100deg",
    "reflection": "10dBsm@60m,0dBsm@40m",
    "snapshots": 14,
    "power": "10dBm",  # on one subcarrier
    "comm_noise": f"-167dBm/Hz*{SPACING}Hz",
    "radar_noise": f"-167dBm/Hz*{SPACING}Hz",
    "min_sinr": "10dB",
    "comm_weight": 0,
}


class Agreement(NamedTuple):
    largest_difference: float  # between Sionna's SINR and ours, relative
    least_margin: float  # of a group's effective SINR in Sionna over ours, in dB
    lowest_effective_sinr: float  # in dB


def micro_cell(seed: int) -> tuple[torch.Tensor, np.ndarray]:
    """The response [1, user, 1, 1, antenna, 1, subcarrier], and the antennas' positions in metres."""
    phy.config.seed, phy.config.precision = seed, "double"
    single = {"polarization": "single", "polarization_type": "V", "carrier_frequency": CARRIER}
    panel = tr38901.PanelArray(num_rows_per_panel=4, num_cols_per_panel=8, antenna_pattern="38.901", **single)
    handset = tr38901.PanelArray(num_rows_per_panel=1, num_cols_per_panel=1, antenna_pattern="omni", **single)
    cell = tr38901.UMi(CARRIER, "low", ut_array=handset, bs_array=panel, direction="downlink")
    cell.set_topology(*phy.channel.gen_single_sector_topology(1, USERS, "umi", indoor_probability=0.0))
    frequencies = phy.channel.subcarrier_frequencies(SUBCARRIERS, SPACING)
    return phy.channel.cir_to_ofdm_channel(frequencies, *cell(1, SPACING)), panel.ant_pos.numpy()


def sionna_sinr(response: torch.Tensor, beamformer: np.ndarray, noise: float) -> np.ndarray:
    """After Sionna's LMMSE equaliser, [subcarrier, user], for a beamformer [subcarrier, antenna, user]."""
    grid = phy.ofdm.ResourceGrid(1, SUBCARRIERS, SPACING, num_tx=1, num_streams_per_tx=USERS)
    streams = phy.mimo.StreamManagement(np.ones((USERS, 1), int), USERS)
    precoded = torch.einsum("burtnsf,fnk->burtksf", response, torch.as_tensor(beamformer))
    # With whitening, Sionna counts the interference twice: in the whitened noise, and again beside it.
    sinr = phy.ofdm.LMMSEPostEqualizationSINR(grid, streams)(
        precoded, torch.tensor([noise], dtype=torch.float64), interference_whitening=False
    )
    return sinr[0, 0, :, :, 0].numpy()


def round_trip(seed: int = 1) -> Agreement:
    response, positions = micro_cell(seed)
    # With positions the antennas keep Sionna's order, so a beamformer goes back as it is.
    scenes = unfold.convert(response, preset="sionna", tx_positions=positions, **SETTINGS)
    noise = scenes.comm_noise[0, 0]
    each = unfold.solve(scenes)
    difference = np.abs(sionna_sinr(response, each.beamformer, noise) / each.sinr - 1).max()

    groups = unfold.solve(
        unfold.convert(response, preset="sionna", group=GROUP, tx_positions=positions, **SETTINGS)
    )
    sinr = sionna_sinr(response, groups.beamformer.repeat(GROUP, axis=0), noise)
    effective = np.expm1(np.log1p(sinr).reshape(-1, GROUP, USERS).mean(axis=1))
    return Agreement(
        difference, 10 * np.log10((effective / groups.sinr).min()), 10 * np.log10(effective.min())
    )


if __name__ == "__main__":
    found = round_trip()
    print(f"A beamformer for each subcarrier: Sionna's SINR is within {found.largest_difference:.1e} of ours")
    print(
        f"One for every {GROUP} subcarriers: Sionna's effective SINR is ours {found.least_margin:+.2g} dB "
        f"or more, and at least {found.lowest_effective_sinr:.3f} dB"
    )
