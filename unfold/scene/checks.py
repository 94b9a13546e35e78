"""Check the fields that a user gives against their table, and against each other.

Checked `Values` hold each present field at its full shape, with a batch axis where it has one.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.scene import limits
from unfold.scene.agreement import check_together, require_antennas
from unfold.scene.fields import (
    DEFAULTS,
    FIELDS,
    REQUIRED,
    SIDES,
    Field,
    Shape,
    fields_of_shape,
    missing_fields,
    parse_field,
    require_fields,
)
from unfold.scene.text import EACH_ANTENNA
from unfold.scene.units import LENGTHS
from unfold.scene.values import (
    array_shape,
    as_array,
    as_numbers,
    flag,
    read_only,
    require,
    require_room,
    warn,
)

Values = dict[str, Any]


class Sizes(NamedTuple):
    scenes: int
    users: int
    targets: int
    single: bool
    antennas: int = 1


def checked_values(fields: Mapping[str, Any]) -> tuple[Values, bool]:
    """The values of a new scene, and whether they describe a single one."""
    require_fields(fields)
    given = DEFAULTS | {
        name: from_text(name, value)
        for name, value in fields.items()
        if value is not None or FIELDS[name].default is not None
    }
    if missing := missing_fields(given):
        raise InputError(
            f"{', '.join(missing)}: missing, a scene needs {', '.join(REQUIRED)}, "
            "and for each side its array or its positions"
        )
    given["channels"] = as_array("channels", given["channels"])
    sizes = _sizes(given)
    given |= {name: _for_users(name, fields[name], given[name], sizes) for name in fields if name in given}
    values = {name: _checked(row, given[name], sizes) for name, row in FIELDS.items() if name in given}
    check_together(values, values.keys())
    return values, sizes.single


def changed_values(values: Values, single: bool, changes: Mapping[str, Any]) -> Values | None:
    """`values` with `changes`, of which alone the checks are made. None if a size or the layout changes."""
    require_fields(changes)
    count, antennas, users = shape = values["channels"].shape
    sizes, changed = Sizes(count, users, values["azimuth"].shape[1], single, antennas), dict(values)
    for name, value in changes.items():
        row = FIELDS[name]
        if value is None or not row.has_batch_axis:
            return None
        value = as_array(name, _for_users(name, value, from_text(name, value), sizes))
        if row.shape is Shape.CHANNELS and value.shape != shape[single:]:
            return None
        if row.shape is Shape.TARGETS and value.shape[-1:] != (sizes.targets,):
            return None
        changed[name] = _checked(row, value, sizes)
    check_together(changed, changes.keys())
    return changed


def checked_layout(name: str, value: Any) -> Any:
    """A field without a batch axis, on its own. None stays None."""
    if value is None:
        return None
    return _checked(FIELDS[name], from_text(name, value), Sizes(1, 0, 1, True))


def from_text(name: str, value: Any) -> Any:
    """A field's numbers, if it is text such as "10dB,5dB" or a list such as ["10dB", 0]. Else `value`."""
    if isinstance(value, str):
        return parse_field(name, value)
    if not _holds_text(name, value):
        return value
    items = np.array(value, object)
    if items.ndim == 0:
        return parse_field(name, items.item())
    return np.reshape([_one_number(name, item) for item in items.flat], items.shape)


def _holds_text(name: str, value: Any) -> bool:
    if isinstance(value, np.ndarray):
        kind = value.dtype.kind
        return kind == "U" or (kind == "O" and any(isinstance(item, str) for item in value.flat))
    if not isinstance(value, list | tuple) or FIELDS[name].syntax is None:
        return False
    return any(isinstance(item, str) or _holds_text(name, item) for item in value)


