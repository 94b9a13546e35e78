"""From a radar link budget to a scene's reflection."""

import math
from typing import Any

import numpy as np

from unfold.errors import InputError, whole_number
from unfold.scene import limits, text
from unfold.scene.values import as_numbers, require, warn


def radar_reflection(
    cross_section: Any, distance: Any, wavelength: Any, tx_antennas: int, rx_antennas: int
) -> np.ndarray:
    """|α| = √(Nt·Nr·σ·wavelength²/((4π)³·d⁴)), the radar equation with both array gains.

    A scene's steering vectors have unit norm, so its `reflection` must hold the factor √(Nt·Nr).

    cross_section: σ in m², or text such as "10dBsm". distance: d in metres, or text such as "5m".
    wavelength: in metres, or text such as "28GHz". Arrays broadcast, and give the result its shape.

    >>> print(f"{radar_reflection('10dBsm', '100m', '28GHz', 64, 64):.3e}")
    4.864e-06
    """
    area = _positive("cross_section", cross_section, text.CROSS_SECTION)
    distance = _positive("distance", distance, text.LENGTHS)
    wavelength = _positive("wavelength", wavelength, text.WAVELENGTH)
    if wavelength.size and (doubt := wavelength_doubt(wavelength.max())):
        warn(f"radar_reflection: {doubt}")
    gain = whole_number("tx_antennas", tx_antennas, 1) * whole_number("rx_antennas", rx_antennas, 1)
    try:
        return np.sqrt(gain * area / (4 * math.pi) ** 3) * wavelength / distance**2
    except ValueError:
        shapes = ", ".join(str(list(values.shape)) for values in (area, distance, wavelength))
        raise InputError(
            f"cross_section, distance, wavelength: found shapes {shapes}, expected shapes that broadcast"
        ) from None


def wavelength_doubt(wavelength: float, is_too_long: bool = False) -> str:
    """A remark on a wavelength in metres that no antenna array has, with its likely unit; or "".

    is_too_long: whether the antennas' spacing already speaks against it.
    """
    if wavelength >= 1e6:
        likely = f'a frequency in Hz; give it with its unit, as in "{wavelength / 1e9:.6g}GHz"'
    elif wavelength >= 400:
        likely = f'a frequency in MHz; give it with its unit, as in "{wavelength:.6g}MHz"'
    elif wavelength > 2 or (is_too_long and wavelength > 0.4):
        likely = f'a frequency in GHz or a length in mm; say which, as in "{wavelength:.6g}GHz"'
    elif wavelength < 1e-5:
        likely = "a period in seconds; expected the speed of light over the carrier frequency in Hz"
    else:
        return ""
    return f"wavelength is {wavelength:.6g}, which in metres hardly any array has. It looks like {likely}"


def _positive(name: str, value: Any, syntax: text.Syntax) -> np.ndarray:
    if isinstance(value, list | tuple):
        value = [syntax.value(name, item) for item in value]
    values = as_numbers(name, syntax.value(name, value))
    in_range = (values >= 1 / limits.MAGNITUDE) & (values <= limits.MAGNITUDE)
    require(name, values, in_range, f"a positive number, or text with {syntax.expected}")
    return values
