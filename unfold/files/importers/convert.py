"""Scenes from channels in another tool's file, axis order and conventions."""

import logging
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError, one_of
from unfold.files.importers import axes as layouts
from unfold.files.importers.cross_sections import CROSS_SECTIONS, is_cross_sections, with_cross_sections
from unfold.files.importers.doubts import doubts
from unfold.files.importers.fields import (
    COMPLEX_FIELDS,
    TARGET_FIELDS,
    USER_FIELDS,
    locate_fields,
    read_fields,
    readings,
)
from unfold.files.importers.near_misses import near_misses
from unfold.files.importers.parts import PHASE_UNITS, from_parts
from unfold.files.importers.presets import PRESETS, Preset
from unfold.files.importers.sources import open_source
from unfold.files.importers.variables import Source, held_variables
from unfold.scene import Scene
from unfold.scene.checks import checked_layout
from unfold.scene.fields import (
    DEFAULTS,
    FIELDS,
    REQUIRED,
    Shape,
    fields_of_shape,
    missing_fields,
    parse_field,
    require_fields,
)
from unfold.scene.values import as_array, flag


class Options(NamedTuple):
    """The arguments of `convert` that are not fields."""

    preset: str | None
    variables: Mapping[str, str]
    axes: str | Sequence[str] | None
    conjugate: bool | None
    fastest: str | None
    phase_unit: str | None


class Conversion(NamedTuple):
    scenes: Scene
    origins: dict[str, str]  # for each field, where it came from
    remarks: list[str]  # what was left out, joined or assumed without being asked for
    conventions: list[str]  # the axes, the conjugate and the antenna order


def convert(
    source: Any,
    /,
    *,
    preset: str | None = None,
    variables: Mapping[str, str] | None = None,
    axes: str | Sequence[str] | None = None,
    conjugate: bool | None = None,
    fastest: str | None = None,
    phase_unit: str | None = None,
    **fields: Any,
) -> Scene:
    """Scenes from your own channels, as `unfold convert` makes them.

    Whatever was left out, joined or assumed without being asked for is reported as a warning. The axes
    and conventions that were applied go to the logger "unfold", at the level INFO.

    source: the path of a MAT, .npz, .npy, HDF5, .pt or CSV file; or an array, a tensor, or a dict of them.
    preset (--from): "paper", "sionna", "deepmimo" or "quadriga".
    variables (--map): for a field, the variable that holds it. One with the field's name needs no entry.
    axes (--axes): the channels' axes, such as "scene,user,antenna". Needed unless the sizes settle them.
    conjugate (--conjugate): the source holds h_kᴴ, so that user k receives its entries times x. By default
        as the preset says, or else False.
    fastest (--fastest): the antenna index that runs fastest, "vertical" or "horizontal". By default the
        preset's, or else vertical.
    phase_unit (--phase-unit): "deg" or "rad", for channels that are stored as magnitude and phase.
    fields (--set): any field of `Scene` but the channels, as a value or as text such as "20dBm". None leaves
        out an optional field that the source has. `reflection` may also be each target's cross-section and
        range, as in "10dBsm@150m,-10dBsm@80m".

    >>> convert(
    ...     np.ones((100, 3, 8), complex), axes="scene,user,antenna", conjugate=True, tx_positions="4x2@7mm",
    ...     rx_positions="4x4@5mm", wavelength="28GHz", azimuth="20deg", zenith="90deg", reflection=0.1,
    ...     power="20dBm", comm_noise="0dBm", radar_noise="0dBm", snapshots=64, min_sinr="10dB")
    Scene(100 scenes, tx_positions=[8, 3], rx_positions=[16, 3], users=3, targets=1)
    """
    result = conversion(
        source, Options(preset, variables or {}, axes, conjugate, fastest, phase_unit), fields
    )
    for convention in result.conventions:
        logging.getLogger("unfold").info("convert: %s", convention)
    if result.remarks:
        warnings.warn(f"convert: {'; '.join(result.remarks)}", stacklevel=2)
    return result.scenes


