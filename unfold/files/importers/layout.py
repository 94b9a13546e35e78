"""From channels in another tool's axes, conjugate and antenna order to ours, for `convert` and `Solver`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.files.importers import axis_choice
from unfold.files.importers.axes import MOST_AXES, NAMES, Layout, Shape, arranged, axis_names, stated_layout
from unfold.files.importers.axis_choice import Transmitter
from unfold.files.importers.memory import joined_pair
from unfold.files.importers.presets import Preset, chosen_preset
from unfold.scene import Scene
from unfold.scene.checks import checked_layout
from unfold.scene.values import as_array, warn

Axes = str | Sequence[str] | None


class Stored(NamedTuple):
    """What is known of an array of channels, apart from the names of its axes."""

    shape: Shape
    is_real: bool
    is_matlab: bool = False
    is_table: bool = False
    path_axis: int | None = None
    ends_in_users: bool = False


def transmitter_of(fields: Mapping[str, Any]) -> Transmitter:
    if "tx_positions" not in fields:
        across, up = checked_layout("tx_array", fields["tx_array"])
        return Transmitter("tx_array", across * up, f"{across}x{up} is {across * up} antennas")
    positions = fields["tx_positions"]
    is_columns = positions.ndim == 2 and positions.shape[1] != 3 and len(positions) == 3
    count = len(checked_layout("tx_positions", positions.T if is_columns else positions))
    return Transmitter("tx_positions", count, f"holds {count} antennas")


def find_layout(
    stored: Stored,
    axes: Axes,
    patterns: Sequence[Sequence[str]],
    transmitter: Transmitter,
    fits: Callable[[Layout], bool],
) -> tuple[Layout, list[str]]:
    """The layout that `axes` names, or else the one that the sizes settle; and doubts about it.

    patterns: lists of layouts, of which the first that may be meant is used. An empty list
        stands for any layout.
    fits: whether a layout agrees with the scenes' other fields.
    """
    shape = stored.shape
    if not 1 <= len(shape) <= MOST_AXES:
        raise InputError(f"channels: found {len(shape)} axes, expected from 1 to {MOST_AXES}")
    if axes is None:
        lists = [_candidates(stored, some) for some in patterns]
        usable = (some for some in lists if any(_may_be_meant(one, transmitter.antennas) for one in some))
        return axis_choice.settled_layout(next(usable, lists[0]), shape, transmitter, fits)
    layout = _stated(stored, axes)
    side, antennas, described = transmitter
    if layout.size("antenna") != antennas:
        hint = axis_choice.polarisation_hint((layout.size("antenna"),), antennas)
        raise InputError(
            f"{side}: {described}, but channels of shape {list(shape)} with the axes {layout} have "
            f"{layout.size('antenna')}{hint or f'; correct {side} or --axes'}"
        )
    return layout, []


def _may_be_meant(layout: Layout, antennas: int) -> bool:
    """Whether it fits the antennas, or has a tool's axes of length 1 and a wrong number of antennas."""
    is_marked = "one" in layout.names and layout.size("one") == 1 < layout.size("antenna")
    return is_marked or layout.size("antenna") == antennas


def _without_paths(stored: Stored) -> Shape:
    return tuple(1 if axis == stored.path_axis else length for axis, length in enumerate(stored.shape))


def _candidates(stored: Stored, patterns: Sequence[str]) -> list[Layout]:
    """Paths stand where a frequency response of one subcarrier or symbol has an axis of length 1."""
    shape, path = _without_paths(stored), stored.path_axis
    of_the_tool = partial(axis_choice.pattern_layouts, patterns, is_matlab=stored.is_matlab)
    layouts_of = of_the_tool if patterns else axis_choice.plain_layouts
    layouts = layouts_of(shape)
    if stored.is_real and 0 not in shape:
        may_split = path is None and (not patterns or stored.is_table)
        layouts += axis_choice.part_layouts(shape, layouts_of, may_split)
    if stored.ends_in_users:
        layouts = [layout for layout in layouts if layout.names[-1] == "user"]
    if path is None:
        return layouts
    return [
        Layout(
            (*layout.names[:path], "path", *layout.names[path + 1 :]),
            stored.shape + layout.shape[len(shape) :],
        )
        for layout in layouts
        if layout.names[path] == "scene"
    ]


def _stated(stored: Stored, axes: str | Sequence[str]) -> Layout:
    """Names that leave out the axis of recognised paths, or that of joined users, are completed."""
    names = axis_names(axes)
    if stored.ends_in_users and "user" not in ",".join(names):
        names = (*names, "user")
    if stored.path_axis is None or "path" in names:
        return stated_layout(names, stored.shape, stored.is_matlab)
    layout = stated_layout(names, _without_paths(stored), stored.is_matlab)
    before = math.prod(stored.shape[: stored.path_axis])
    place = next(n for n in range(len(layout.shape) + 1) if math.prod(layout.shape[:n]) == before)
    return Layout(
        (*layout.names[:place], "path", *layout.names[place:]),
        (*layout.shape[:place], stored.shape[stored.path_axis], *layout.shape[place:]),
        None if layout.split is None else layout.split + (layout.split >= place),
    )


def antenna_order(tx_array: tuple[int, int] | None, preset: Preset) -> np.ndarray | None:
    """For our antenna h·Nv + v, its index in the tool. None where the antennas keep their order."""
    if tx_array is None or (preset.fastest == "vertical" and not preset.reverse):
        return None
    indices = np.arange(math.prod(tx_array)).reshape(
        tx_array, order="C" if preset.fastest == "vertical" else "F"
    )
    return np.flip(indices, tuple(int(direction == "vertical") for direction in preset.reverse)).ravel()


