"""Settings as people type them: `20dBm`, `4x4`, `-42deg,17deg`, `0.087+0.01j`."""

import cmath
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from unfold.errors import InputError
from unfold.scene.arrays import planar_array
from unfold.scene.numerals import UNSIGNED, complex_number, tidy
from unfold.scene.values import array_shape

Units = dict[str, Callable[[float], float]]

PLAIN: Units = {"": float}
WATTS: Units = {
    **PLAIN,
    "w": float,
    "kw": lambda value: value * 1e3,
    "mw": lambda value: value / 1e3,
    "uw": lambda value: value / 1e6,
    "μw": lambda value: value / 1e6,
    "nw": lambda value: value / 1e9,
    "pw": lambda value: value / 1e12,
    "dbw": lambda value: 10 ** (value / 10),
    "dbm": lambda value: 10 ** ((value - 30) / 10),
}
RADIANS: Units = {
    **PLAIN,
    **dict.fromkeys(("rad", "radian", "radians"), float),
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), math.radians),
}
RATIOS: Units = {**PLAIN, "db": WATTS["dbw"]}
METRES: Units = {
    **PLAIN,
    "m": float,
    "km": lambda value: value * 1e3,
    "cm": lambda value: value / 1e2,
    "mm": lambda value: value / 1e3,
}
SPEED_OF_LIGHT = 299_792_458.0
WAVELENGTHS: Units = {
    **METRES,
    "hz": lambda value: SPEED_OF_LIGHT / value,
    "khz": lambda value: SPEED_OF_LIGHT / (value * 1e3),
    "mhz": lambda value: SPEED_OF_LIGHT / (value * 1e6),
    "ghz": lambda value: SPEED_OF_LIGHT / (value * 1e9),
    "thz": lambda value: SPEED_OF_LIGHT / (value * 1e12),
}
SQUARE_METRES: Units = {**PLAIN, "m²": float, "sqm": float, "dbsm": WATTS["dbw"]}
TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_QUANTITY = re.compile(rf"([+-]?{UNSIGNED}) ?([^0-9]*)")
_SHARE_OF_PI = re.compile(rf"([+-]?)({UNSIGNED})? ?\*? ?(?:pi|π)(?: ?/ ?({UNSIGNED}))?")


class Syntax(NamedTuple):
    """How one kind of value is typed."""

    read: Callable[[str], Any]
    expected: str

    def parse(self, name: str, text: str) -> Any:
        """The value in watts, radians and metres."""
        try:
            return self.read(tidy(text))
        except (ValueError, ArithmeticError):
            raise InputError(f"{name}: found {text[:60]!r}, expected {self.expected}") from None