def conversion(origin: Any, options: Options, settings: Mapping[str, Any]) -> Conversion:
    """What `convert` returns, with an account of it."""
    preset = _preset(options)
    given = _given_fields(settings, options, preset)
    source = _source(origin, options)
    places = locate_fields(source, preset, options.variables, given)
    fields = {name: values for name, values in given.items() if values is not None}
    fields |= read_fields(source, places, options.phase_unit)
    channels, remarks = fields.pop("channels"), [*source.remarks, *_unused_variables(source, places, given)]
    name, stacked_axes = places["channels"][0], source.variables[places["channels"][0]].stacked_axes

    if options.preset == "paper":  # Its targets are columns, even when there are as many of them as scenes.
        saved = [field for field in TARGET_FIELDS if field in places and field not in options.variables]
        fields |= {field: fields[field].ravel() for field in saved if _is_column(fields[field])}
    is_coeff = name.replace("/", ".").rpartition(".")[2] == "coeff"
    if options.preset == "quadriga" and is_coeff and channels.ndim - stacked_axes > 2:
        channels = channels.sum(axis=2, keepdims=True)
        remarks.append("coeff holds paths, whose sum is the channel at the centre frequency")
    is_ours = options.preset is None and _is_scene_file(source, places)
    axes = layouts.NAMES[-channels.ndim :] if options.axes is None and is_ours else options.axes
    # No tool's layout has the axes of a cell.
    layout = _layout(channels, axes, () if stacked_axes else preset.layouts, source, fields)
    if stacked_axes and axes is None:
        remarks.append(
            f"the elements of {name} lie along its last axis, which counts the {layout.names[-1]}s"
        )
    if channels.size and not np.iscomplexobj(channels) and axes is None:
        remarks.append("the channels are real, so any imaginary parts were not read")
    _require_a_phase(options.phase_unit, source, places, layout)

    conventions = [
        f"the channels have shape {list(channels.shape)} and the axes {layout}",
        "they are conjugated: user k receives the file's entries times x"
        if preset.conjugate
        else "they are not conjugated: user k receives the conjugates of the file's entries times x",
    ]
    channels = layouts.arranged(channels, layout, options.phase_unit)
    channels, order = _ordered(channels, fields, preset, options, _is_panel(settings.get("tx_positions")))
    channels = channels.conj() if preset.conjugate else channels
    for field, values in fields.items():
        if not _is_for_scene(field, values, settings.get(field), layout):
            fields[field] = _shaped(field, values, layout, source, field in places and not is_ours)
    scenes = Scene(channels=channels if "scene" in layout.names else channels[0], **fields)
    if is_cross_sections(typed := settings.get("reflection")):
        scenes = with_cross_sections(scenes, str(typed))
    remarks += doubts(scenes, places)
    if (
        options.preset
        and scenes.tx_positions is not None
        and _is_in_another_order(scenes.tx_positions, preset)
    ):
        remarks.append(
            f"tx_positions are in the order of planar_array, which is not that of {options.preset}; "
            "give the tool's own positions, or the panel as text such as 8x4@5mm"
        )
    origins = dict.fromkeys(DEFAULTS, "the default") | dict.fromkeys(settings, "--set")
    origins |= {field: ", ".join(names) for field, names in places.items()}
    return Conversion(
        scenes, {field: origins[field] for field in scenes.fields()}, remarks, [*conventions, order]
    )


def _preset(options: Options) -> Preset:
    """The tool's conventions, with those that the options override."""
    preset = Preset() if options.preset is None else PRESETS[one_of("preset", options.preset, PRESETS)]
    if options.conjugate is not None:
        preset = preset._replace(conjugate=flag("conjugate", options.conjugate))
    if options.fastest is not None:
        preset = preset._replace(fastest=one_of("fastest", options.fastest, layouts.DIRECTIONS))
    if options.phase_unit is not None:
        one_of("phase_unit", options.phase_unit, PHASE_UNITS)
    return preset


