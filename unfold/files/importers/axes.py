"""Which axis of a foreign array is which, and the array in our order."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.scene import limits

NAMES = ("scene", "antenna", "user")
DIRECTIONS = ("horizontal", "vertical")
MOST_AXES = 12

Shape = tuple[int, ...]


class Layout(NamedTuple):
    """A name for each axis of an array. Axes of one name merge, the last one fastest."""

    names: tuple[str, ...]
    shape: Shape

    def lengths(self, name: str) -> Shape:
        return tuple(length for axis, length in zip(self.names, self.shape, strict=True) if axis == name)

    def size(self, name: str) -> int:
        return math.prod(self.lengths(name))

    def __str__(self) -> str:
        return ",".join("user" if name == "one" else name for name in self.names)


def stated_layout(axes: str | Sequence[str], shape: Shape, is_matlab: bool) -> Layout:
    """The layout that `axes` names. Axes of length 1 need no name where that leaves no doubt."""
    words = axes if isinstance(axes, list | tuple) else str(axes).split(",")
    names = tuple(str(word).strip().lower() for word in words)
    if not {"antenna"} <= set(names) <= {*NAMES, "part"}:
        raise InputError(
            f"axes: found {axes!r}, expected a name for each axis, such as scene,antenna,user; "
            "the names are scene, antenna, user and part, and antenna must be among them"
        )
    if is_matlab:
        shape = _padded(shape, len(names))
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
    if layout.lengths("part") not in ((), (2,)):
        raise InputError(
            f"axes: part has length {layout.size('part')}, expected one axis of 2: real, imaginary"
        )
    return layout


def plain_layouts(shape: Shape) -> list[Layout]:
    """Every way to name up to three axes, where all others have length 1."""
    layouts = []
    for axes in permutations(range(len(shape)), min(len(shape), 3)):
        roles = dict(zip(axes, ("antenna", "user", "scene"), strict=False))
        if all(length == 1 or axis in roles for axis, length in enumerate(shape)):
            layouts.append(Layout(tuple(roles.get(axis, "scene") for axis in range(len(shape))), shape))
    return layouts


def pattern_layouts(patterns: Iterable[str], shape: Shape, is_matlab: bool) -> list[Layout]:
    """The layouts of a preset that have as many axes as `shape`. Those that need no added axis come first."""
    layouts = []
    for pattern in patterns:
        names = pattern.split(",")
        padded = _padded(shape, len(names)) if is_matlab else shape
        if len(names) == len(padded):
            layouts.append(Layout(tuple(names), padded))
    return sorted(layouts, key=lambda layout: len(layout.shape))


def settled_layout(
    layouts: list[Layout], shape: Shape, antennas: int, fits: Callable[[Layout], bool]
) -> Layout:
    """The one layout allowed by the antennas, the limit on users, and the fields that it `fits`."""
    found = f"channels: found shape {list(shape)}"
    if antennas not in shape and antennas != 1:
        raise InputError(
            f"{found}, expected an axis of {antennas} antennas as tx_array has; "
            "correct tx_array, or name the axes with --axes"
        )
    possible = _distinct(layout for layout in layouts if layout.size("antenna") == antennas)
    if not possible:
        raise InputError(
            f"{found}, which is not a known layout for {antennas} antennas; name each axis with --axes, "
            "as scene, antenna, user, or part for real and imaginary. A name may repeat"
        )
    few_users = [layout for layout in possible if layout.size("user") <= limits.USERS] or possible
    choices = [layout for layout in few_users if fits(layout)] or few_users
    if len(choices) > 1:
        lines = [
            f"  --axes {layout}  for {layout.size('scene')} scene(s) of {layout.size('user')} user(s)"
            for layout in choices[:6]
        ]
        raise InputError("\n".join([f"{found}, and the sizes do not settle the axes. Add one of:", *lines]))
    if choices[0].size("one") != 1:
        raise InputError(
            f"{found}, which has several antennas at a receiver or several transmitters, expected one of "
            f"each; select one, or count each of them as a user with --axes {choices[0]}"
        )
    return choices[0]


def arranged(channels: np.ndarray, layout: Layout) -> np.ndarray:
    """`channels` as [scenes, antennas, users]."""
    order = (*NAMES, "one", "part")
    axes = sorted(range(len(layout.names)), key=lambda axis: order.index(layout.names[axis]))
    channels = channels.reshape(layout.shape).transpose(axes)
    if "part" in layout.names:
        channels = from_parts("channels", channels[..., 0], channels[..., 1])
    return channels.reshape([layout.size(name) for name in NAMES])


def from_parts(name: str, real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """The complex array with these parts."""
    if real.shape != imaginary.shape or np.iscomplexobj(real) or np.iscomplexobj(imaginary):
        raise InputError(
            f"{name}: found parts of {real.dtype} {list(real.shape)} and {imaginary.dtype} "
            f"{list(imaginary.shape)}, expected two real arrays of one shape"
        )
    values = np.empty(real.shape, complex)
    values.real, values.imag = real, imaginary
    return values


def in_our_order(
    channels: np.ndarray, tx_array: tuple[int, int], fastest: str, reverse: tuple[str, ...]
) -> np.ndarray:
    """`channels` [scenes, antennas, users] with antenna (h, v) at index h·Nv + v."""
    indices = np.arange(channels.shape[1]).reshape(tx_array, order="C" if fastest == "vertical" else "F")
    flipped = np.flip(indices, tuple(DIRECTIONS.index(direction) for direction in reverse))
    return channels if fastest == "vertical" and not reverse else channels[:, flipped.ravel()]


def _padded(shape: Shape, axes: int) -> Shape:
    return shape + (1,) * (axes - len(shape))


def _distinct(layouts: Iterable[Layout]) -> list[Layout]:
    """The first of those layouts that differ only in their axes of length 1."""
    firsts: dict[tuple[str, ...], Layout] = {}
    for layout in layouts:
        key = tuple(name for name, length in zip(layout.names, layout.shape, strict=True) if length != 1)
        firsts.setdefault(key, layout)
    return list(firsts.values())
