"""Turn one value that a user gives into a checked array."""

import inspect
import math
import sys
import warnings
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.scene import limits


def is_tensor(value: Any) -> bool:
    """Without importing PyTorch. An open file has `detach` too."""
    return hasattr(value, "detach") and hasattr(value, "cpu")


def warn(message: str) -> None:
    """Warn at the line of the user's program that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "unfold":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def as_array(name: str, value: Any) -> np.ndarray:
    """A list, array or torch tensor as a NumPy array, without a copy where none is needed."""
    if type(value) is np.ndarray:
        return value
    if np.ma.is_masked(value):
        raise InputError(f"{name}: found masked entries, expected a number in every place")
    try:
        if is_tensor(value):
            if getattr(value, "requires_grad", False):
                _warn_of_gradient(name)
            value = value.detach().cpu().resolve_conj().resolve_neg()
            if value.element_size() < (8 if value.is_complex() else 4):  # NumPy lacks most short floats.
                value = value.cdouble() if value.is_complex() else value.double()
            return value.numpy()
        if isinstance(value, list | tuple) and any(map(is_tensor, value)):
            value = [as_array(name, item) for item in value]
        return np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name}: expected a rectangular array of numbers ({error})") from None


def _warn_of_gradient(name: str) -> None:
    """Under `torch.no_grad()` nobody expects one."""
    if sys.modules["torch"].is_grad_enabled():
        warn(
            f"{name}: the tensor requires a gradient, but is taken as plain numbers. Detach it if that is "
            "meant. For a gradient through the network, use unfold.nn.make_problem(scenes, channels=...)"
        )


def as_numbers(name: str, value: Any, dtype: type = float, finite: bool = True) -> np.ndarray:
    """A C-ordered copy in float64 or complex128."""
    array = as_array(name, value)
    if array.dtype.kind not in "iufc":
        found = repr(value)[:40] if array.ndim == 0 else f"values of type {array.dtype}"
        raise InputError(f"{name}: found {found}, expected numbers")
    require_room(name, array.shape)
    if finite:
        require(name, array, np.isfinite(array), "finite numbers")
    if array.dtype.char in "gG":  # Long doubles reach further than float64.
        fits = ~np.isfinite(array) | (np.abs(array) <= np.finfo(float).max)
        if not fits.all():
            raise InputError(f"{name}: found {array[~fits].flat[0]!s}, expected at most 1e308")
    if dtype is float and array.dtype.kind == "c":
        require(name, array, array.imag == 0, "real numbers")
        array = array.real
    return np.array(array, dtype=dtype, order="C")


def require(name: str, values: np.ndarray, valid: np.ndarray, expected: str) -> None:
    """Refuse the first entry of `values` that is not `valid`."""
    if np.count_nonzero(valid) < valid.size:  # Quicker than all() on a few entries.
        place = tuple(int(index) for index in np.unravel_index(np.argmin(valid), np.shape(valid)))
        where = f" at index {list(place)}" if values.size > 1 else ""
        raise InputError(f"{name}: found {values[place]:.6g}{where}, expected {expected}")


def array_shape(name: str, value: Any) -> tuple[int, int]:
    """The (horizontal, vertical) antenna counts."""
    counts = as_numbers(name, value).ravel()
    if counts.size != 2 or (counts < 1).any() or (counts % 1).any():
        raise InputError(
            f"{name}: found {counts[:4].tolist()}, expected two whole numbers (horizontal, vertical), "
            "each at least 1"
        )
    horizontal, vertical = int(counts[0]), int(counts[1])
    if horizontal * vertical > limits.ANTENNAS:
        raise InputError(
            f"{name}: found {horizontal:.7g}x{vertical:.7g} antennas, the limit is {limits.ANTENNAS}"
        )
    return horizontal, vertical


def flag(name: str, value: Any) -> bool:
    """One bool, which files may hold as 0 or 1."""
    array = as_array(name, value)
    if array.size != 1 or array.dtype.kind not in "biuf" or array.item() not in (0, 1):
        raise InputError(f"{name}: found {value!r:.40}, expected one bool")
    return bool(array.item())


def require_room(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a complex array that is too large to hold."""
    size = 16 * math.prod(shape)
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{name}: shape {list(shape)} needs {size / 2**30:.1f} GiB, "
            f"the limit is {limits.UNPACKED_BYTES // 2**30} GiB; work on fewer scenes at a time"
        )


def read_only(array: np.ndarray) -> np.ndarray:
    """`array` in C order and locked, so that what was checked stays true."""
    array = np.ascontiguousarray(array)
    array.flags.writeable = False
    return array
