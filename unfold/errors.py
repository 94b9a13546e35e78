"""The one error for bad input, the one warning for unfinished scenes, and checks of plain options."""

import math
import numbers
from collections.abc import Collection


class InputError(ValueError):
    """Bad input. The message names the field or file, what was found and what is expected.

    >>> import unfold
    >>> try:
    ...     unfold.draw_scenes(1, seed=0, power=-1)
    ... except InputError as error:
    ...     print(str(error).partition(":")[0])
    power
    """


class StatusWarning(UserWarning):
    """Some scenes of a call ended with a status other than OK.

    >>> import warnings, unfold
    >>> with warnings.catch_warnings(action="ignore", category=StatusWarning):
    ...     solution = unfold.solve(unfold.draw_scenes(2, seed=0, min_sinr="60dB"))
    >>> [unfold.Status(value).name for value in solution.status]
    ['INFEASIBLE', 'INFEASIBLE']
    """


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`."""
    if isinstance(value, int | numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    expected = f"of at least {least}" if most is None else f"from {least} to the limit of {most}"
    raise InputError(f"{name}: found {value!r}, expected a whole number {expected}")


def positive_number(name: str, value: object) -> float:
    """`value` as a float, if it is finite and above zero."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise InputError(f"{name}: found {value!r}, expected a finite number above 0")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name}: found {value!r}, expected one of {', '.join(choices)}")
