"""MATLAB's cells and struct arrays as plain arrays: the elements' axes first, then the container's."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from unfold.files.importers.variables import Variable
from unfold.scene.values import as_array

Members = dict[str, Variable]
"""What one value holds. An array is its own member "", and a struct has members such as ".link.H"."""


def struct_members(fields: dict[str, Members]) -> Members:
    return {f".{name}{path}": member for name, members in fields.items() for path, member in members.items()}


def stacked_members(shape: tuple[int, ...], elements: Sequence[Members]) -> Members:
    """The members of a cell or struct array of `shape`, whose `elements` are listed in C order.

    A vector element gives one axis, whether it is a row or a column, and the container's axes of
    length 1 are dropped. So {1 × K} vectors of Nt become [Nt, K], and {1 × B} matrices [Nt, K, B].
    """
    if not elements:
        return {"": Variable(shape, "an empty cell")}
    if len(elements) == 1:
        return elements[0]
    paths = dict.fromkeys(path for members in elements for path in members)
    return {path: _stack(shape, [members.get(path) for members in elements]) for path in paths}


def _stack(container: tuple[int, ...], members: list[Variable | None]) -> Variable:
    arrays = [member for member in members if member and member.read]
    if len(arrays) < len(members):
        place, odd = next((place, one) for place, one in enumerate(members) if not (one and one.read))
        return Variable(container, f"{odd.kind if odd else 'no such member'} in {_element(place, container)}")
    shapes = [_element_shape(array) for array in arrays]
    for place, shape in enumerate(shapes):
        if shape != shapes[0]:
            first, other = (list(arrays[index].shape) for index in (0, place))
            return Variable(
                container, f"unequal elements ({first}, but {_element(place, container)} is {other})"
            )
    axes = tuple(length for length in container if length != 1)
    shape = shapes[0] + axes
    kind = f"{arrays[0].kind}, from {len(arrays)} elements"
    return Variable(shape, kind, partial(_read, arrays, shape), len(axes) + arrays[0].stacked_axes)


def _element(place: int, container: tuple[int, ...]) -> str:
    return f"element ({','.join(str(index + 1) for index in np.unravel_index(place, container))})"


def _element_shape(array: Variable) -> tuple[int, ...]:
    is_vector = (
        len(array.shape) <= 2 and not array.stacked_axes and (len(array.shape) < 2 or 1 in array.shape)
    )
    return (math.prod(array.shape),) if is_vector else array.shape


def _read(arrays: list[Variable], shape: tuple[int, ...]) -> np.ndarray:
    return np.stack(
        [as_array("an element", array.read()).ravel() for array in arrays if array.read], axis=-1
    ).reshape(shape)
