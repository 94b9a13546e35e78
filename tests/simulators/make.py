"""Store small arrays from the real simulators, for `tests/test_convert_simulators.py`.

    pip install sionna==2.2.0 quadriga-lib==0.12.2 deepmimo==4.0.5
    python tests/simulators/make.py

Sionna RT needs a newer LLVM than 15. These files were made with 19, which DRJIT_LIBLLVM_PATH points to.

In each file, two users stand in the directions AZIMUTH and ZENITH of a panel of 4 columns and 2 rows.
`sight` is the simulator's response to the line of sight alone, and `response` its response to several paths.
"""

from pathlib import Path

import numpy as np

AZIMUTH, ZENITH = np.array([0.5, -0.8]), np.array([1.9, 1.2])
USERS = 50 * np.c_[np.sin(ZENITH) * np.cos(AZIMUTH), np.sin(ZENITH) * np.sin(AZIMUTH), np.cos(ZENITH)]
CARRIER, SPACING, SUBCARRIERS = 3.5e9, 360e3, 5
OFFSETS = SPACING * (np.arange(SUBCARRIERS) - SUBCARRIERS // 2)


def sionna():
    import torch
    from sionna import phy
    from sionna.phy.channel import tr38901

    phy.config.seed = 0
    single = {"polarization": "single", "polarization_type": "V", "antenna_pattern": "omni"}
    panel, handset = (
        tr38901.PanelArray(
            num_rows_per_panel=rows, num_cols_per_panel=columns, carrier_frequency=CARRIER, **single
        )
        for rows, columns in ((2, 4), (1, 1))
    )
    cell = tr38901.UMi(CARRIER, "low", handset, panel, "downlink", enable_pathloss=False)
    places = torch.tensor(USERS[None] + [0, 0, 20], dtype=torch.float32)
    cell.set_topology(
        places,
        torch.tensor([[[0.0, 0, 20]]]),
        0 * places,
        torch.zeros(1, 1, 3),
        1 + 0 * places,
        torch.zeros(1, 2, dtype=bool),
        los=True,
    )
    a, tau = cell(2, 1e3)
    frequencies = phy.channel.subcarrier_frequencies(SUBCARRIERS, SPACING)
    # The first path holds the line of sight, with the scatter of one cluster.
    return {
        "a": a.numpy(),
        "tau": tau.numpy(),
        "response": phy.channel.cir_to_ofdm_channel(frequencies, a, tau).numpy(),
        "sight": phy.channel.cir_to_ofdm_channel(frequencies, a[..., :1, :], tau[..., :1]).numpy(),
        "positions": panel.ant_pos.numpy(),
    }


def sionna_rt():
    from sionna import rt

    def traced(orientation, world=None, offset=0):
        scene = rt.load_scene(world)
        scene.frequency = CARRIER
        scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=4, pattern="iso", polarization="V")
        scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        scene.add(rt.Transmitter("tx", position=[0, 0, offset], orientation=orientation))
        for number, place in enumerate(USERS / (100 if world else 1) + [0, 0, offset]):
            scene.add(rt.Receiver(f"rx{number}", position=place.tolist()))
        return scene, rt.PathSolver()(scene, max_depth=1, samples_per_src=10**4)

    frequencies = rt.subcarrier_frequencies(SUBCARRIERS, SPACING)
    paths = traced([0, 0, 0], rt.scene.box, 2)[1]
    a, tau = paths.cir(out_type="numpy")
    scene, turned = traced([0.6, 0.2, 0.3])
    rotated = scene.tx_array.rotate(scene.wavelength, scene.get("tx").orientation)
    return {
        "a": a,
        "tau": tau,
        "response": paths.cfr(frequencies, out_type="numpy"),
        "sight": traced([0, 0, 0])[1].cfr(frequencies, out_type="numpy"),
        "positions": scene.tx_array.positions(scene.wavelength).numpy().T,
        "rotated_sight": turned.cfr(frequencies, out_type="numpy"),
        "rotated_positions": rotated.numpy().T,
    }


def quadriga():
    import quadriga_lib
    from quadriga_lib import arrayant

    panel, handset = (
        arrayant.generate("3gpp", 10, CARRIER, M=2, N=4, pol=1),
        arrayant.generate("omni", 10, CARRIER),
    )
    rng, origin = np.random.default_rng(0), np.zeros(3)
    links = []
    for azimuth, zenith, place in zip(AZIMUTH, ZENITH, USERS, strict=True):
        angles = np.c_[[azimuth, np.pi / 2 - zenith] * 2, rng.uniform(-1, 1, (4, 2))]
        polarisation = np.outer([1, 0, 0, 0, 0, 0, -1, 0], np.ones(3))
        gains, lengths = [1, 0.5, 0.2], [50, 90, 200]
        links.append(
            arrayant.get_channels_planar(
                panel, handset, *angles, gains, lengths, polarisation, origin, origin, place, origin, CARRIER
            )
        )
    real, imaginary, delay = (np.concatenate([link[part] for link in links]) for part in range(3))

    def response(paths):
        coeff = [(real + 1j * imaginary)[..., paths]]
        return quadriga_lib.channel.baseband_freq_response(
            coeff, [delay[..., paths]], bandwidth=SPACING, pilot_grid=OFFSETS / SPACING
        )

    return {
        "coeff_re": real,
        "coeff_im": imaginary,
        "delay": delay,
        "response": response(slice(None)),
        "sight": response(slice(1)),
        "positions": panel["element_pos"].T,
    }


def deepmimo():
    import deepmimo

    rays = {
        "aod_az": np.degrees(AZIMUTH),
        "aod_el": np.degrees(ZENITH),
        "aoa_az": [0, 0],
        "aoa_el": [90, 90],
        "power": [0, 0],
        "phase": [10, 70],
        "delay": [1e-7, 2e-7],
        "inter": [0, 0],
    }
    dataset = deepmimo.Dataset(
        {name: np.array(values, np.float32)[:, None] for name, values in rays.items()}
        | {"rx_pos": USERS, "tx_pos": np.zeros((1, 3)), "scene": deepmimo.Scene()}
    )
    parameters = deepmimo.ChannelParameters()
    parameters.bs_antenna.shape = np.array([4, 2])
    parameters.ofdm.subcarriers, parameters.ofdm.selected_subcarriers = 512, np.arange(SUBCARRIERS)
    return {"sight": dataset.compute_channels(parameters)}


if __name__ == "__main__":
    for make in (sionna, sionna_rt, quadriga, deepmimo):
        np.savez_compressed(Path(__file__).with_name(f"{make.__name__}.npz"), **make())
