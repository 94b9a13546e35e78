"""Complex channels that are stored as two real parts."""

import re

import numpy as np
import pytest
from foreign_files import SETTINGS, complex_normal

from unfold import InputError, convert

MANY, FEW, ONE = complex_normal(300, 6, 1), complex_normal(5, 6, 3), complex_normal(6, 3)


def parts(channels, axis):
    return np.stack([channels.real, channels.imag], axis)


@pytest.mark.parametrize(
    ("array", "axes", "channels"),
    [
        (parts(MANY[..., 0], -1), "scene,antenna,part", MANY),
        (parts(ONE.T, -1), "user,antenna,part", ONE),
        (parts(ONE[:, 0], -1), "antenna,part", ONE[:, :1]),
        (parts(FEW, 1), "scene,part,antenna,user", FEW),
        ((ONE.real, ONE.imag), "part,antenna,user", ONE),
        (np.hstack([ONE.T.real, ONE.T.imag]), "user,part+antenna", ONE),
        (np.dstack([FEW.real, FEW.imag]), "scene,antenna,part+user", FEW),
        (np.tile(ONE, 3).view(float), "antenna,user+part", np.tile(ONE, 3)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_real_array_that_could_be_parts_is_asked_about_with_a_choice_that_works(array, axes, channels):
    with pytest.raises(InputError, match=f"--axes {re.escape(axes)}  for"):
        convert(array, **SETTINGS)
    np.testing.assert_array_equal(convert(array, axes=axes, **SETTINGS).channels, channels, strict=True)


@pytest.mark.filterwarnings("error")
def test_stated_axes_or_a_complex_type_settle_that_there_are_no_parts():
    real = parts(MANY[..., 0], -1)
    for found in (convert(real, axes="scene,antenna,user", **SETTINGS), convert(real + 0j, **SETTINGS)):
        np.testing.assert_array_equal(found.channels, real)


def test_a_csv_file_whose_header_does_not_name_the_parts_is_asked_about(tmp_path):
    np.savetxt(tmp_path / "h.csv", ONE[:, :2].copy().view(float), delimiter=",", header="x1,y1,x2,y2")
    with pytest.raises(InputError, match=r"--axes antenna,user\+part  for 1 scene.* 2 user"):
        convert(tmp_path / "h.csv", **SETTINGS)


def test_magnitude_and_phase_in_two_variables_or_along_an_axis():
    magnitude, phase = np.abs(ONE), np.angle(ONE, deg=True)
    source = {"a": magnitude, "b": phase, "mag_dB": 20 * np.log10(magnitude), "ph": phase, "h_deg": phase}
    source["h_abs"] = magnitude
    for names, unit in [("a,b", "deg"), ("mag_dB,ph", "deg"), ("h_abs,h_deg", None)]:
        found = convert(source, variables={"channels": names}, phase_unit=unit, **SETTINGS)
        np.testing.assert_allclose(found.channels, ONE)
    with pytest.raises(InputError, match="--phase-unit deg or"):
        convert(source, variables={"channels": "mag_dB,ph"}, **SETTINGS)
    found = convert([magnitude, phase], axes="part,antenna,user", phase_unit="deg", **SETTINGS)
    np.testing.assert_allclose(found.channels, ONE)
