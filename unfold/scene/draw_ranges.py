"""Check the ranges that the generator is given, and map uniform numbers onto them."""

import math
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.scene import limits, text
from unfold.scene.values import as_numbers, require

Interval = tuple[float, float]


def uniform(name: str, interval: Interval, shares: np.ndarray) -> np.ndarray:
    """Map `shares` of (0, 1) onto `interval`."""
    ends = as_numbers(name, interval)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"{name}: found {interval!r}, expected (low, high) with low ≤ high")
    return ends[0] + (ends[1] - ends[0]) * shares


def distances(name: str, interval: Any, shares: np.ndarray) -> np.ndarray:
    interval = text.LENGTH_RANGE.value(name, interval)
    ends = as_numbers(name, interval)
    require(name, ends, ends > 0, "positive lengths")
    return uniform(name, interval, shares)


def angles(name: str, interval: Interval, shares: np.ndarray) -> np.ndarray:
    interval = text.ANGLE_RANGE.value(name, interval)
    ends = as_numbers(name, interval)
    require(name, ends, np.abs(ends) <= 2 * np.pi, "radians within ±2π; convert degrees to radians")
    return uniform(name, interval, shares)


def losses(interval: Interval, shares: np.ndarray) -> np.ndarray:
    ends, most = as_numbers("path_loss_db", interval), 10 * math.log10(limits.MAGNITUDE)
    require("path_loss_db", ends, np.abs(ends) <= most, f"decibels within ±{most:g}")
    return uniform("path_loss_db", interval, shares)


def not_negative(name: str, value: float) -> float:
    number = as_numbers(name, value)
    if number.ndim or not 0 <= number <= limits.MAGNITUDE:
        raise InputError(f"{name}: found {value!r}, expected one number from 0 to {limits.MAGNITUDE:g}")
    return float(number)