def _given_fields(settings: Mapping[str, Any], options: Options, preset: Preset) -> dict[str, Any]:
    mapped = options.variables
    if not isinstance(mapped, Mapping) or not all(isinstance(name, str) for name in mapped.values()):
        raise InputError("variables: expected a dict of names such as {'channels': 'H'}")
    require_fields([*settings, *mapped])
    if "channels" in settings:
        raise InputError("channels: cannot be set, they come from the source; use --map channels=VARIABLE")
    if twice := [name for name in settings if name in mapped]:
        raise InputError(f"{', '.join(twice)}: found in both --map and --set, expected in one of them")
    given: dict[str, Any] = dict.fromkeys(settings)
    for name, value in settings.items():
        if name == "reflection" and is_cross_sections(value):  # Stand-ins, until the arrays are known.
            given[name] = np.ones(CROSS_SECTIONS.parse(name, value).shape[1])
        elif value is not None:
            given[name] = as_array(name, parse_field(name, value) if isinstance(value, str) else value)
        if name in fields_of_shape(Shape.POSITIONS) and hasattr(
            value, "z"
        ):  # Sionna RT's points are columns.
            given[name] = given[name].T
    if _is_panel(settings.get("tx_positions")):
        descending = preset.descending if options.preset else ()
        given["tx_positions"] = layouts.in_their_order(given["tx_positions"], preset.fastest, descending)
    return given


def _is_panel(positions: Any) -> bool:
    """Whether they are text such as 8x4@5mm, which leaves the order of the antennas open."""
    return isinstance(positions, str) and "@" in positions


def _is_in_another_order(positions: np.ndarray, preset: Preset) -> bool:
    """Whether a panel's antennas count upward and then toward +y, though the tool's do not."""
    ours = layouts.in_their_order(positions, "vertical", ())
    theirs = layouts.in_their_order(positions, preset.fastest, preset.descending)
    return (
        not np.ptp(positions[:, 0]) and np.array_equal(positions, ours) and not np.array_equal(ours, theirs)
    )


def _source(origin: Any, options: Options) -> Source:
    if isinstance(origin, str | os.PathLike):
        return open_source(origin, phase_unit=options.phase_unit)
    is_pair = (
        isinstance(origin, tuple | list) and len(origin) == 2 and all(hasattr(one, "shape") for one in origin)
    )
    if is_pair and options.preset == "sionna" and "part" not in str(options.axes).lower():
        real, imaginary = (as_array("channels", part) for part in origin)
        if not np.iscomplexobj(real):  # As `Paths.cfr()` returns them.
            origin = from_parts("channels", real, imaginary)
    return Source("the source", "memory", held_variables("", origin))


def _unused_variables(source: Source, places: Mapping[str, list[str]], given: Mapping[str, Any]) -> list[str]:
    used = {name for names in places.values() for name in names}
    return [
        f"{name} is not read; if it is meant as {field}, use --map {field}={name} or --set"
        for name, field in near_misses(source.listed).items()
        if name not in used and field not in places and field not in given
    ]


def _is_column(values: np.ndarray) -> bool:
    return values.ndim == 2 and values.shape[1] == 1


def _is_scene_file(source: Source, places: Mapping[str, list[str]]) -> bool:
    """Whether it is one of our own, whose axes are known."""
    has_every_field = source.format == "npz" and not missing_fields(source.variables)
    return has_every_field and places["channels"] == ["channels"]


def _antennas(fields: Mapping[str, np.ndarray]) -> tuple[str, int, str]:
    """The field that describes the transmit array, its antennas, and both in words."""
    if "tx_positions" not in fields:
        across, up = checked_layout("tx_array", fields["tx_array"])
        return "tx_array", across * up, f"{across}x{up} is {across * up} antennas"
    positions = fields["tx_positions"]
    is_columns = positions.ndim == 2 and positions.shape[1] != 3 and len(positions) == 3
    count = len(checked_layout("tx_positions", positions.T if is_columns else positions))
    return "tx_positions", count, f"holds {count} antennas"


