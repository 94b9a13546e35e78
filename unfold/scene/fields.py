"""The one table of a scene's fields.

`Scene`'s signature and checks, the files, the importers, `draw_scenes`, the command's flags, the kernels'
arguments and the key of the teacher's labels all follow from it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any, Generic, Self, TypeVar, dataclass_transform, overload

import numpy as np
from numpy.typing import ArrayLike

from unfold.errors import InputError
from unfold.scene import limits, text

Value = TypeVar("Value")
REQUIRED_MARK: Any = object()


class Shape(Enum):
    """The shapes that a field may be given in, for B scenes of K users and M targets."""

    CHANNELS = "[B, Nt, K]"
    DEVIATIONS = "[B, R, Nt, K]"
    TARGETS = "[M] or [B, M]"
    PER_TARGET = "scalar, [M] or [B, M]"
    PER_USER = "scalar, [B], [1, K] or [B, K]"
    PER_SCENE = "scalar or [B]"
    GRID = "(horizontal, vertical)"
    POSITIONS = "[N, 3]"
    PER_ANTENNA = "[Nt]"
    PER_STATION = "[S]"
    SCALAR = "scalar"
    FLAG = "bool"


_WITH_BATCH_AXIS = (
    Shape.CHANNELS,
    Shape.DEVIATIONS,
    Shape.TARGETS,
    Shape.PER_TARGET,
    Shape.PER_USER,
    Shape.PER_SCENE,
)


@dataclass(frozen=True)
class Limits:
    """Which numbers a field admits."""

    admits: Callable[[np.ndarray], np.ndarray]
    expected: str
    dtype: type = float
    finite: bool = True


def _moderate(values: np.ndarray) -> np.ndarray:
    return (values >= 1 / limits.MAGNITUDE) & (values <= limits.MAGNITUDE)


_RANGE = f"from {1 / limits.MAGNITUDE:g} to {limits.MAGNITUDE:g}"
_ROOT = math.sqrt(limits.MAGNITUDE)
_WATTS = Limits(_moderate, f"positive watts (not dBm), {_RANGE}")
_LENGTH = Limits(_moderate, f"a positive length {_RANGE}")
_WEIGHT = Limits(lambda values: _moderate(values) | (values == 0), f"0 or a positive number {_RANGE}")
_RATIO = Limits(_WEIGHT.admits, f"0 or a positive ratio (not dB) {_RANGE}")
_CEILING = Limits(lambda values: values >= 1 / limits.MAGNITUDE, "a positive number, or inf", finite=False)
_COST_CEILING = Limits(
    lambda values: (np.abs(values) <= limits.MAGNITUDE) | np.isposinf(values),
    f"a magnitude of at most {limits.MAGNITUDE:g}, or inf",
    finite=False,
)
_NMSE = Limits(
    lambda values: (values >= 0) & (values <= limits.MAGNITUDE),
    'a ratio of 0 or more; give decibels as text, such as "-20dB"',
)
_OUTAGE = Limits(
    lambda values: (values > 0) & (values <= 0.5),
    'a probability above 0 and at most 0.5, such as 0.05 or "5%"',
)
_STATION = Limits(lambda values: (values >= 0) & (values % 1 == 0), "whole numbers from 0")
_SHARE = Limits(_moderate, f"a positive share {_RANGE}; leave the antennas of an idle station out")
_DEVIATION = Limits(np.isfinite, "finite numbers", complex)
_COUNT = Limits(lambda values: _moderate(values) & (values % 1 == 0), "a positive whole number")
_REFLECTION = Limits(lambda values: np.abs(values) <= _ROOT, f"a magnitude of at most {_ROOT:g}", complex)
_POSITION = Limits(lambda values: np.abs(values) <= limits.MAGNITUDE, f"at most {limits.MAGNITUDE:g}")
# float32 rounds 2π upward.
_ANGLE = Limits(
    lambda values: np.abs(values) <= 2 * np.pi + 1e-6, "radians within ±2π; convert degrees to radians"
)


@dataclass(eq=False)
class Field(Generic[Value]):
    """One row of the table. On a scene it reads the field's values."""

    shape: Shape
    unit: str
    help: str
    limits: Limits | None
    syntax: text.Syntax | None
    example: str
    default: Any
    """REQUIRED_MARK, a value that is filled in, or None for a field that may stay absent."""
    neutral: float | None
    """What an absent field counts as, where it counts as a number."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.has_batch_axis = name, self.shape in _WITH_BATCH_AXIS
        self.__doc__ = f"{self.shape.value}{', in ' * bool(self.unit)}{self.unit}: {self.help}."

    @overload
    def __get__(self, scene: None, owner: type) -> Self: ...
    @overload
    def __get__(self, scene: object, owner: type) -> Value: ...
    def __get__(self, scene: Any, owner: type) -> Any:
        if scene is None:
            return self
        values = scene._values.get(self.name)
        return values[0] if scene._single and self.has_batch_axis and values is not None else values

    def __set__(self, scene: object, value: ArrayLike | None) -> None:
        raise AttributeError(f"{self.name}: a scene is read-only; use scenes.replace({self.name}=...)")


def field(
    shape: Shape,
    unit: str,
    help: str,
    limits: Limits | None = None,
    syntax: text.Syntax | None = None,
    example: str = "",
    *,
    default: Any = REQUIRED_MARK,
    neutral: float | None = None,
) -> Any:
    return Field(shape, unit, help, limits, syntax, example, default, neutral)


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
class _Signed:
    """Tells editors and mypy that a subclass takes its fields as keyword arguments."""

    __slots__ = ("_single", "_values")
    _values: dict[str, Any]
    _single: bool


class Table(_Signed):
    __slots__ = ()

    # fmt: off
    channels: Field[np.ndarray] = field(
        Shape.CHANNELS, "", "user k receives h_kᴴx, where h_k is column k")
    azimuth: Field[np.ndarray] = field(
        Shape.TARGETS, "rad", "of the targets; broadside is 0", _ANGLE, text.ANGLES, "-42deg,17deg")
    zenith: Field[np.ndarray] = field(
        Shape.TARGETS, "rad", "of the targets; π/2 minus the elevation", _ANGLE, text.ANGLES, "80deg,100deg")
    reflection: Field[np.ndarray] = field(
        Shape.TARGETS, "", "α, with both array gains", _REFLECTION, text.REFLECTIONS, "0.1,0.05+0.08j")
    power: Field[np.ndarray] = field(
        Shape.PER_SCENE, "W", "transmit power", _WATTS, text.POWER, "10dBm")
    comm_noise: Field[np.ndarray] = field(
        Shape.PER_USER, "W", "noise at the users", _WATTS, text.USER_POWERS, "0dBm")
    radar_noise: Field[np.ndarray] = field(
        Shape.PER_SCENE, "W", "noise at each radar antenna", _WATTS, text.POWER, "0dBm")
    snapshots: Field[np.ndarray] = field(
        Shape.PER_SCENE, "", "radar snapshots L", _COUNT, text.NUMBER, "64")
    comm_weight: Field[np.ndarray] = field(
        Shape.PER_SCENE, "", "δc, the weight of the sum rate", _WEIGHT, text.NUMBER, "0.25", default=0.25)
    sensing_weight: Field[np.ndarray] = field(
        Shape.PER_SCENE, "", "δs, the weight of the CRLB", _WEIGHT, text.NUMBER, "1", default=1.0)
    tx_array: Field[tuple[int, int] | None] = field(
        Shape.GRID, "", "transmit antennas on a half-wavelength grid", None, text.GRID, "4x4", default=None)
    rx_array: Field[tuple[int, int] | None] = field(
        Shape.GRID, "", "radar antennas on a half-wavelength grid", None, text.GRID, "5x4", default=None)
    known_zenith: Field[bool] = field(
        Shape.FLAG, "", "drop the zeniths from the unknowns, as two line arrays need", None, text.TRUTH,
        "true", default=False)
    min_sinr: Field[np.ndarray | None] = field(
        Shape.PER_USER, "", "each user's SINR floor; 0 is none", _RATIO, text.USER_RATIOS, "10dB",
        default=None, neutral=0.0)
    max_crlb: Field[np.ndarray | None] = field(
        Shape.PER_SCENE, "", "a ceiling on the CRLB", _CEILING, text.CEILING, "0.1",
        default=None, neutral=math.inf)
    user_weights: Field[np.ndarray | None] = field(
        Shape.PER_USER, "", "u, the weight of each user's rate", _WEIGHT, text.USER_NUMBERS, "1,2,1,1",
        default=None, neutral=1.0)
    angle_weight: Field[np.ndarray | None] = field(
        Shape.PER_TARGET, "", "the weight of each target's angle variances in the CRLB", _WEIGHT, text.NUMBER,
        "1", default=None, neutral=1.0)
    distance_weight: Field[np.ndarray | None] = field(
        Shape.PER_TARGET, "", "the weight of each target's distance variance in the CRLB", _WEIGHT,
        text.NUMBER, "1", default=None, neutral=1.0)
    reflection_weight: Field[np.ndarray | None] = field(
        Shape.PER_TARGET, "", "the weight of each target's variance of α in the CRLB", _WEIGHT, text.NUMBER,
        "0", default=None, neutral=1.0)
    tx_positions: Field[np.ndarray | None] = field(
        Shape.POSITIONS, "m", "transmit antennas, in place of tx_array", _POSITION, text.POSITIONS, "8x4@5mm",
        default=None)
    rx_positions: Field[np.ndarray | None] = field(
        Shape.POSITIONS, "m", "radar antennas, in place of rx_array", _POSITION, text.POSITIONS, "8x4@5mm",
        default=None)
    wavelength: Field[float | None] = field(
        Shape.SCALAR, "m", "every length is in its unit; without it, in wavelengths", _LENGTH,
        text.WAVELENGTH, "28GHz", default=None, neutral=1.0)
    target_distance: Field[np.ndarray | None] = field(
        Shape.TARGETS, "m", "makes the waves spherical and the distances unknown", _LENGTH, text.LENGTHS,
        "5m,12m", default=None)
    channel_deviations: Field[np.ndarray | None] = field(
        Shape.DEVIATIONS, "", "user k's channel error has the covariance Σ_r d_rk·d_rkᴴ", _DEVIATION,
        default=None)
    channel_nmse: Field[np.ndarray | None] = field(
        Shape.PER_USER, "", "the power of a white channel error over ‖h_k‖²", _NMSE, text.USER_RATIOS,
        "-20dB", default=None, neutral=0.0)
    max_outage: Field[np.ndarray | None] = field(
        Shape.PER_USER, "", "the probability with which the channel error may break a floor", _OUTAGE,
        text.USER_PROBABILITIES, "0.05", default=None)
    stations: Field[np.ndarray | None] = field(
        Shape.PER_ANTENNA, "", "each antenna's station, which has a power limit of its own", _STATION,
        text.STATIONS, "each", default=None)
    station_shares: Field[np.ndarray | None] = field(
        Shape.PER_STATION, "", "the stations' shares of the power, in any scale", _SHARE, text.NUMBER,
        "2,1,1,1", default=None)
    max_sensing_cost: Field[np.ndarray | None] = field(
        Shape.PER_SCENE, "", "a ceiling on the sensing metric's cost", _COST_CEILING, text.CEILING, "0.1",
        default=None, neutral=math.inf)
    # fmt: on


FIELDS: dict[str, Field[Any]] = {name: row for name, row in vars(Table).items() if isinstance(row, Field)}
REQUIRED = tuple(name for name, row in FIELDS.items() if row.default is REQUIRED_MARK)
DEFAULTS = {
    name: row.default for name, row in FIELDS.items() if name not in REQUIRED and row.default is not None
}
SIDES = (("tx_array", "tx_positions"), ("rx_array", "rx_positions"))
"""A scene has exactly one field of each pair."""


def fields_of_shape(*shapes: Shape) -> tuple[str, ...]:
    return tuple(name for name, row in FIELDS.items() if row.shape in shapes)


def require_fields(names: Iterable[str]) -> None:
    """Refuse a name that is not a field's."""
    if unknown := [str(name) for name in names if name not in FIELDS]:
        raise InputError(f"{', '.join(unknown)}: no such field, expected {', '.join(FIELDS)}")


def missing_fields(names: Iterable[str]) -> list[str]:
    """What a scene needs beyond `names`. A side without antennas counts as its grid."""
    given = set(names)
    return [name for name in REQUIRED if name not in given] + [
        side[0] for side in SIDES if given.isdisjoint(side)
    ]


def parse_field(name: str, value: str) -> Any:
    """A field's value from text such as "20dBm", in watts, radians and metres."""
    require_fields([name])
    if (syntax := FIELDS[name].syntax) is None:
        raise InputError(f"{name}: found {value!r:.40}, expected numbers; it cannot be given as text")
    return syntax.parse(name, value)