def _one_number(name: str, item: Any) -> complex:
    if isinstance(item, str):
        is_length = FIELDS[name].shape is Shape.POSITIONS
        item = LENGTHS.parse(name, item) if is_length else parse_field(name, item)
    numbers = as_array(name, item)
    if numbers.size != 1 or numbers.dtype.kind not in "iufc":
        raise InputError(f"{name}: found {item!r:.40} in a list with text, expected one value in each place")
    return numbers.item()


def _for_users(name: str, typed: Any, values: Any, sizes: Sizes) -> Any:
    """A list of texts is per user, as one text with commas is, unless it has one for each scene."""
    is_texts = values is not typed and not isinstance(typed, str) and FIELDS[name].shape is Shape.PER_USER
    return values[None] if is_texts and np.shape(values) == (sizes.users,) != (sizes.scenes,) else values


def _sizes(given: Mapping[str, Any]) -> Sizes:
    """From the shapes alone, so that a limit holds before anything of that size is allocated."""
    shape = given["channels"].shape
    if len(shape) not in (2, 3) or 0 in shape[:-1]:
        raise InputError(
            f"channels: found shape {list(shape)}, expected [scenes, antennas, users] or [antennas, users] "
            "with at least one scene and one antenna"
        )
    # Before the other fields, which would otherwise be blamed for not fitting transposed channels.
    require_antennas(shape, {name: checked_layout(name, given[name]) for name in SIDES[0] if name in given})
    if shape[-1] > limits.USERS:
        raise InputError(f"channels: found {shape[-1]} users, the limit is {limits.USERS}")
    require_room("channels", shape)
    counts = {
        name: np.atleast_1d(as_array(name, given[name])).shape[-1]
        for name in fields_of_shape(Shape.TARGETS)
        if name in given
    }
    for name, count in counts.items():
        if not 1 <= count <= limits.TARGETS:
            raise InputError(
                f"{name}: found {count} targets, expected from 1 to the limit of {limits.TARGETS}"
            )
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in {name}" for name, count in counts.items())
        raise InputError(f"{', '.join(counts)}: found {found}, expected one of each for every target")
    sizes = Sizes(
        1 if len(shape) == 2 else shape[0], shape[-1], counts["azimuth"], len(shape) == 2, shape[-2]
    )
    # Without users the channels take no room, but the other fields still do.
    require_room("scenes", (sizes.scenes, 2 * sizes.targets + sizes.users + 3))
    return sizes


def _checked(row: Field[Any], value: Any, sizes: Sizes) -> Any:
    if row.shape is Shape.GRID:
        return array_shape(row.name, value)
    if row.shape is Shape.FLAG:
        return flag(row.name, value)
    if row.shape is Shape.PER_ANTENNA and isinstance(value, str) and value == EACH_ANTENNA:
        value = np.arange(sizes.antennas)
    if row.limits is None:
        channels = as_numbers(row.name, value, complex)
        return read_only(channels[None] if sizes.single else channels)
    values = as_numbers(row.name, value, row.limits.dtype, row.limits.finite)
    require(row.name, values, row.limits.admits(values), row.limits.expected)
    if row.shape is Shape.SCALAR:
        if values.size != 1:
            raise InputError(f"{row.name}: found shape {list(values.shape)}, expected one number")
        return values.item()
    if row.shape is Shape.POSITIONS:
        if values.ndim != 2 or values.shape[1] != 3 or not 1 <= len(values) <= limits.ANTENNAS:
            raise InputError(
                f"{row.name}: found shape {list(values.shape)}, expected [antennas, 3] with x, y and z "
                f"in each row; the limit is {limits.ANTENNAS} antennas"
            )
        return read_only(values)
    if row.shape is Shape.DEVIATIONS:
        return read_only(_deviations(row.name, values, sizes))
    if row.shape is Shape.PER_ANTENNA:
        return read_only(_stations(row.name, values, sizes.antennas))
    if row.shape is Shape.PER_STATION:
        return read_only(_vector(row.name, values, "one for each station"))
    return read_only(_at_full_shape(row, values, sizes))


