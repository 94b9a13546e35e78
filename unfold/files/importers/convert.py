"""Scenes from channels in another tool's file, axis order and conventions."""

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError, one_of, whole_number
from unfold.files.importers.axes import NAMES, Layout, axis_names, in_their_order
from unfold.files.importers.channels import Channels, Reading, read_channels
from unfold.files.importers.cross_sections import CROSS_SECTIONS, is_cross_sections, with_cross_sections
from unfold.files.importers.doubts import doubts, name_doubts
from unfold.files.importers.fields import (
    COMPLEX_FIELDS,
    TARGET_FIELDS,
    USER_FIELDS,
    locate_fields,
    read_fields,
    readings,
)
from unfold.files.importers.layout import antenna_order
from unfold.files.importers.memory import memory_source
from unfold.files.importers.near_misses import near_misses
from unfold.files.importers.parts import PHASE_UNITS
from unfold.files.importers.paths import DELAYS
from unfold.files.importers.presets import Preset, chosen_preset
from unfold.files.importers.sources import is_file, opened
from unfold.files.importers.variables import Source
from unfold.scene import Scene
from unfold.scene.band import subcarrier_offsets
from unfold.scene.checks import checked_layout, from_text
from unfold.scene.fields import (
    DEFAULTS,
    FIELDS,
    REQUIRED,
    Shape,
    fields_of_shape,
    missing_fields,
    require_fields,
)
from unfold.scene.values import as_array, warn


class Options(NamedTuple):
    """The arguments of `convert` that are not fields."""

    preset: str | None
    variables: Mapping[str, str]
    axes: str | Sequence[str] | None
    conjugate: bool | None
    fastest: str | None
    phase_unit: str | None
    group: int | None
    subcarriers: Any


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
    group: int | None = None,
    subcarriers: str | tuple[int, float] | None = None,
    **fields: Any,
) -> Scene:
    """Scenes from your own channels, as `unfold convert` makes them.

    Whatever was left out, joined or assumed without being asked for is reported as a warning. The axes
    and conventions that were applied go to the logger "unfold", at the level INFO.

    source: a MAT, .npz, .npy, HDF5, .pt or CSV file, as a path or opened; or an array, a tensor, a data
        frame, or a dict of them; or a simulator's pair of path coefficients and delays.
    preset (--from): "paper", "sionna", "deepmimo" or "quadriga".
    variables (--map): for a field, the variable that holds it. One with the field's name needs no entry.
        "H_re,H_im" joins two parts, and "h1+h2" joins users. The key "delays" names the paths' delays.
    axes (--axes): the channels' axes, such as "scene,user,antenna,subcarrier". Needed unless the sizes
        settle them.
    conjugate (--conjugate): the source holds h_kᴴ, so that user k receives its entries times x. By default
        as the preset says, or else False.
    fastest (--fastest): the antenna index that runs fastest, "vertical" or "horizontal". By default the
        preset's, or else vertical.
    phase_unit (--phase-unit): "deg" or "rad", for channels that are stored as magnitude and phase.
    group (--group): so many neighbouring subcarriers become one scene with `channel_deviations`, as in
        `group_subcarriers`. The group counts fastest. By default each subcarrier is a scene.
    subcarriers (--subcarriers): for paths, the count and spacing of the subcarriers, such as "272x360kHz",
        centred on the carrier. By default there is one, at the carrier.
    fields (--set): any field of `Scene` but the channels, as a value or as text such as "20dBm". None leaves
        out an optional field that the source has. `reflection` may also be each target's cross-section and
        range, as in "10dBsm@150m,-10dBsm@80m".

    >>> convert(
    ...     np.ones((100, 3, 8), complex), axes="scene,user,antenna", conjugate=True, tx_positions="4x2@7mm",
    ...     rx_positions="4x4@5mm", wavelength="28GHz", azimuth="20deg", zenith="90deg", reflection=0.1,
    ...     power="20dBm", comm_noise="0dBm", radar_noise="0dBm", snapshots=64, min_sinr="10dB")
    Scene(100 scenes, tx_positions=[8, 3], rx_positions=[16, 3], users=3, targets=1)
    """
    options = Options(preset, variables or {}, axes, conjugate, fastest, phase_unit, group, subcarriers)
    result = conversion(source, options, fields)
    for convention in result.conventions:
        logging.getLogger("unfold").info("convert: %s", convention)
    if result.remarks:
        warnings.warn(f"convert: {'; '.join(result.remarks)}", stacklevel=2)
    return result.scenes


