"""Cross-sections and ranges in `convert`, and its remarks on what looks like a wrong unit."""

import warnings

import numpy as np
import pytest
from foreign_files import complex_normal

from unfold import InputError, convert, radar_reflection, read_scenes
from unfold.cli import main

CHANNELS = complex_normal(5, 8, 3)
SITE = {
    "tx_positions": "4x2@6mm",
    "rx_positions": "4x4@6mm",
    "wavelength": "1cm",
    "azimuth": "-20deg,30deg",
    "zenith": "85deg,95deg",
    "reflection": "10dBsm@100m,1@0.2km",
    "power": "30dBm",
    "comm_noise": "0dBm",
    "radar_noise": "-90dBm",
    "snapshots": "64",
}


def converted(variables=None, **changes):
    """`variables` has a name and a value for each field that is read from the source."""
    variables = variables or {}
    fields = {name: value for name, value in (SITE | changes).items() if name not in variables}
    return convert(
        {"channels": CHANNELS, **dict(variables.values())},
        axes="scene,antenna,user",
        variables={field: name for field, (name, _) in variables.items()},
        **fields,
    )


@pytest.mark.parametrize(("receive", "antennas"), [("rx_positions=4x4@6mm", 16), ("rx_array=5x4", 20)])
def test_cross_sections_at_ranges_follow_the_radar_equation(tmp_path, receive, antennas):
    np.save(source := tmp_path / "channels.npy", CHANNELS)
    settings = [receive, *(f"{name}={value}" for name, value in SITE.items() if name != "rx_positions")]
    flags = ["--axes=scene,antenna,user", *(f"--set={setting}" for setting in settings)]
    assert main(["convert", str(source), "-o", str(tmp_path / "scenes.npz"), *flags]) == 0
    scenes = read_scenes(tmp_path / "scenes.npz")
    gain = 8 * antennas * 0.01**2 * np.array([10 / 100**4, 1 / 200**4]) / (4 * np.pi) ** 3
    np.testing.assert_allclose(np.abs(scenes.reflection) ** 2, np.tile(gain, (5, 1)))
    assert scenes.target_distance is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reflection": "10dBsm@100m,1"}, "reflection: .*cross-section and range"),
        ({"reflection": "10dBm@100m,1@5m"}, "reflection: .*cross-section and range"),
        ({"reflection": "10dBsm@100m"}, "one of each for every target"),
        ({"reflection": "-10@100m,1@5m"}, "cross_section: found -10"),
        ({"reflection": "10dBsm,0dBsm"}, "10dBsm@150m"),
        ({"wavelength": None, "tx_positions": "4x2@0.5", "rx_positions": "4x4@0.5"}, "needs the carrier"),
    ],
)
def test_a_bad_cross_section_or_range_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        converted(**changes)


def test_radar_reflection_takes_a_list_of_texts():
    expected = radar_reflection([10, 0.1], [100, 50], 0.01, 8, 8)
    np.testing.assert_allclose(radar_reflection(["10dBsm", "-10dBsm"], ["100m", 50], 0.01, 8, 8), expected)


@pytest.mark.parametrize(
    ("arguments", "remark"),
    [
        ({"variables": {"power": ("Ptx_dBm", 35.0)}}, "Ptx_dBm is read as watts"),
        ({"variables": {"min_sinr": ("gammadB", 10.0)}}, "gammadB is read as a ratio"),
        ({"variables": {"azimuth": ("az_deg", [[2.0, -3.0]])}}, "az_deg is read as radians"),
        ({"variables": {"reflection": ("tgtRCS", [[10.0, 0.1]])}}, "not as a cross-section"),
        ({"rx_positions": "4x4@0.6"}, "rx_positions are 60 wavelengths apart"),
        ({"zenith": "-5deg,15deg"}, "if that is an elevation"),
    ],
)
def test_what_looks_like_a_wrong_unit_gets_a_warning(arguments, remark):
    with pytest.warns(UserWarning, match=remark):
        converted(**arguments)


def test_ordinary_names_and_values_get_none():
    with warnings.catch_warnings(action="error"):
        scenes = converted({"power": ("feedback_power", 2.0), "azimuth": ("degraded", [[0.1, 0.2]])})
    assert scenes.power.tolist() == [2] * 5
