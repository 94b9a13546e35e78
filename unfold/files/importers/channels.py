"""A source's channels as those of scenes: find the axes, sum paths, reorder, and group subcarriers."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.files.importers import paths
from unfold.files.importers.axes import NAMES, Layout, arranged, axis_names, joined, stated_layout
from unfold.files.importers.fields import readings
from unfold.files.importers.layout import (
    Axes,
    Stored,
    arranged_deviations,
    find_layout,
    in_our_convention,
    transmitter_of,
)
from unfold.files.importers.names import leaf, parent, stem, words
from unfold.files.importers.presets import Preset
from unfold.files.importers.variables import Source, Variable, listing, load
from unfold.scene.subcarriers import group_subcarriers
from unfold.scene.values import as_numbers


class Reading(NamedTuple):
    """How the channels are to be read."""

    preset: Preset
    axes: Axes
    phase_unit: str | None
    order: np.ndarray | None  # of the antennas
    group: int | None
    offsets: np.ndarray | None  # of the subcarriers, for paths
    is_ours: bool  # a scene file


class Channels(NamedTuple):
    fields: dict[str, np.ndarray]  # the channels and any deviations, as `Scene` takes them
    stored: Layout
    scenes: Layout  # the axes that the other fields may follow
    remarks: list[str]
    conventions: list[str]


def read_channels(
    source: Source, places: Mapping[str, list[str]], fields: Mapping[str, np.ndarray], reading: Reading
) -> Channels:
    name, array = places["channels"][0], fields["channels"]
    delays = places.get(paths.DELAYS) or paths.find_delays(source, name)
    layout, remarks = _layout(source, places, fields, delays, reading)
    conjugate = reading.preset.conjugate
    conventions = [
        f"the channels have shape {list(array.shape)} and the axes {layout}",
        "they are conjugated: user k receives the file's entries times x"
        if conjugate
        else "they are not conjugated: user k receives the conjugates of the file's entries times x",
    ]
    response, response_layout = joined(array, layout, reading.phase_unit)
    if "path" in layout.names:
        response = _summed(response, response_layout, source, delays, reading.offsets)
        response_layout = _response_layout(response_layout, reading)
    elif reading.offsets is not None or paths.DELAYS in places:
        raise InputError(
            f"{paths.DELAYS if reading.offsets is None else '--subcarriers'}: is for paths, but {name} is "
            f"read with the axes {layout}; if it holds paths, name their axis path in --axes"
        )

    if reading.group is None:
        made = {
            "channels": in_our_convention(arranged(response, response_layout, None), reading.order, conjugate)
        }
        if "channel_deviations" in fields:
            deviations = _deviations(fields["channel_deviations"], array.shape, layout, reading, remarks)
            made["channel_deviations"] = in_our_convention(deviations, reading.order, conjugate)
    else:
        if "channel_deviations" in fields:
            raise InputError(
                "channel_deviations, --group: found both, expected one; grouping makes deviations"
            )
        made = _grouped(response, response_layout, reading.group, reading)
        conventions.append(
            f"each group of {reading.group} subcarriers is a scene, and the group counts fastest"
        )
    scenes = _scene_layout(layout, reading)
    if not scenes.lengths("scene"):
        made = {field: values[0] for field, values in made.items()}
    return Channels(made, layout, scenes, remarks, conventions)


def _layout(
    source: Source,
    places: Mapping[str, list[str]],
    fields: Mapping[str, np.ndarray],
    delays: list[str],
    reading: Reading,
) -> tuple[Layout, list[str]]:
    name, array = places["channels"][0], fields["channels"]
    variable, axes = source.variables[name], reading.axes
    path_axis = _path_axis(source, places, delays, reading)
    is_table = source.format == "CSV" or variable.kind.startswith("a table")
    is_real = not np.iscomplexobj(array)
    stored = Stored(array.shape, is_real, source.is_matlab, is_table, path_axis, variable.joins_users)

    def fits(layout: Layout) -> bool:
        return all(readings(*field, _scene_layout(layout, reading)) for field in fields.items())

    patterns = _patterns(name, variable, source, reading, path_axis is not None)
    transmitter = transmitter_of(fields)
    try:
        layout, remarks = find_layout(stored, axes, patterns, transmitter, fits)
    except InputError as error:
        hint = paths.paths_hint(name, delays) if axes is None and path_axis is None else ""
        raise InputError(f"{error}{hint}") from None
    is_known = variable.joins_users or (variable.stacked_axes == 1 and _is_a_users(name, reading.preset))
    if variable.stacked_axes and axes is None and not is_known:
        counted = " and the ".join(f"{axis}s" for axis in layout.names[-variable.stacked_axes :])
        remarks.append(f"the elements of {name} lie along its last axis, which counts the {counted}")
    if array.size and is_real and axes is None:
        remarks.append("the channels are real, so any imaginary parts were not read")
    if "path" not in layout.names:
        remarks += [] if reading.is_ours else paths.unsummed_paths(source, name, delays, layout)
    elif reading.offsets is None and (axes is None or "path" not in axis_names(axes)):
        remarks.append(
            f"{name} holds paths, whose sum is the channel at the centre frequency; "
            "--subcarriers gives it over a band"
        )
    return layout, remarks


def _path_axis(
    source: Source, places: Mapping[str, list[str]], delays: list[str], reading: Reading
) -> int | None:
    """That of a simulator's paths, unless the stated axes give it another name."""
    name, preset = places["channels"][0], reading.preset
    variable = source.variables[name]
    if reading.axes is None and preset.returns_parts and stem(name) == ["a"] and len(variable.shape) == 5:
        raise InputError(
            f"{name}: found 5 axes, as in Sionna RT's Paths.a, whose phases lack the carrier's. Save the "
            "pair that Paths.cir() returns; or name the axes, as in --axes user,user,user,antenna,path"
        )
    is_certain = paths.DELAYS in places or reading.offsets is not None
    axis = paths.path_axis(source, name, preset, delays, is_certain)
    # Released programs name the axis of `coeff` a scene's, and get the sum.
    if axis is None or reading.axes is None or leaf(name) == "coeff" or variable.shape[axis] == 1:
        return axis
    try:
        stated_layout(reading.axes, variable.shape, source.is_matlab)
    except InputError:
        return axis
    return None