def conversion(origin: Any, options: Options, settings: Mapping[str, Any]) -> Conversion:
    """What `convert` returns, with an account of it."""
    preset = chosen_preset(options.preset, options.conjugate, options.fastest)
    if options.phase_unit is not None:
        one_of("phase_unit", options.phase_unit, PHASE_UNITS)
    given = _given_fields(settings, options, preset)
    with _source(origin, options, preset) as source:
        source, places, remarks = locate_fields(source, preset, options.variables, given)
        remarks += [
            *_unused_variables(source, places, given),
            *name_doubts(source, places, options.phase_unit),
        ]
        fields = {name: values for name, values in given.items() if values is not None}
        fields |= read_fields(source, places, options.phase_unit)
        if options.preset == "paper":  # Its targets are columns, even when there are as many as scenes.
            saved = [field for field in TARGET_FIELDS if field in places and field not in options.variables]
            fields |= {field: fields[field].ravel() for field in saved if _is_column(fields[field])}
        is_ours = options.preset is None and _is_scene_file(source, places)
        order, order_in_words = _antenna_order(
            fields, preset, options, _is_panel(settings.get("tx_positions"))
        )
        reading = Reading(
            preset,
            NAMES[-fields["channels"].ndim :] if options.axes is None and is_ours else options.axes,
            options.phase_unit,
            order,
            None if options.group is None else whole_number("group", options.group, 1),
            None if options.subcarriers is None else subcarrier_offsets(options.subcarriers),
            is_ours,
        )
        channels = read_channels(source, places, fields, reading)
    _require_a_phase(options.phase_unit, source, places, channels.stored)

    scenes = _scenes(channels, fields, settings, order, source, () if is_ours else tuple(places))
    if is_cross_sections(typed := settings.get("reflection")):
        scenes = with_cross_sections(scenes, str(typed))
    remarks += [*channels.remarks, *doubts(scenes, places)]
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
    origins |= {"channel_deviations": "--group"} if options.group else {}
    return Conversion(
        scenes,
        {field: origins[field] for field in scenes.fields()},
        remarks,
        [*channels.conventions, order_in_words],
    )


def _scenes(
    channels: Channels,
    fields: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    order: np.ndarray | None,
    source: Source,
    foreign: Sequence[str],
) -> Scene:
    """foreign: the fields that were read from a file of another tool."""
    layout = channels.scenes
    shaped = {
        name: values
        if _is_for_scene(name, values, settings.get(name), layout)
        else _shaped(name, values, layout, source, name in foreign)
        for name, values in fields.items()
    }
    scenes = Scene(**shaped | channels.fields)
    # Stations of one antenna with equal shares are the same in any order.
    is_symmetric = scenes.station_shares is None and str(settings.get("stations")).lower() == "each"
    if order is None or scenes.stations is None or is_symmetric:
        return scenes
    return scenes.replace(stations=scenes.stations[order])


def _given_fields(settings: Mapping[str, Any], options: Options, preset: Preset) -> dict[str, Any]:
    mapped = options.variables
    if not isinstance(mapped, Mapping) or not all(isinstance(name, str) for name in mapped.values()):
        raise InputError("variables: expected a dict of names such as {'channels': 'H'}")
    require_fields([*settings, *(name for name in mapped if name != DELAYS)])
    if "channels" in settings:
        raise InputError("channels: cannot be set, they come from the source; use --map channels=VARIABLE")
    if twice := [name for name in settings if name in mapped]:
        raise InputError(f"{', '.join(twice)}: found in both --map and --set, expected in one of them")
    given: dict[str, Any] = dict.fromkeys(settings)
    for name, value in settings.items():
        if name == "reflection" and is_cross_sections(value):  # Stand-ins, until the arrays are known.
            given[name] = np.ones(CROSS_SECTIONS.parse(name, value).shape[1])
        elif value is not None:
            given[name] = as_array(name, from_text(name, value))
        if name in fields_of_shape(Shape.POSITIONS) and _is_sionna_points(value):
            given[name] = given[name].T
    if _is_panel(settings.get("tx_positions")):
        descending = preset.descending if options.preset else ()
        given["tx_positions"] = in_their_order(given["tx_positions"], preset.fastest, descending)
    return given


