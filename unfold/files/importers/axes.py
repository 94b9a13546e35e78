"""Which axis of a foreign array is which, and the array in our order."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.parts import from_parts

NAMES = ("scene", "antenna", "user")
DIRECTIONS = ("horizontal", "vertical")
MOST_AXES = 12

Shape = tuple[int, ...]


class Layout(NamedTuple):
    """A name for each axis of an array. Axes of one name merge, the last one fastest."""

    names: tuple[str, ...]
    shape: Shape
    split: int | None = None
    """This axis and the next are one axis of the array, which holds both parts."""

    def lengths(self, name: str) -> Shape:
        """Subcarriers and their groups count among the scenes."""
        names = ("scene", "subcarrier", "group") if name == "scene" else (name,)
        return tuple(length for axis, length in zip(self.names, self.shape, strict=True) if axis in names)

    def without(self, name: str) -> "Layout":
        kept = [axis for axis, other in enumerate(self.names) if other != name]
        return Layout(tuple(self.names[axis] for axis in kept), tuple(self.shape[axis] for axis in kept))

    def followed_by(self, name: str, length: int) -> "Layout":
        return Layout((*self.names, name), (*self.shape, length))

    def size(self, name: str) -> int:
        return math.prod(self.lengths(name))

    def __str__(self) -> str:
        names = ["user" if name == "one" else name for name in self.names]
        return "".join(name + ("+" if axis == self.split else ",") for axis, name in enumerate(names))[:-1]


def axis_names(axes: str | Sequence[str]) -> tuple[str, ...]:
    """A name for each axis, such as `user`, or `user+part` for one that holds both parts."""
    words = axes if isinstance(axes, list | tuple) else str(axes).split(",")
    names = tuple("".join(str(word).lower().split()) for word in words)
    halves = [name.split("+") for name in names]
    known = all(len(half) == 1 or (len(half) == 2 and half.count("part") == 1) for half in halves)
    used = {name for half in halves for name in half}
    if not known or not {"antenna"} <= used <= {*NAMES, "subcarrier", "path", "part"}:
        raise InputError(
            f"axes: found {axes!r}, expected a name for each axis, such as scene,antenna,user; the names "
            "are scene, antenna, user, subcarrier, path and part, and antenna must be among them"
        )
    return names


def stated_layout(axes: str | Sequence[str], shape: Shape, is_matlab: bool) -> Layout:
    """The layout that `axes` names. Axes of length 1 need no name where that leaves no doubt."""
    names = axis_names(axes)
    halves = [name.split("+") for name in names]
    if is_matlab:
        shape = padded(shape, len(names))
    ones = [axis for axis, length in enumerate(shape) if length == 1]
    spare = len(shape) - len(names)
    shapes = {
        tuple(length for axis, length in enumerate(shape) if axis not in unnamed)
        for unnamed in (combinations(ones, spare) if spare >= 0 else ())
    }
    if len(shapes) != 1:
        raise InputError(
            f"axes: found {len(names)} names for channels of shape {list(shape)}, expected one for each "
            "axis; a name may repeat, as in scene,scene,user,antenna"
        )
    layout = Layout(names, shapes.pop())
    for axis, half in reversed(list(enumerate(halves))):
        if len(half) == 2:
            if layout.shape[axis] % 2:
                raise InputError(f"axes: {names[axis]} has length {layout.shape[axis]}, expected an even one")
            layout = with_parts(layout, axis, half, layout.shape[axis] // 2)
    if layout.lengths("part") not in ((), (2,)):
        raise InputError(
            f"axes: part has length {layout.size('part')}, expected one axis of 2: real, imaginary"
        )
    return layout


def with_parts(layout: Layout, axis: int, names: list[str], half: int) -> Layout:
    lengths = (2 if name == "part" else half for name in names)
    return Layout(
        (*layout.names[:axis], *names, *layout.names[axis + 1 :]),
        (*layout.shape[:axis], *lengths, *layout.shape[axis + 1 :]),
        axis,
    )


def joined(channels: np.ndarray, layout: Layout, phase_unit: str | None) -> tuple[np.ndarray, Layout]:
    """`channels` in the shape of their layout, with any two parts joined to complex numbers."""
    channels = channels.reshape(layout.shape)
    if "part" not in layout.names:
        return channels, layout
    first, second = np.moveaxis(channels, layout.names.index("part"), 0)
    return from_parts("channels", first, second, phase_unit), layout.without("part")


def arranged(
    channels: np.ndarray, layout: Layout, phase_unit: str | None, subcarriers_apart: bool = False
) -> np.ndarray:
    """`channels` as [scenes, antennas, users], or as [other scenes, subcarriers, antennas, users]."""
    channels, layout = joined(channels, layout, phase_unit)
    places = {"scene": 0, "subcarrier": int(subcarriers_apart), "antenna": 2, "user": 3, "one": 4}
    channels = channels.transpose(sorted(range(channels.ndim), key=lambda axis: places[layout.names[axis]]))
    leading = [layout.size("scene")]
    if subcarriers_apart:
        leading = [layout.without("subcarrier").size("scene"), layout.size("subcarrier")]
    return channels.reshape(*leading, layout.size("antenna"), layout.size("user"))


def in_their_order(positions: np.ndarray, fastest: str, descending: Iterable[str]) -> np.ndarray:
    """A panel's positions [antennas, 3] in the order in which a tool counts its antennas."""
    keys = {"horizontal": positions[:, 1], "vertical": positions[:, 2]}
    keys |= {direction: -keys[direction] for direction in descending}
    return positions[np.lexsort([keys.pop(fastest), *keys.values()])]


def padded(shape: Shape, axes: int) -> Shape:
    return shape + (1,) * (axes - len(shape))