def _patterns(
    name: str, variable: Variable, source: Source, reading: Reading, has_paths: bool
) -> list[list[str]]:
    """The layouts to try, as `find_layout` takes them."""
    preset, stacked = reading.preset, variable.stacked_axes
    own = list(preset.layouts)
    if has_paths:  # The axis of a single instant may have been dropped.
        own += [layout.removesuffix(",subcarrier") for layout in own if layout.endswith("scene,subcarrier")]
    elif reading.group is not None:
        own = list(preset.band_layouts)
    is_in_users = _is_a_users(name, preset)
    if not stacked:
        is_element = source.is_matlab and is_in_users  # A cell of one user is that element.
        patterns = [*([layout] for layout in preset.elements if is_element), own]
    else:
        # The users lie along the first axis of the cell. Any further ones are base stations or instants.
        ends = f",user{',scene' * (stacked - 1)}"
        known = [[layout] for layout in preset.elements] if stacked == 1 or is_in_users else []
        known = [own, *known] if variable.joins_users else known
        patterns = [
            [layout + ends for layout in some if (layout + ends).count(",") + 1 == len(variable.shape)]
            for some in known
        ]
        patterns = [*filter(None, patterns), []]
    if reading.group is None or has_paths:
        return [[layout.replace("subcarrier", "scene") for layout in some] for some in patterns]
    return patterns


