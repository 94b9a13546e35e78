"""The presets on arrays that the simulators made. `tests/simulators/make.py` says how."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from foreign_files import SETTINGS

from unfold import convert, steering_vectors

ROOT = Path(__file__).parents[1]
GRID = SETTINGS | {"tx_array": (4, 2)}


def made_by(tool):
    return dict(np.load(ROOT / "tests" / "simulators" / f"{tool}.npz"))


def least_cosine(tool, array, **site):
    """Between a user's channel and the steering vector of the target in its place."""
    scenes = convert(array, preset=tool.removesuffix("_rt"), **GRID | site)
    overlap = np.abs(np.vecdot(steering_vectors(scenes), scenes.channels, axis=-2))
    return (overlap / np.linalg.norm(scenes.channels, axis=-2)).min()


@pytest.mark.parametrize(
    ("tool", "error"), [("sionna", 0.01), ("sionna_rt", 1e-9), ("quadriga", 1e-6), ("deepmimo", 1e-9)]
)
@pytest.mark.filterwarnings("error")
def test_a_line_of_sight_is_the_steering_vector(tool, error):
    arrays = made_by(tool)
    sites = [{}, {"tx_array": None, "tx_positions": "4x2@0.5"}]
    if "positions" in arrays:
        sites.append({"tx_array": None, "tx_positions": arrays["positions"], "wavelength": "3.5GHz"})
    for site in sites:
        assert least_cosine(tool, arrays["sight"], **site) > 1 - error
    assert least_cosine(tool, arrays["sight"], conjugate=False) < 0.5


def test_a_rotated_panel_needs_its_rotated_positions():
    arrays, site = made_by("sionna_rt"), {"tx_array": None, "wavelength": "3.5GHz"}
    sight = arrays["rotated_sight"]
    assert least_cosine("sionna", sight, tx_positions=arrays["rotated_positions"], **site) > 1 - 1e-9
    assert least_cosine("sionna", sight, tx_positions=arrays["positions"], **site) < 0.5


@pytest.mark.parametrize("tool", ["sionna", "sionna_rt", "quadriga"])
@pytest.mark.parametrize("group", [None, 2])
@pytest.mark.filterwarnings("error")
def test_paths_sum_to_the_simulators_own_frequency_response(tool, group):
    arrays, options = made_by(tool), {"preset": tool.removesuffix("_rt"), "group": group, **GRID}
    del arrays["positions"]
    arrays.pop("rotated_positions", None)
    expected = convert(arrays.pop("response"), **options).channels
    found = convert(arrays, subcarriers="5x360kHz", **options).channels
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_deepmimo_divides_the_power_by_the_number_of_subcarriers():
    scenes = convert(made_by("deepmimo")["sight"], preset="deepmimo", **GRID)  # of paths at 0 dB
    np.testing.assert_allclose(np.abs(scenes.channels) ** 2, 1 / 512, rtol=1e-5)


def test_sionna_finds_our_sinr_for_our_beamformer():
    pytest.importorskip("sionna.phy")
    found = runpy.run_path(str(ROOT / "examples" / "sionna_round_trip.py"))["round_trip"]()
    assert found.largest_difference < 1e-9
    assert found.least_margin > -1e-8 and found.lowest_effective_sinr > 10 - 1e-8
