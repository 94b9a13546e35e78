"""Scenes from channels in another tool's file, axis order and conventions."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError, one_of
from unfold.files.importers import axes as layouts
from unfold.files.importers.fields import TARGET_FIELDS, locate_fields, read_fields, readings
from unfold.files.importers.presets import PRESETS, Preset
from unfold.files.importers.sources import open_source
from unfold.files.importers.variables import Source, held_variables
from unfold.scene import Scene
from unfold.scene.fields import DEFAULTS, FIELDS, REQUIRED, parse_field, require_fields
from unfold.scene.values import array_shape, as_array, flag


class Conversion(NamedTuple):
    scenes: Scene
    origins: dict[str, str]  # for each field, where it came from
    remarks: list[str]  # how the file and its channels were read


def convert(
    source: Any,
    /,
    *,
    preset: str | None = None,
    variables: Mapping[str, str] | None = None,
    axes: str | Sequence[str] | None = None,
    conjugate: bool = False,
    fastest: str | None = None,
    **fields: Any,
) -> Scene:
    """Scenes from your own channels, as `unfold convert` makes them.

    source: the path of a MAT, .npz, .npy, HDF5, .pt or CSV file; or an array, a tensor, or a dict of them.
    preset (--from): "paper", "sionna", "deepmimo" or "quadriga".
    variables (--map): for a field, the variable that holds it. One with the field's name needs no entry.
    axes (--axes): the channels' axes, such as "scene,user,antenna". Needed unless the sizes settle them.
    conjugate (--conjugate): the source holds h_kᴴ, so that user k receives its entries times x.
    fastest (--fastest): the antenna index that runs fastest, "vertical" or "horizontal". By default the
        preset's, or else vertical.
    fields (--set): any field of `Scene` but the channels, as a value or as text such as "20dBm".
    """
    return conversion(source, preset, variables or {}, axes, conjugate, fastest, fields).scenes


def conversion(
    origin: Any,
    preset_name: str | None,
    mapped: Mapping[str, str],
    axes: str | Sequence[str] | None,
    conjugate: bool,
    fastest: str | None,
    settings: Mapping[str, Any],
) -> Conversion:
    """What `convert` returns, with an account of it."""
    preset = Preset() if preset_name is None else PRESETS[one_of("preset", preset_name, PRESETS)]
    preset = preset._replace(
        conjugate=flag("conjugate", conjugate) or preset.conjugate,
        fastest=preset.fastest if fastest is None else one_of("fastest", fastest, layouts.DIRECTIONS),
    )
    fields = _given_fields(settings, mapped)
    if isinstance(origin, str | os.PathLike):
        source = open_source(origin)
    else:
        source = Source("the source", "memory", held_variables("", origin))
    places = locate_fields(source, preset, mapped, fields)
    fields |= read_fields(source, places)
    channels, remarks = fields.pop("channels"), list(source.remarks)

    if preset_name == "paper":  # Its targets are columns, even when there are as many of them as scenes.
        saved = [name for name in TARGET_FIELDS if name in places and name not in mapped]
        fields |= {name: fields[name].ravel() for name in saved if _is_column(fields[name])}
    if preset_name == "quadriga" and places["channels"][0].endswith("coeff") and channels.ndim > 2:
        channels = channels.sum(axis=2, keepdims=True)
        remarks.append("coeff holds paths; their sum is the channel at the centre frequency")
    if axes is None and preset_name is None and _is_scene_file(source, places):
        axes = layouts.NAMES[-channels.ndim :]
    tx_array = array_shape("tx_array", fields["tx_array"])
    layout = _layout(channels.shape, tx_array, axes, preset, source, fields)
    remarks += _channel_remarks(channels, layout, preset)

    channels = layouts.in_our_order(
        layouts.arranged(channels, layout), tx_array, preset.fastest, preset.reverse
    )
    channels = channels.conj() if preset.conjugate else channels
    shaped = {name: _shaped(name, values, layout, source, name in places) for name, values in fields.items()}
    scenes = Scene(channels=channels if "scene" in layout.names else channels[0], **shaped)
    origins = dict.fromkeys(DEFAULTS, "the default") | dict.fromkeys(settings, "--set")
    origins |= {name: ", ".join(names) for name, names in places.items()}
    return Conversion(scenes, {name: origins[name] for name in FIELDS if name in origins}, remarks)


def _given_fields(settings: Mapping[str, Any], mapped: Mapping[str, str]) -> dict[str, np.ndarray]:
    if not isinstance(mapped, Mapping) or not all(isinstance(name, str) for name in mapped.values()):
        raise InputError("variables: expected a dict of names such as {'channels': 'H'}")
    require_fields([*settings, *mapped])
    if "channels" in settings:
        raise InputError("channels: cannot be set, they come from the source; use --map channels=VARIABLE")
    if twice := [name for name in settings if name in mapped]:
        raise InputError(f"{', '.join(twice)}: found in both --map and --set, expected in one of them")
    return {
        name: as_array(name, parse_field(name, value) if isinstance(value, str) else value)
        for name, value in settings.items()
    }


def _is_column(values: np.ndarray) -> bool:
    return values.ndim == 2 and values.shape[1] == 1


def _is_scene_file(source: Source, places: Mapping[str, list[str]]) -> bool:
    """Whether it is one of our own, whose axes are known."""
    has_every_field = source.format == "npz" and all(name in source.variables for name in REQUIRED)
    return has_every_field and places["channels"] == ["channels"]


def _layout(
    shape: tuple[int, ...],
    tx_array: tuple[int, int],
    axes: str | Sequence[str] | None,
    preset: Preset,
    source: Source,
    fields: Mapping[str, np.ndarray],
) -> layouts.Layout:
    if not 1 <= len(shape) <= layouts.MOST_AXES:
        raise InputError(f"channels: found {len(shape)} axes, expected from 1 to {layouts.MOST_AXES}")
    antennas = tx_array[0] * tx_array[1]
    if axes is None:
        if preset.layouts:
            choices = layouts.pattern_layouts(preset.layouts, shape, source.is_matlab)
        else:
            choices = layouts.plain_layouts(shape)
        return layouts.settled_layout(
            choices, shape, antennas, lambda layout: all(readings(*field, layout) for field in fields.items())
        )
    layout = layouts.stated_layout(axes, shape, source.is_matlab)
    if layout.size("antenna") != antennas:
        raise InputError(
            f"tx_array: {tx_array[0]}x{tx_array[1]} is {antennas} antennas, but channels of shape "
            f"{list(shape)} with the axes {layout} have {layout.size('antenna')}; correct tx_array or --axes"
        )
    return layout


def _shaped(
    name: str, values: np.ndarray, layout: layouts.Layout, source: Source, is_read: bool
) -> np.ndarray:
    """The field's first reading, or its values as they are for `Scene` to refuse."""
    first, *others = readings(name, values, layout) or [values]
    invites_transposing = layout.names[0] != "scene" or (source.is_matlab and _is_column(values))
    if (
        is_read
        and others
        and invites_transposing
        and values.ndim == 2
        and not np.array_equal(first, others[0])
    ):
        warnings.warn(
            f"{name}: shape {list(values.shape)} fits {layout.size('scene')} scenes either way round. It is "
            "read with the scenes along its first axis; if that is wrong, transpose it or use --set",
            stacklevel=5,
        )
    return first


def _channel_remarks(channels: np.ndarray, layout: layouts.Layout, preset: Preset) -> list[str]:
    order = f"the {preset.fastest} antenna index runs fastest"
    remarks = [
        f"the channels have shape {list(channels.shape)} and the axes {layout}",
        "they are conjugated: user k receives the file's entries times x"
        if preset.conjugate
        else "they are not conjugated: user k receives the conjugates of the file's entries times x",
        f"{order}, and the {' and '.join(preset.reverse)} order is reversed" if preset.reverse else order,
    ]
    if channels.size and not np.iscomplexobj(channels) and "part" not in layout.names:
        remarks.append("they are real; if an axis holds real and imaginary parts, name it part in --axes")
    return remarks