def _quantity(text: str, units: Units) -> tuple[float, str]:
    """A finite value, and the unit that it was written in."""
    folded = text.casefold()
    if units is RADIANS and (match := _SHARE_OF_PI.fullmatch(folded)):
        value, unit = float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1), "pi"
    elif (match := _QUANTITY.fullmatch(folded)) and match[2] in units and "MW" not in text:
        value, unit = units[match[2]](float(match[1])), match[2]
    else:
        raise ValueError(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value, unit


def _items(text: str) -> list[str]:
    """The parts between commas, or between spaces as MATLAB writes a list."""
    return [tidy(item) for item in re.split("," if "," in text else r"(?<![-+*/]) (?=[-+]?[0-9.])", text)]


def _quantities(text: str, units: Units) -> list[float]:
    quantities = [_quantity(item, units) for item in _items(text)]
    # In "-42,17deg" the unit may or may not be meant for both.
    named = any(unit not in ("", "pi") for _, unit in quantities)
    if named and any(not unit and (value or units is WATTS or units is RATIOS) for value, unit in quantities):
        raise ValueError(text)
    return [value for value, _ in quantities]


def _one_or_more(units: Units) -> Callable[[str], Any]:
    def parse(text: str) -> float | list[float]:
        values = _quantities(text, units)
        return values if len(values) > 1 else values[0]

    return parse


def _for_users(units: Units) -> Callable[[str], Any]:
    """A list is one row: a value for each user."""

    def parse(text: str) -> float | list[list[float]]:
        values = _quantities(text, units)
        return [values] if len(values) > 1 else values[0]

    return parse


def _ceiling(text: str) -> Any:
    return math.inf if text.lower() in ("inf", "∞") else _one_or_more(PLAIN)(text)


def _positions(text: str) -> Any:
    """A centred panel such as 8x4@5mm or 8x4@5mm,7mm, or else rows such as 0,0,0;0,5mm,0."""
    counts, at, spacing = text.partition("@")
    if at:
        return planar_array(*array_shape("counts", _array(tidy(counts))), _one_or_more(METRES)(tidy(spacing)))
    rows = [_quantities(tidy(row), METRES) for row in text.split(";")]
    if any(len(row) != 3 for row in rows):
        raise ValueError(text)
    return rows


def _angles(text: str) -> list[float]:
    angles = _quantities(text, RADIANS)
    if max(map(abs, angles)) > 2 * math.pi + 1e-6:
        raise ValueError(text)
    return angles


def _pair(values: list[float]) -> tuple[float, float]:
    first, second = values
    return first, second


def _array(text: str) -> tuple[float, float]:
    return _pair(_quantities(re.sub("[xX×*]", ",", text), PLAIN))


def _losses(text: str) -> tuple[float, float]:
    """One loss for every user, or the ends of a range."""
    losses = [_quantity(item, {**PLAIN, "db": float})[0] for item in _items(text)]
    return _pair(losses * 2 if len(losses) == 1 else losses)


def _reflections(text: str) -> list[complex]:
    values = []
    for item in _items(text) if complex_number(text) is None else [text]:
        value = complex_number(item)
        if value is None or not cmath.isfinite(value):
            raise ValueError(item)
        values.append(value)
    return values


def _whole(text: str) -> int:
    if re.fullmatch("[0-9]+", text):  # A long seed would lose digits as a float.
        return int(text)
    value, _ = _quantity(text, PLAIN)
    if not value.is_integer():
        raise ValueError(text)
    return int(value)


def _truth(text: str) -> bool:
    if text.lower() not in TRUTHS:
        raise ValueError(text)
    return TRUTHS[text.lower()]


_POWER = "a power such as 0.1, 100mW, 20dBm or -10dBW (in a list, each with its unit)"
_ANGLES = "radians within ±2π such as -0.7,pi/3, or degrees such as -42deg,17deg, each with its unit"
_RATIO = "a ratio such as 10 or 10dB (in a list, each with its unit)"
_LENGTHS = "lengths such as 5m or 30cm,12m, each with its unit"

NUMBER = Syntax(_one_or_more(PLAIN), "a number")
USER_NUMBERS = Syntax(_for_users(PLAIN), "a number, or a list with one for each user")
WHOLE = Syntax(_whole, "a whole number")
TRUTH = Syntax(_truth, "true or false")
CEILING = Syntax(_ceiling, "a number, or inf for none")
POWER = Syntax(_one_or_more(WATTS), _POWER)
USER_POWERS = Syntax(_for_users(WATTS), _POWER)
RATIO = Syntax(_one_or_more(RATIOS), _RATIO)
USER_RATIOS = Syntax(_for_users(RATIOS), _RATIO)
ANGLES = Syntax(_angles, _ANGLES)
ANGLE_RANGE = Syntax(lambda text: _pair(_angles(text)), f"LOW,HIGH in {_ANGLES}")
LENGTHS = Syntax(_one_or_more(METRES), _LENGTHS)
LENGTH_RANGE = Syntax(lambda text: _pair(_quantities(text, METRES)), f"LOW,HIGH in {_LENGTHS}")
WAVELENGTH = Syntax(
    lambda text: _quantity(text, WAVELENGTHS)[0], "a length such as 10.7mm, or a carrier such as 28GHz"
)
CROSS_SECTION = Syntax(_one_or_more(SQUARE_METRES), "square metres such as 10, or 10dBsm")
LOSSES = Syntax(_losses, "one loss or LOW,HIGH in dB, such as 80,120")
REFLECTIONS = Syntax(_reflections, "complex numbers such as 0.087+0.01j,-0.04+0.117i")
GRID = Syntax(_array, "horizontal x vertical, such as 4x4, or 16x1 for a line")
POSITIONS = Syntax(_positions, "a panel and its spacing such as 8x4@5mm, or rows such as 0,0,0;0,5mm,0")
