"""Find a scene's fields among a file's variables, and give them the shapes that `Scene` takes."""

from collections.abc import Collection, Mapping

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.axes import Layout, from_parts
from unfold.files.importers.presets import Preset
from unfold.files.importers.variables import Source, listing, load
from unfold.scene import limits
from unfold.scene.fields import FIELDS, Shape, fields_of_shape, missing_fields

PAIRED_FIELDS = ("channels", "reflection", "tx_array", "rx_array")
TARGET_FIELDS = fields_of_shape(Shape.TARGETS, Shape.PER_TARGET)
SCENE_FIELDS = fields_of_shape(Shape.PER_SCENE)
USER_FIELDS = fields_of_shape(Shape.PER_USER)


def locate_fields(
    source: Source, preset: Preset, mapped: Mapping[str, str], given: Collection[str]
) -> dict[str, list[str]]:
    """For each field that is not `given`, the variable that holds it, or the pair of variables."""
    places = {}
    for field in (field for field in FIELDS if field not in given):
        choices = [mapped[field]] if field in mapped else [*preset.variables.get(field, ()), field]
        if names := next(filter(None, (_names(source, field, choice) for choice in choices)), None):
            places[field] = names
        elif field in mapped:
            raise InputError(f"{field}: there is no variable {mapped[field]!r}.\n{listing(source)}")
    if "channels" not in places:
        claimed = {*FIELDS, *(name for names in places.values() for name in names)}
        others = [
            name for name, variable in source.variables.items() if variable.read and name not in claimed
        ]
        if len(others) == 1:
            places["channels"] = others
    if missing := missing_fields([*places, *given]):
        flags = [
            f"  --map {field}=VARIABLE"
            + (f"  or  --set {field}={FIELDS[field].example}" if FIELDS[field].example else "")
            for field in missing
        ]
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


def read_fields(source: Source, places: Mapping[str, list[str]]) -> dict[str, np.ndarray]:
    """Each field's values. A pair is (real, imaginary), or for an array (horizontal, vertical)."""
    values = load(source, [name for names in places.values() for name in names])
    fields = {}
    for field, names in places.items():
        parts = [values[name] for name in names]
        if len(parts) == 1:
            fields[field] = parts[0]
        elif field.endswith("_array"):
            fields[field] = np.concatenate(parts, axis=None)
        else:
            fields[field] = from_parts(field, *parts)
    return fields


def readings(field: str, values: np.ndarray, layout: Layout) -> list[np.ndarray]:
    """The ways in which `values` fit channels of this layout.

    First comes the shape that `Scene` documents. Files also hold its transpose, and one row for each
    entry of one scene axis, such as the batch axis of channels that have subcarriers too.
    """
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
