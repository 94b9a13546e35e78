"""The variables of what a program holds: arrays, tensors, data frames, and dicts of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.frames import frame_matrix, is_frame
from unfold.files.importers.matlab_files import loaded_members
from unfold.files.importers.parts import from_parts
from unfold.files.importers.presets import Preset
from unfold.files.importers.variables import Source, Variable, held_variables
from unfold.scene.values import as_array

_FROM_LOADMAT = {"__header__", "__version__", "__globals__"}


def memory_source(value: Any, preset: Preset, phase_unit: str | None, names_parts: bool) -> Source:
    """names_parts: whether the stated axes have one for the two parts, which then stay apart."""
    if isinstance(value, Mapping) and not _FROM_LOADMAT.isdisjoint(value):
        return Source("the source", "MAT", _loaded_variables(value))
    if not names_parts:
        value = _named_paths(value, preset) or joined_pair(value, preset)
    return Source("the source", "memory", _variables("", value, phase_unit, not names_parts))


def joined_pair(value: Any, preset: Preset) -> Any:
    """The complex array of a pair (real, imaginary), as Sionna RT returns it. Anything else as it is."""
    if preset.returns_parts and _is_arrays(value) and len(value) == 2:
        real, imaginary = (as_array("channels", part) for part in value)
        if not np.iscomplexobj(real):
            return from_parts("channels", real, imaginary)
    return value


def _is_arrays(value: Any) -> bool:
    return isinstance(value, tuple | list) and all(hasattr(one, "shape") for one in value)


def _named_paths(value: Any, preset: Preset) -> dict[str, np.ndarray] | None:
    """The coefficients and delays in a tuple that a simulator returns, under the names of a file.

    Sionna's is (a, tau) or ((real, imaginary), tau). That of quadriga-lib is (coeff, delay, ...) or
    (real, imaginary, delay, ...).
    """
    if not preset.coefficients or not isinstance(value, tuple | list) or not 2 <= len(value) <= 8:
        return None
    value = [joined_pair(value[0], preset), *value[1:]]
    if not _is_arrays(value[:2]):
        return None
    first, second, *others = (as_array("channels", one) for one in value[: 2 + _is_arrays(value[:3])])
    if np.iscomplexobj(second) or first.ndim < 3:
        return None
    if np.iscomplexobj(first):
        return {preset.coefficients: first, "delay": second}
    is_delay = others and others[0].dtype.kind == "f" and (np.abs(others[0]) < 1e-2).all()
    if is_delay and not preset.returns_parts and others[0].shape == first.shape:
        return {preset.coefficients: from_parts("channels", first, second), "delay": others[0]}
    return None


def _variables(name: str, value: Any, phase_unit: str | None, may_pair: bool) -> dict[str, Variable]:
    if isinstance(value, Mapping):
        prefix = f"{name}." if name else ""
        members = (_variables(f"{prefix}{key}", one, phase_unit, may_pair) for key, one in value.items())
        return {path: variable for member in members for path, variable in member.items()}
    if hasattr(value, "to_frame") and np.asarray(value).dtype.kind == "O":  # A column of text.
        value = value.to_frame()
    if not is_frame(value):
        return held_variables(name, value)
    try:
        matrix, remarks = frame_matrix(value, phase_unit, may_pair)
    except InputError as error:
        if not name:
            raise
        return {name: Variable(value.shape, f"a data frame that cannot be read ({error})")}
    kind = f"a table of {matrix.dtype}"
    return {name or "array": Variable(matrix.shape, kind, lambda: matrix, remarks=tuple(remarks))}


def _loaded_variables(workspace: Mapping[str, Any]) -> dict[str, Variable]:
    """Those of the file that `scipy.io.loadmat` read. What a plain dict would offer keeps its name too."""
    saved = {name: value for name, value in workspace.items() if name not in _FROM_LOADMAT}
    plain = {name: one._replace(is_listed=False) for name, one in held_variables("", saved).items()}
    return plain | {
        f"{name}{path}": member for name in saved for path, member in loaded_members(saved[name]).items()
    }
