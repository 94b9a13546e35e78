"""Find a scene's fields among a file's variables, and give them the shapes that `Scene` takes."""

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.axes import Layout
from unfold.files.importers.parts import from_parts, from_polar, named_pairs
from unfold.files.importers.presets import Preset
from unfold.files.importers.variables import Source, listing, load
from unfold.scene import limits
from unfold.scene.fields import FIELDS, SIDES, Shape, fields_of_shape, missing_fields

COMPLEX_FIELDS = tuple(
    name
    for name, row in FIELDS.items()
    if row.shape is Shape.CHANNELS or (row.limits and row.limits.dtype is complex)
)
PAIRED_FIELDS = (*COMPLEX_FIELDS, *fields_of_shape(Shape.GRID))
TARGET_FIELDS = fields_of_shape(Shape.TARGETS, Shape.PER_TARGET)
SCENE_FIELDS = fields_of_shape(Shape.PER_SCENE)
USER_FIELDS = fields_of_shape(Shape.PER_USER)


def locate_fields(
    source: Source, preset: Preset, mapped: Mapping[str, str], given: Mapping[str, object]
) -> dict[str, list[str]]:
    """For each field that is not `given`, the variable that holds it, or the pair of variables.

    A field that is given as None stays absent. A side's grid or positions, once given or mapped, replace
    what the source has for that side.
    """
    present = [field for field, value in given.items() if value is not None]
    replaced = [field for side in SIDES if not {*present, *mapped}.isdisjoint(side) for field in side]
    places = {}
    for field in FIELDS:
        if field not in mapped and (field in given or field in replaced):
            continue
        choices = [mapped[field]] if field in mapped else [*preset.variables.get(field, ()), field]
        if names := next(filter(None, (_names(source, field, choice) for choice in choices)), None):
            places[field] = names
        elif field in mapped:
            raise InputError(f"{field}: there is no variable {mapped[field]!r}.\n{listing(source)}")
    if "channels" not in places:
        claimed = {*FIELDS, *(name for names in places.values() for name in names)}
        others = [name for name, variable in source.listed.items() if variable.read and name not in claimed]
        arrays = [name for name in others if not source.variables[name].stacked_axes]
        if len(arrays) == 1 and math.prod(source.variables[arrays[0]].shape) > 1:
            others = arrays  # A cell beside the only array is no rival to it.
        if len(others) == 1:
            places["channels"] = others
    if missing := missing_fields([*places, *present]):
        flags = [
            f"  --map {field}=VARIABLE"
            + (f"  or  --set {field}={FIELDS[field].example}" if FIELDS[field].example else "")
            for field in missing
        ]
        flags += [f"  ({positions} can stand for {grid})" for grid, positions in SIDES if grid in missing]
        raise InputError(
            "\n".join([f"{', '.join(missing)}: missing. Add, with your own values:", *flags, listing(source)])
        )
    return places


def _names(source: Source, field: str, choice: str) -> list[str]:
    """The variables that `choice` names, if the source has them all."""
    names = [choice] if choice in source.variables else [name.strip(" /") for name in choice.split(",")]
    if len(names) > (2 if field in PAIRED_FIELDS else 1):
        raise InputError(
            f"{field}: found {choice!r}, expected one variable, or two for {', '.join(PAIRED_FIELDS)}"
        )
    return names if all(name in source.variables for name in names) else []


def read_fields(
    source: Source, places: Mapping[str, list[str]], phase_unit: str | None
) -> dict[str, np.ndarray]:
    """Each field's values. A pair is the parts of a complex field, or a grid's (horizontal, vertical)."""
    values = load(source, [name for names in places.values() for name in names])
    fields = {}
    for field, names in places.items():
        parts = [values[name] for name in names]
        if len(parts) == 1:
            fields[field] = parts[0]
        elif field not in COMPLEX_FIELDS:
            fields[field] = np.concatenate(parts, axis=None)
        else:
            fields[field] = _joined(field, names, parts, phase_unit)
        if field != "channels" and source.variables[names[0]].stacked_axes == fields[field].ndim - 1 == 1:
            fields[field] = fields[field].T  # A row for each element, be it a scene, a target or an antenna.
    return fields


def _joined(field: str, names: list[str], parts: list[np.ndarray], phase_unit: str | None) -> np.ndarray:
    """Real and imaginary, unless the names say otherwise, or say nothing and there is a `phase_unit`."""
    pairs = named_pairs([re.split("[./]", name)[-1] for name in names])
    unnamed = (0, 1, phase_unit is not None or "phase" in names[1].lower())
    first, second, is_polar = pairs[0] if pairs else unnamed
    if is_polar:
        return from_polar([names[first], names[second]], parts[first], parts[second], phase_unit)
    return from_parts(field, parts[0], parts[1])


def readings(field: str, values: np.ndarray, layout: Layout) -> list[np.ndarray]:
    """The ways in which `values` fit channels of this layout.

    First comes the shape that `Scene` documents. Files also hold its transpose, and one row for each
    entry of one scene axis, such as the batch axis of channels that have subcarriers too.
    """
    if FIELDS[field].shape is Shape.POSITIONS and values.ndim == 2:
        return [table for table in (values, values.T) if table.shape[1] == 3]
    if field not in (*TARGET_FIELDS, *SCENE_FIELDS, *USER_FIELDS):
        return [values]
    while values.ndim > 2 and len(values) == 1:
        values = values[0]
    if values.ndim > 2:
        return []
    if values.ndim < 2:
        is_row = field in TARGET_FIELDS or "scene" not in layout.names
        values = values.reshape((1, -1) if is_row else (-1, 1))
    if field in TARGET_FIELDS:
        widths: Collection[int] = range(1, limits.TARGETS + 1)
    else:
        widths = (1, layout.size("user")) if field in USER_FIELDS else (1,)
    tables = [table for table in (values, values.T)[: 1 + (values.size > 1)] if table.shape[1] in widths]
    exact = [table for table in tables if len(table) in (1, layout.size("scene"))]
    if not exact or exact[0] is not values:
        exact += [repeated for table in tables for repeated in _along_one_scene_axis(table, layout)]
        if len(exact) > 1:
            return []
    return [table[:, 0] if field in SCENE_FIELDS else table for table in exact]


def _along_one_scene_axis(table: np.ndarray, layout: Layout) -> list[np.ndarray]:
    """`table` [rows, columns] as [scenes, columns], once for each scene axis of `rows` entries."""
    lengths = layout.lengths("scene")
    if len(table) in (1, layout.size("scene")):
        return []
    indices = np.indices(lengths, sparse=True)
    return [
        table[np.broadcast_to(index, lengths).ravel()]
        for index, length in zip(indices, lengths, strict=True)
        if length == len(table)
    ]