def _vector(name: str, values: np.ndarray, expected: str) -> np.ndarray:
    """A row or a column, as MATLAB stores a vector, is taken too."""
    if values.size != max(values.shape, default=1):
        raise InputError(f"{name}: found shape {list(values.shape)}, expected a list with {expected}")
    return values.ravel()


def _deviations(name: str, values: np.ndarray, sizes: Sizes) -> np.ndarray:
    """Returns [B, R, Nt, K]."""
    leading, trailing = () if sizes.single else (sizes.scenes,), (sizes.antennas, sizes.users)
    if values.ndim != len(leading) + 3 or values.shape[:-3] + values.shape[-2:] != leading + trailing:
        expected = ", ".join(map(str, (*leading, "R", *trailing)))
        raise InputError(
            f"{name}: found shape {list(values.shape)}, expected [{expected}]: "
            "the shape of channels, with an axis of R deviations before the antennas"
        )
    if values.shape[-3] > limits.DEVIATIONS:
        raise InputError(
            f"{name}: found {values.shape[-3]} for each user, the limit is {limits.DEVIATIONS}; "
            "group_subcarriers gives no more than there are antennas"
        )
    return values[None] if sizes.single else values


def _stations(name: str, values: np.ndarray, antennas: int) -> np.ndarray:
    """Returns [Nt] integers, among which each number up to the largest occurs."""
    values = _vector(name, values, "one for each antenna")
    if len(values) != antennas:
        raise InputError(
            f"{name}: found {len(values)} entries, expected one for each of the {antennas} antennas"
        )
    used = np.unique(values)
    if len(empty := np.flatnonzero(used != np.arange(len(used)))):
        raise InputError(
            f"{name}: station {empty[0]} has no antenna, expected the stations numbered from 0 without a gap"
            + "; subtract 1 if they count from 1" * bool(used[0] == 1)
        )
    if len(used) > limits.STATIONS or (len(used) > 1 and antennas > limits.ANTENNAS_IN_STATIONS):
        raise InputError(
            f"{name}: found {len(used)} stations with {antennas} antennas in all, the limits are "
            f"{limits.STATIONS} and {limits.ANTENNAS_IN_STATIONS}"
        )
    return values.astype(np.int64)


def _at_full_shape(row: Field[Any], values: np.ndarray, sizes: Sizes) -> np.ndarray:
    count, users, targets, single, _ = sizes
    given, shape = list(values.shape), [count]
    if row.shape is Shape.PER_SCENE:
        expected = f"a scalar or [{count}], one for each scene"
    elif row.shape is not Shape.PER_USER:
        shape.append(targets)
        expected = f"[{targets}] or [{count}, {targets}] as there are {count} scene(s) of {targets} target(s)"
    elif single:
        shape.append(users)
        expected = f"a scalar or [{users}], one for each user"
    else:
        shape.append(users)
        expected = f"a scalar, [{count}] for each scene, [1, {users}] for each user, or [{count}, {users}]"
        if given == [count] and count == users > 1:
            doubt = (
                f"{row.name}: found shape {given}, which is ambiguous with {count} scenes of {users} users"
            )
            choices = f"[{count}, 1] for each scene or [1, {users}] for each user"
            if row.name != "comm_noise":
                raise InputError(f"{doubt}; expected {choices}")
            warn(f"{doubt}, and is read as per scene; give {choices}")  # Released programs rely on this.
        values = values[:, None] if values.ndim == 1 else values
    if values.size == math.prod(shape) and list(values.shape) == shape[len(shape) - values.ndim :]:
        return values.reshape(shape)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        hint = ""
        if given[:1] == [users] != [count] and len(given) == len(shape) and not single:
            hint = (
                f". If there are {users} scenes, channels is transposed: it has shape "
                f"{[count, sizes.antennas, users]}, expected [scenes, antennas, users]"
            )
        raise InputError(f"{row.name}: found shape {given}, expected {expected}{hint}") from None
