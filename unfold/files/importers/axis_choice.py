"""Settle the axes of channels from a preset and the sizes, where `--axes` does not name them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import permutations
from typing import NamedTuple

from unfold.errors import InputError
from unfold.files.importers.axes import Layout, Shape, padded, with_parts
from unfold.scene import limits


class Transmitter(NamedTuple):
    field: str  # tx_array or tx_positions
    antennas: int
    described: str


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
        full = padded(shape, len(names)) if is_matlab else shape
        if len(names) == len(full):
            layouts.append(Layout(tuple(names), full))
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
            layouts += [with_parts(layout, axis, names, half) for names in ([name, "part"], ["part", name])]
    return layouts


def polarisation_hint(lengths: Shape, antennas: int) -> str:
    """A sentence for a message, if an axis has two entries for each antenna."""
    if 2 * antennas not in lengths:
        return ""
    return (
        f".\nIf the axis of {2 * antennas} is a dual-polarised panel, do not enlarge the array: two "
        f"polarisations are outside the model. Keep one port of each antenna, [:{antennas}] along that axis "
        "if the polarisations come one after the other, as in Sionna, or [::2] if they alternate"
    )


def settled_layout(
    layouts: list[Layout], shape: Shape, transmitter: Transmitter, fits: Callable[[Layout], bool]
) -> tuple[Layout, list[str]]:
    """The one layout allowed by the antennas, the limit on users and the other fields, and doubts about it.

    That a real array holds two parts is never assumed, even where nothing else fits.
    """
    side, antennas, _ = transmitter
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
            f"{found}, which is not a known layout for {antennas} antennas; name each axis with --axes, as "
            f"scene, antenna, user, subcarrier, path, or part for real and imaginary. A name may repeat{hint}"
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
        question = "\n".join([f"{found}, {doubt}. Add one of:", *map(_choice, choices[:12])])
        raise InputError(question + hint[1:] * (not has_parts))
    chosen = choices[0]
    doubts = list(_skipped_antenna_axes(layouts, chosen, found, transmitter))
    if chosen.size("one") != 1:
        raise InputError(
            f"{found}, which has several antennas at a receiver or several transmitters. These are outside "
            "the model: pick one, such as [..., :1, ...] along that axis, or apply each user's combiner u, "
            f"which makes its matrix H the row uᴴ·H; or count each of them as a user with --axes {chosen}"
        )
    if doubt := _coincidence(chosen, antennas):
        doubts.append(
            f"shape {list(shape)} is read as --axes {chosen}, which {doubt}; if an axis holds something "
            f"else, such as subcarriers, name the axes with --axes{hint}"
        )
    return chosen, doubts


def _skipped_antenna_axes(
    layouts: list[Layout], chosen: Layout, found: str, transmitter: Transmitter
) -> Iterator[str]:
    """Refuse or doubt `chosen` where a tool's fuller layout fits in all but the number of its antennas."""
    side, antennas, described = transmitter
    for rival in layouts[: layouts.index(chosen)]:
        ports = rival.size("antenna")
        if "one" not in rival.names or "part" in rival.names or ports in (1, antennas):
            continue
        # Either sign alone also fits arrays that have the chosen layout.
        signs = (rival.size("one") == 1) + (ports == 2 * antennas)
        if not signs:
            continue
        message = (
            f"{found}, which in the layout {rival} has {ports} antenna ports, but {side} {described}. "
            f"If the axis of {antennas} holds the antennas and no subcarriers, say so with --axes {chosen}"
            + polarisation_hint((ports,), antennas)
        )
        if signs == 2 or chosen.size("user") == 1 or chosen.size("one") != 1:
            raise InputError(message)
        yield message


def _coincidence(layout: Layout, antennas: int) -> str:
    """Words for sizes that an array of another layout, with subcarriers among its axes, would have too."""
    users, is_marked = layout.size("user"), "one" in layout.names  # Axes of length 1 mark a tool's layout.
    if antennas > 1 and (users == antennas or (users > antennas and not is_marked)):
        return f"makes {users} users for {antennas} antennas"
    # The first axis is usually a batch, of any size.
    others = [length for name, length in zip(*layout[:2], strict=True) if name != "antenna"][1:]
    if antennas > 1 and not is_marked and (antennas in others or (users == 1 and 2 * antennas in others)):
        return f"has a second axis that fits {antennas} antennas"
    return ""


def _choice(layout: Layout) -> str:
    line = f"  --axes {layout}  for {layout.size('scene')} scene(s) of {layout.size('user')} user(s)"
    if layout.split is not None:
        is_slow = layout.names[layout.split] == "part"
        return line + (", all real parts first" if is_slow else ", real and imaginary parts in turn")
    return line + ", in real and imaginary parts" * ("part" in layout.names)


def _distinct(layouts: Iterable[Layout]) -> list[Layout]:
    """The first of those layouts that differ only in their axes of length 1."""
    firsts: dict[tuple[tuple[str, int], ...], Layout] = {}
    for layout in layouts:
        key = tuple(axis for axis in zip(layout.names, layout.shape, strict=True) if axis[1] != 1)
        firsts.setdefault(key, layout)
    return list(firsts.values())