def in_our_convention(vectors: np.ndarray, order: np.ndarray | None, conjugate: bool) -> np.ndarray:
    """Channels or deviations [..., Nt, K] with our antenna order and conjugate."""
    vectors = vectors if order is None else vectors[..., order, :]
    return vectors.conj() if conjugate else vectors


def arranged_deviations(deviations: np.ndarray, layout: Layout, phase_unit: str | None) -> np.ndarray:
    """From R arrays in the channels' layout, along the first axis, to [B, R, Nt, K]."""
    rank = len(deviations)
    stack = arranged(deviations, Layout(("scene", *layout.names), (rank, *layout.shape)), phase_unit)
    return stack.reshape(rank, *(layout.size(name) for name in NAMES)).swapaxes(0, 1)


@dataclass
class ChannelLayout:
    """How a caller lays out the channels of some scenes, slot after slot. Values are not checked here."""

    shape: Shape
    """Of the scenes' own channels."""
    axes: Axes
    preset: Preset
    transmitter: Transmitter
    order: np.ndarray | None
    _known: dict[tuple[Shape, bool], tuple[Layout, np.ndarray | None]] = field(default_factory=dict)
    """For each shape that was met, its layout, and where each of our entries lies in it."""

    def channels(self, value: Any) -> np.ndarray:
        """A new complex128 array in C order, in the shape of the scenes' channels."""
        array = self._numbers("channels", value)
        layout, places = self._layout("channels", array.shape, array.dtype.kind != "c")
        if places is None:
            ours = in_our_convention(arranged(array, layout, None), self.order, self.preset.conjugate)
            return np.array(ours.reshape(self.shape), complex, order="C")
        return self._conjugated(array.take(places))

    def deviations(self, value: Any) -> np.ndarray:
        """Likewise [B, R, Nt, K], or [R, Nt, K] for a single scene. `value` has its R first."""
        array = self._numbers("channel_deviations", value)
        name = f"channel_deviations (of shape {list(array.shape)}, with R first)"
        layout, _ = self._layout(name, array.shape[1:], array.dtype.kind != "c")
        ours = in_our_convention(arranged_deviations(array, layout, None), self.order, self.preset.conjugate)
        return np.array(ours if len(self.shape) == 3 else ours[0], complex, order="C")

    def beamformer_in(self, beamformer: Any) -> np.ndarray:
        """A start [..., Nt, streams] in the caller's antenna order, in ours."""
        array = self._numbers("start", beamformer)
        if array.shape[-2:-1] != (self.transmitter.antennas,):
            raise InputError(
                f"start: found shape {list(array.shape)}, "
                f"expected [..., {self.transmitter.antennas}, streams]"
            )
        return array if self.order is None else array.take(self.order, axis=-2)

    def beamformer_out(self, beamformer: np.ndarray) -> np.ndarray:
        """Our beamformer [..., Nt, streams] in the caller's antenna order."""
        return beamformer if self.order is None else beamformer.take(self.order.argsort(), axis=-2)

    def _numbers(self, name: str, value: Any) -> np.ndarray:
        if isinstance(value, tuple | list) and "part" not in str(self.axes):
            value = joined_pair(value, self.preset)
        if (array := as_array(name, value)).dtype.kind not in "iufc":
            raise InputError(f"{name}: found values of type {array.dtype}, expected numbers")
        return array

    def _conjugated(self, fresh: np.ndarray) -> np.ndarray:
        fresh = fresh.astype(complex, copy=False)
        return np.conjugate(fresh, out=fresh) if self.preset.conjugate else fresh

    def _layout(self, name: str, shape: Shape, is_real: bool) -> tuple[Layout, np.ndarray | None]:
        if (known := self._known.get((shape, is_real))) is None:
            try:
                layout = self._fitting_layout(Stored(shape, is_real))
            except InputError as error:
                cause = str(error).removeprefix("channels: ").replace("--axes ", "axes=")
                raise InputError(f"{name}: {cause.replace('--axes', 'axes=')}") from None
            places = None
            if "part" not in layout.names:
                places = arranged(np.arange(math.prod(shape)), layout, None)
                places = np.ascontiguousarray(
                    in_our_convention(places, self.order, False).reshape(self.shape)
                )
            known = self._known[shape, is_real] = layout, places
        return known

    def _fitting_layout(self, stored: Stored) -> Layout:
        count, users = math.prod(self.shape[:-2]), self.shape[-1]

        def fits(layout: Layout) -> bool:
            return (layout.size("scene"), layout.size("user")) == (count, users)

        layout, doubts = find_layout(stored, self.axes, [self.preset.layouts], self.transmitter, fits)
        if not fits(layout):
            raise InputError(
                f"found shape {list(stored.shape)}, which with the axes {layout} is {layout.size('scene')} "
                f"scene(s) of {layout.size('user')} user(s), expected {count} of {users}"
            )
        for doubt in doubts:
            warn(f"Solver: {doubt}")
        return layout


def channel_layout(
    scenes: Scene, axes: Axes, conjugate: bool | None, preset: str | None
) -> ChannelLayout | None:
    """The layout that these arguments of `convert` describe, or None if none is given.

    Without `axes` or a preset, the axes are the scenes' own.
    """
    if axes is None and conjugate is None and preset is None:
        return None
    tool, shape = chosen_preset(preset, conjugate), scenes.channels.shape
    if axes is not None:
        axes = axis_names(axes)
        if "path" in axes:
            raise InputError("axes: found path, expected a frequency response; convert sums paths to one")
    elif preset is None:
        axes = NAMES[-len(shape) :]
    return ChannelLayout(
        shape, axes, tool, transmitter_of(scenes.fields()), antenna_order(scenes.tx_array, tool)
    )