def _layout(
    channels: np.ndarray,
    axes: str | Sequence[str] | None,
    patterns: tuple[str, ...],
    source: Source,
    fields: Mapping[str, np.ndarray],
) -> layouts.Layout:
    shape = channels.shape
    if not 1 <= len(shape) <= layouts.MOST_AXES:
        raise InputError(f"channels: found {len(shape)} axes, expected from 1 to {layouts.MOST_AXES}")
    side, antennas, described = _antennas(fields)
    if axes is None:
        of_the_tool = partial(layouts.pattern_layouts, patterns, is_matlab=source.is_matlab)
        layouts_of = of_the_tool if patterns else layouts.plain_layouts
        choices = layouts_of(shape)
        if math.prod(shape) and not np.iscomplexobj(channels):
            choices += layouts.part_layouts(
                shape, layouts_of, may_split=not patterns or source.format == "CSV"
            )
        return layouts.settled_layout(
            choices,
            shape,
            antennas,
            side,
            lambda layout: all(readings(*field, layout) for field in fields.items()),
        )
    layout = layouts.stated_layout(axes, shape, source.is_matlab)
    if layout.size("antenna") != antennas:
        hint = layouts.polarisation_hint((layout.size("antenna"),), antennas)
        raise InputError(
            f"{side}: {described}, but channels of shape {list(shape)} with the axes {layout} have "
            f"{layout.size('antenna')}{hint or f'; correct {side} or --axes'}"
        )
    return layout


def _require_a_phase(
    phase_unit: str | None, source: Source, places: Mapping[str, list[str]], layout: layouts.Layout
) -> None:
    has_pair = any(len(places.get(field, ())) == 2 for field in COMPLEX_FIELDS)
    was_joined = source.format == "CSV" and "complex" in source.variables["array"].kind
    if phase_unit is not None and not (has_pair or was_joined or "part" in layout.names):
        raise InputError(
            "--phase-unit: found no phase; name its axis part in --axes, "
            "or use --map channels=MAGNITUDE,PHASE"
        )


def _ordered(
    channels: np.ndarray, fields: Mapping[str, np.ndarray], preset: Preset, options: Options, is_panel: bool
) -> tuple[np.ndarray, str]:
    """The channels in the order of the scene's antennas, and that order in words."""
    order = f"the {preset.fastest} antenna index runs fastest"
    if "tx_positions" in fields:
        if is_panel:
            return channels, f"the antennas keep their order, and tx_positions follow it: {order}"
        if options.fastest is not None:
            raise InputError(
                "--fastest: has no meaning here, since row n of tx_positions is antenna n; put the rows in "
                "the order of your antennas, or give the panel as text such as 8x4@5mm"
            )
        return channels, "the antennas keep their order: antenna n is at row n of tx_positions"
    if preset.reverse:
        order += f", and the {' and '.join(preset.reverse)} order is reversed"
    grid = checked_layout("tx_array", fields["tx_array"])
    return layouts.in_our_order(channels, grid, preset.fastest, preset.reverse), order


def _is_for_scene(name: str, values: np.ndarray, setting: Any, layout: layouts.Layout) -> bool:
    """Whether only `Scene` may judge it: a typed list is per user, and a vector may be ambiguous."""
    is_ambiguous = values.shape == (layout.size("scene"),) == (layout.size("user"),)
    return name in USER_FIELDS and name not in REQUIRED and (isinstance(setting, str) or is_ambiguous)


def _shaped(
    name: str, values: np.ndarray, layout: layouts.Layout, source: Source, is_foreign: bool
) -> np.ndarray:
    """The field's first reading, or its values as they are for `Scene` to refuse."""
    first, *others = readings(name, values, layout) or [values]
    if not (is_foreign and others and values.ndim == 2) or np.array_equal(first, others[0]):
        return first
    if FIELDS[name].shape is Shape.POSITIONS:
        doubt = "fits 3 antennas either way round. It is read with an antenna in each row"
    elif layout.names[0] != "scene" or (source.is_matlab and _is_column(values)):
        doubt = f"fits {layout.size('scene')} scenes either way round. "
        doubt += "It is read with the scenes along its first axis"
    else:
        return first
    message = f"{name}: shape {list(values.shape)} {doubt}; if that is wrong, transpose it or use --set"
    warnings.warn(message, stacklevel=4)
    return first
