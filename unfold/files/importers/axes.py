"""Which axis of a foreign array is which, and the array in our order."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.parts import from_parts
from unfold.scene import limits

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
        return tuple(length for axis, length in zip(self.names, self.shape, strict=True) if axis == name)

    def size(self, name: str) -> int:
        return math.prod(self.lengths(name))

    def __str__(self) -> str:
        names = ["user" if name == "one" else name for name in self.names]
        return "".join(name + ("+" if axis == self.split else ",") for axis, name in enumerate(names))[:-1]


def stated_layout(axes: str | Sequence[str], shape: Shape, is_matlab: bool) -> Layout:
    """The layout that `axes` names. Axes of length 1 need no name where that leaves no doubt."""
    words = axes if isinstance(axes, list | tuple) else str(axes).split(",")
    names = tuple("".join(str(word).lower().split()) for word in words)
    halves = [name.split("+") for name in names]
    known = all(len(half) == 1 or (len(half) == 2 and half.count("part") == 1) for half in halves)
    if not known or not {"antenna"} <= {name for half in halves for name in half} <= {*NAMES, "part"}:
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
    for axis, half in reversed(list(enumerate(halves))):
        if len(half) == 2:
            if layout.shape[axis] % 2:
                raise InputError(f"axes: {names[axis]} has length {layout.shape[axis]}, expected an even one")
            layout = _with_parts(layout, axis, half, layout.shape[axis] // 2)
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


def part_layouts(shape: Shape, layouts_of: Callable[[Shape], list[Layout]], may_split: bool) -> list[Layout]:
    """The layouts in which a real array holds two parts: along an axis of 2, or else within an even one."""
    layouts = []
    for axis in (axis for axis, length in enumerate(shape) if length == 2):
        before, after = shape[:axis], shape[axis + 1 :]
        for layout in layouts_of(before + after):
            names = (*layout.names[:axis], "part", *layout.names[axis:])
            layouts.append(Layout(names, (*before, 2, *layout.shape[axis:])))
        for layout in layouts_of((*before, 1, *after)):
            names = (*layout.names[:axis], "part", *layout.names[axis + 1 :])
            if "antenna" in names:
                layouts.append(Layout(names, (*before, 2, *layout.shape[axis + 1 :])))
    if not may_split:
        return layouts
    for axis in (axis for axis, length in enumerate(shape) if length > 2 and length % 2 == 0):
        half = shape[axis] // 2
        for layout in layouts_of((*shape[:axis], half, *shape[axis + 1 :])):
            name = layout.names[axis]
            layouts += [_with_parts(layout, axis, names, half) for names in ([name, "part"], ["part", name])]
    return layouts


def _with_parts(layout: Layout, axis: int, names: list[str], half: int) -> Layout:
    lengths = (2 if name == "part" else half for name in names)
    return Layout(
        (*layout.names[:axis], *names, *layout.names[axis + 1 :]),
        (*layout.shape[:axis], *lengths, *layout.shape[axis + 1 :]),
        axis,
    )


def polarisation_hint(lengths: Shape, antennas: int) -> str:
    """A sentence for a message, if an axis has two entries for each antenna."""
    if 2 * antennas not in lengths:
        return ""
    return (
        f".\nIf the axis of {2 * antennas} is a dual-polarised panel, do not enlarge the array: a scene "
        f"has one polarisation. Keep one along that axis, [:{antennas}] if they come one after the other, "
        "as in Sionna, or [::2] if they alternate"
    )


def settled_layout(
    layouts: list[Layout], shape: Shape, antennas: int, side: str, fits: Callable[[Layout], bool]
) -> Layout:
    """The one layout allowed by the antennas of the field `side`, the limit on users, and the other fields.

    That a real array holds two parts is never assumed, even where nothing else fits.
    """
    found = f"channels: found shape {list(shape)}"
    possible = _distinct(layout for layout in layouts if layout.size("antenna") == antennas)
    hint = polarisation_hint(shape, antennas)
    if not possible and antennas not in shape and antennas != 1:
        raise InputError(
            f"{found}, expected an axis of {antennas} antennas as {side} has"
            + (hint or f"; correct {side}, or name the axes with --axes")
        )
    if not possible:
        raise InputError(
            f"{found}, which is not a known layout for {antennas} antennas; name each axis with --axes, "
            f"as scene, antenna, user, or part for real and imaginary. A name may repeat{hint}"
        )
    few_users = [layout for layout in possible if layout.size("user") <= limits.USERS] or possible
    choices = [layout for layout in few_users if fits(layout)] or few_users
    has_parts = any("part" in layout.names for layout in choices)
    if len(choices) > 1 or has_parts:
        if any("part" in layout.names and layout.split is None for layout in choices):
            choices = [layout for layout in choices if layout.split is None]
        doubt = "and the sizes do not settle the axes"
        if has_parts:
            doubt = "of real numbers, which may be the two parts of complex channels"
        raise InputError("\n".join([f"{found}, {doubt}. Add one of:", *map(_choice, choices[:12])]))
    if choices[0].size("one") != 1:
        raise InputError(
            f"{found}, which has several antennas at a receiver or several transmitters, expected one of "
            f"each; select one, or count each of them as a user with --axes {choices[0]}"
        )
    return choices[0]


def _choice(layout: Layout) -> str:
    line = f"  --axes {layout}  for {layout.size('scene')} scene(s) of {layout.size('user')} user(s)"
    if layout.split is not None:
        is_slow = layout.names[layout.split] == "part"
        return line + (", all real parts first" if is_slow else ", real and imaginary parts in turn")
    return line + ", in real and imaginary parts" * ("part" in layout.names)


def arranged(channels: np.ndarray, layout: Layout, phase_unit: str | None) -> np.ndarray:
    """`channels` as [scenes, antennas, users]."""
    order = (*NAMES, "one", "part")
    axes = sorted(range(len(layout.names)), key=lambda axis: order.index(layout.names[axis]))
    channels = channels.reshape(layout.shape).transpose(axes)
    if "part" in layout.names:
        channels = from_parts("channels", channels[..., 0], channels[..., 1], phase_unit)
    return channels.reshape([layout.size(name) for name in NAMES])


def in_our_order(
    channels: np.ndarray, tx_array: tuple[int, int], fastest: str, reverse: tuple[str, ...]
) -> np.ndarray:
    """`channels` [scenes, antennas, users] with antenna (h, v) at index h·Nv + v."""
    indices = np.arange(channels.shape[1]).reshape(tx_array, order="C" if fastest == "vertical" else "F")
    flipped = np.flip(indices, tuple(DIRECTIONS.index(direction) for direction in reverse))
    return channels if fastest == "vertical" and not reverse else channels[:, flipped.ravel()]


def in_their_order(positions: np.ndarray, fastest: str, descending: Iterable[str]) -> np.ndarray:
    """A panel's positions [antennas, 3] in the order in which a tool counts its antennas."""
    keys = {"horizontal": positions[:, 1], "vertical": positions[:, 2]}
    keys |= {direction: -keys[direction] for direction in descending}
    return positions[np.lexsort([keys.pop(fastest), *keys.values()])]


def _padded(shape: Shape, axes: int) -> Shape:
    return shape + (1,) * (axes - len(shape))


def _distinct(layouts: Iterable[Layout]) -> list[Layout]:
    """The first of those layouts that differ only in their axes of length 1."""
    firsts: dict[tuple[tuple[str, int], ...], Layout] = {}
    for layout in layouts:
        key = tuple(axis for axis in zip(layout.names, layout.shape, strict=True) if axis[1] != 1)
        firsts.setdefault(key, layout)
    return list(firsts.values())