def _is_a_users(name: str, preset: Preset) -> bool:
    """Whether it is a member of the tool's cell of users, as DeepMIMO's `dataset.user.channel` is."""
    return bool(preset.elements and {"user", "ue"} & set(words(parent(name))))


def _response_layout(layout: Layout, reading: Reading) -> Layout:
    return paths.response_layout(layout, None if reading.offsets is None else len(reading.offsets))


def _scene_layout(layout: Layout, reading: Reading) -> Layout:
    """The axes that are left once the paths are summed and the subcarriers grouped."""
    if "path" in layout.names:
        layout = _response_layout(layout, reading)
        if reading.axes is None:  # Recognised paths always give a batch.
            layout = layout.followed_by("scene", 1)
    if reading.group is None:
        return layout
    return layout.without("subcarrier").followed_by("group", -(-layout.size("subcarrier") // reading.group))


def _summed(
    coefficients: np.ndarray, layout: Layout, source: Source, delays: list[str], offsets: np.ndarray | None
) -> np.ndarray:
    if offsets is None:
        return coefficients.sum(axis=tuple(axis for axis, name in enumerate(layout.names) if name == "path"))
    if len(delays) != 1:
        raise InputError(
            f"--subcarriers: needs the paths' delays in seconds; add --map {paths.DELAYS}=VARIABLE.\n"
            + listing(source)
        )
    seconds = paths.in_seconds(delays[0], load(source, delays)[delays[0]])
    return paths.frequency_response(as_numbers("channels", coefficients, complex), layout, seconds, offsets)


def _grouped(response: np.ndarray, layout: Layout, size: int, reading: Reading) -> dict[str, np.ndarray]:
    if "subcarrier" not in layout.names:
        raise InputError(
            f"--group: found no subcarriers among the axes {layout}; name their axis subcarrier in --axes, "
            "or for paths give --subcarriers, such as 272x360kHz"
        )
    band = arranged(response, layout, None, subcarriers_apart=True)
    mean, deviations = group_subcarriers(
        in_our_convention(band, reading.order, reading.preset.conjugate), size
    )
    count = math.prod(mean.shape[:2])
    return {
        "channels": mean.reshape(count, *mean.shape[2:]),
        "channel_deviations": deviations.reshape(count, *deviations.shape[2:]),
    }


def _deviations(
    values: np.ndarray, shape: tuple[int, ...], layout: Layout, reading: Reading, remarks: list[str]
) -> np.ndarray:
    """[B, R, Nt, K], from that shape or from the channels' `shape` with one more axis."""
    count, antennas, users = (_scene_layout(layout, reading).size(name) for name in NAMES)
    found, choices = _long_axes(values.shape), {}
    if values.ndim > 2 and not users:
        return np.zeros((count, values.shape[-3], antennas, 0), complex)
    rank = values.size // max(math.prod(shape), 1)
    for axis in range(len(shape) + 1) if "path" not in layout.names else ():
        if found == _long_axes(full := (*shape[:axis], rank, *shape[axis:])):
            stack = np.moveaxis(values.reshape(full), axis, 0)
            choices[f"with R as axis {axis + 1} and otherwise like the channels"] = arranged_deviations(
                stack, layout, reading.phase_unit
            )
    rank = values.size // max(count * antennas * users, 1)
    if found == _long_axes(own := (count, rank, antennas, users)):
        first = {"as [scenes, R, antennas, users]": values.reshape(own)}
        choices = first | choices if layout.names == NAMES[-len(layout.names) :] else choices | first
    if not choices:
        raise InputError(
            f"channel_deviations: found shape {list(values.shape)}, expected "
            f"[{count}, R, {antennas}, {users}], "
            f"or the channels' shape {list(shape)} with one more axis of R deviations"
        )
    (how, chosen), *others = choices.items()
    if not reading.is_ours and not all(np.array_equal(chosen, other) for _, other in others):
        remarks.append(
            f"channel_deviations of shape {list(values.shape)} fit in several ways, and are read {how}"
        )
    return chosen


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
