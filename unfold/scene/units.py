"""Numbers with units, such as `20dBm` or `30cm,12m`, in watts, radians and metres."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from unfold.errors import InputError
from unfold.scene.numerals import UNSIGNED, tidy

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
PROBABILITIES: Units = {**PLAIN, "%": lambda value: value / 100}
METRES: Units = {
    **PLAIN,
    "m": float,
    "km": lambda value: value * 1e3,
    "cm": lambda value: value / 1e2,
    "mm": lambda value: value / 1e3,
}
HERTZ: Units = {
    **PLAIN,
    "hz": float,
    "khz": lambda value: value * 1e3,
    "mhz": lambda value: value * 1e6,
    "ghz": lambda value: value * 1e9,
    "thz": lambda value: value * 1e12,
}
SPEED_OF_LIGHT = 299_792_458.0


def _as_wavelength(hertz: Callable[[float], float]) -> Callable[[float], float]:
    return lambda value: SPEED_OF_LIGHT / hertz(value)


WAVELENGTHS: Units = {**METRES, **{unit: _as_wavelength(hertz) for unit, hertz in HERTZ.items() if unit}}
SQUARE_METRES: Units = {**PLAIN, "m²": float, "sqm": float, "dbsm": WATTS["dbw"]}

_QUANTITY = re.compile(rf"([+-]?{UNSIGNED}) ?([^0-9]*)")
_PER_HERTZ = re.compile(r"(.+?) ?/ ?hz ?[*×·x] ?(.+)", re.IGNORECASE)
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

    def value(self, name: str, given: Any) -> Any:
        """An argument that may be text or may already be numbers."""
        return self.parse(name, given) if isinstance(given, str) else given


def quantity(text: str, units: Units) -> tuple[float, str]:
    """A finite value, and the unit that it was written in."""
    folded = text.casefold()
    if units is RADIANS and (match := _SHARE_OF_PI.fullmatch(folded)):
        value, unit = float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1), "pi"
    elif units is WATTS and (match := _PER_HERTZ.fullmatch(text)):
        (density, unit), (bandwidth, _) = quantity(match[1], WATTS), quantity(match[2], HERTZ)
        if not unit or bandwidth <= 0:
            raise ValueError(text)
        value = density * bandwidth
    elif (match := _QUANTITY.fullmatch(folded)) and match[2] in units and "MW" not in text:
        value, unit = units[match[2]](float(match[1])), match[2]
    else:
        raise ValueError(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value, unit


def list_items(text: str) -> list[str]:
    """The parts between commas, or between spaces as MATLAB writes a list."""
    return [tidy(item) for item in re.split("," if "," in text else r"(?<![-+*/×·x]) (?=[-+]?[0-9.])", text)]


def quantities(text: str, units: Units) -> list[float]:
    found = [quantity(item, units) for item in list_items(text)]
    # In "-42,17deg" the unit may or may not be meant for both. A bare 0 is no angle, length or floor.
    named = any(unit not in ("", "pi") for _, unit in found)
    if named and any(not unit and (value or units is WATTS) for value, unit in found):
        raise ValueError(text)
    return [value for value, _ in found]


def one_or_more(units: Units) -> Callable[[str], Any]:
    def parse(text: str) -> float | list[float]:
        values = quantities(text, units)
        return values if len(values) > 1 else values[0]

    return parse


LENGTHS = Syntax(one_or_more(METRES), "lengths such as 5m or 30cm,12m, each with its unit")
