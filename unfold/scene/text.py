"""Settings as people type them: `20dBm`, `4x4`, `-42deg,17deg`, `0.087+0.01j`."""

import cmath
import math
import re
from collections.abc import Callable
from typing import Any

from unfold.scene.arrays import planar_array
from unfold.scene.numerals import complex_number, tidy
from unfold.scene.units import (
    LENGTHS,
    METRES,
    PLAIN,
    PROBABILITIES,
    RADIANS,
    RATIOS,
    SQUARE_METRES,
    WATTS,
    WAVELENGTHS,
    Syntax,
    Units,
    list_items,
    one_or_more,
    quantities,
    quantity,
)
from unfold.scene.values import array_shape

EACH_ANTENNA = "each"
TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _for_users(units: Units) -> Callable[[str], Any]:
    """A list is one row: a value for each user."""

    def parse(text: str) -> float | list[list[float]]:
        values = quantities(text, units)
        return [values] if len(values) > 1 else values[0]

    return parse


def _ceiling(text: str) -> Any:
    return math.inf if text.lower() in ("inf", "∞") else one_or_more(PLAIN)(text)


def _positions(text: str) -> Any:
    """A centred panel such as 8x4@5mm or 8x4@5mm,7mm, or else rows such as 0,0,0;0,5mm,0."""
    counts, at, spacing = text.partition("@")
    if at:
        return planar_array(*array_shape("counts", _array(tidy(counts))), one_or_more(METRES)(tidy(spacing)))
    rows = [quantities(tidy(row), METRES) for row in text.split(";")]
    if any(len(row) != 3 for row in rows):
        raise ValueError(text)
    return rows


def _stations(text: str) -> Any:
    """4x8 is 4 stations of 8 antennas in turn. `each` stays text until the antennas are counted."""
    if text.lower() == EACH_ANTENNA:
        return EACH_ANTENNA
    if re.search("[xX×*]", text):
        stations, antennas = array_shape("stations", _array(text))
        return [antenna // antennas for antenna in range(stations * antennas)]
    return quantities(text, PLAIN)


def _angles(text: str) -> list[float]:
    angles = quantities(text, RADIANS)
    if max(map(abs, angles)) > 2 * math.pi + 1e-6:
        raise ValueError(text)
    return angles


def _pair(values: list[float]) -> tuple[float, float]:
    first, second = values
    return first, second


def _array(text: str) -> tuple[float, float]:
    return _pair(quantities(re.sub("[xX×*]", ",", text), PLAIN))


def _losses(text: str) -> tuple[float, float]:
    """One loss for every user, or the ends of a range."""
    losses = [quantity(item, {**PLAIN, "db": float})[0] for item in list_items(text)]
    return _pair(losses * 2 if len(losses) == 1 else losses)


def _reflections(text: str) -> list[complex]:
    values = []
    for item in list_items(text) if complex_number(text) is None else [text]:
        value = complex_number(item)
        if value is None or not cmath.isfinite(value):
            raise ValueError(item)
        values.append(value)
    return values


def _whole(text: str) -> int:
    if re.fullmatch("[0-9]+", text):  # A long seed would lose digits as a float.
        return int(text)
    value, _ = quantity(text, PLAIN)
    if not value.is_integer():
        raise ValueError(text)
    return int(value)


def _truth(text: str) -> bool:
    if text.lower() not in TRUTHS:
        raise ValueError(text)
    return TRUTHS[text.lower()]


_POWER = (
    "a power such as 0.1, 100mW, 20dBm or -10dBW, or one per hertz times a bandwidth such as "
    "-174dBm/Hz*360kHz (in a list, each with its unit)"
)
_ANGLES = "radians within ±2π such as -0.7,pi/3, or degrees such as -42deg,17deg, each with its unit"
_RATIO = "a ratio such as 10 or 10dB (in a list, each with its unit)"

NUMBER = Syntax(one_or_more(PLAIN), "a number")
USER_NUMBERS = Syntax(_for_users(PLAIN), "a number, or a list with one for each user")
WHOLE = Syntax(_whole, "a whole number")
TRUTH = Syntax(_truth, "true or false")
CEILING = Syntax(_ceiling, "a number, or inf for none")
POWER = Syntax(one_or_more(WATTS), _POWER)
USER_POWERS = Syntax(_for_users(WATTS), _POWER)
RATIO = Syntax(one_or_more(RATIOS), _RATIO)
USER_RATIOS = Syntax(_for_users(RATIOS), _RATIO)
USER_PROBABILITIES = Syntax(
    _for_users(PROBABILITIES), "a probability such as 0.05 or 5% (in a list, each with its unit)"
)
STATIONS = Syntax(_stations, "each, 4x8 for 4 stations of 8 antennas, or every antenna's station from 0")
ANGLES = Syntax(_angles, _ANGLES)
ANGLE_RANGE = Syntax(lambda text: _pair(_angles(text)), f"LOW,HIGH in {_ANGLES}")
LENGTH_RANGE = Syntax(lambda text: _pair(quantities(text, METRES)), f"LOW,HIGH in {LENGTHS.expected}")
WAVELENGTH = Syntax(
    lambda text: quantity(text, WAVELENGTHS)[0], "a length such as 10.7mm, or a carrier such as 28GHz"
)
CROSS_SECTION = Syntax(one_or_more(SQUARE_METRES), "square metres such as 10, or 10dBsm")
LOSSES = Syntax(_losses, "one loss or LOW,HIGH in dB, such as 80,120")
REFLECTIONS = Syntax(
    _reflections, "complex numbers such as 0.087+0.01j,-0.04+0.117i; convert also takes 10dBsm@150m"
)
GRID = Syntax(_array, "horizontal x vertical, such as 4x4, or 16x1 for a line")
POSITIONS = Syntax(_positions, "a panel and its spacing such as 8x4@5mm, or rows such as 0,0,0;0,5mm,0")