def _is_sionna_points(positions: Any) -> bool:
    """Sionna RT's points are columns. A data frame may have a column z too."""
    return hasattr(positions, "z") and not hasattr(positions, "columns")


def _is_panel(positions: Any) -> bool:
    """Whether they are text such as 8x4@5mm, which leaves the order of the antennas open."""
    return isinstance(positions, str) and "@" in positions


def _is_in_another_order(positions: np.ndarray, preset: Preset) -> bool:
    """Whether a panel's antennas count upward and then toward +y, though the tool's do not."""
    ours = in_their_order(positions, "vertical", ())
    theirs = in_their_order(positions, preset.fastest, preset.descending)
    return (
        not np.ptp(positions[:, 0]) and np.array_equal(positions, ours) and not np.array_equal(ours, theirs)
    )


@contextmanager
def _source(origin: Any, options: Options, preset: Preset) -> Iterator[Source]:
    if is_file(origin):
        with opened(origin, options.phase_unit) as source:
            yield source
    else:
        names_parts = options.axes is not None and "part" in ",".join(axis_names(options.axes))
        yield memory_source(origin, preset, options.phase_unit, names_parts)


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


def _require_a_phase(
    phase_unit: str | None, source: Source, places: Mapping[str, list[str]], layout: Layout
) -> None:
    has_pair = any(len(places.get(field, ())) == 2 for field in COMPLEX_FIELDS)
    was_joined = any("magnitude and phase" in one for one in source.variables[places["channels"][0]].remarks)
    if phase_unit is not None and not (has_pair or was_joined or "part" in layout.names):
        raise InputError(
            "--phase-unit: found no phase; name its axis part in --axes, "
            "or use --map channels=MAGNITUDE,PHASE"
        )


def _antenna_order(
    fields: Mapping[str, np.ndarray], preset: Preset, options: Options, is_panel: bool
) -> tuple[np.ndarray | None, str]:
    """The file's antennas in the scenes' order, or None if they keep theirs; and that order in words."""
    order = f"the {preset.fastest} antenna index runs fastest"
    if "tx_positions" in fields:
        if is_panel:
            return None, f"the antennas keep their order, and tx_positions follow it: {order}"
        if options.fastest is not None:
            raise InputError(
                "--fastest: has no meaning here, since row n of tx_positions is antenna n; put the rows in "
                "the order of your antennas, or give the panel as text such as 8x4@5mm"
            )
        return None, "the antennas keep their order: antenna n is at row n of tx_positions"
    if preset.reverse:
        order += f", and the {' and '.join(preset.reverse)} order is reversed"
    return antenna_order(checked_layout("tx_array", fields["tx_array"]), preset), order


def _is_for_scene(name: str, values: np.ndarray, setting: Any, layout: Layout) -> bool:
    """Whether only `Scene` may judge it: a typed list is per user, and a vector may be ambiguous."""
    is_ambiguous = values.shape == (layout.size("scene"),) == (layout.size("user"),)
    return name in USER_FIELDS and (is_ambiguous or (isinstance(setting, str) and name not in REQUIRED))


def _shaped(name: str, values: np.ndarray, layout: Layout, source: Source, is_foreign: bool) -> np.ndarray:
    """The field's first reading, or its values as they are for `Scene` to refuse."""
    first, *others = readings(name, values, layout) or [values]
    if not (is_foreign and others and values.ndim == 2) or np.array_equal(first, others[0]):
        return first
    if FIELDS[name].shape is Shape.POSITIONS:
        doubt = "fits 3 antennas either way round. It is read with an antenna in each row"
    elif layout.names[0] not in ("scene", "subcarrier") or (source.is_matlab and _is_column(values)):
        doubt = f"fits {layout.size('scene')} scenes either way round. "
        doubt += "It is read with the scenes along its first axis"
    else:
        return first
    warn(f"{name}: shape {list(values.shape)} {doubt}; if that is wrong, transpose it or use --set")
    return first
