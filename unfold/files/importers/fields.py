"""Find a scene's fields among a file's variables, and give them the shapes that `Scene` takes."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.axes import Layout
from unfold.files.importers.containers import stacked_members
from unfold.files.importers.names import is_named_as_channels, leaf
from unfold.files.importers.parts import from_parts, from_polar, named_pairs
from unfold.files.importers.presets import Preset
from unfold.files.importers.variables import Source, Variable, listing, load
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
_TEXT = ("char", "str", "string", "sq_string")


def locate_fields(
    source: Source, preset: Preset, mapped: Mapping[str, str], given: Mapping[str, object]
) -> tuple[Source, dict[str, list[str]], list[str]]:
    """For each field that is not `given`, the variable that holds it, or the pair of variables.

    A field that is given as None stays absent. A side's grid or positions, once given or mapped, replace
    what the source has for that side. Also returns the source with the variables that `+` joins, and
    remarks on those that are used.
    """
    source = source._replace(variables=source.variables | _joined_users(source, mapped))
    present = [field for field, value in given.items() if value is not None]
    replaced = [field for side in SIDES if not {*present, *mapped}.isdisjoint(side) for field in side]
    places: dict[str, list[str]] = {}
    remarks: list[str] = []
    for field in dict.fromkeys([*FIELDS, *mapped]):
        if field not in mapped and (field in given or field in replaced):
            continue
        choices = [mapped[field]] if field in mapped else [*preset.variables.get(field, ()), field]
        if names := next(filter(None, (_names(source, field, choice) for choice in choices)), None):
            places[field] = names
        elif field in mapped:
            raise InputError(f"{field}: there is no variable {mapped[field]!r}.\n{listing(source)}")
    if "channels" not in places:
        claimed = {*FIELDS, *(name for names in places.values() for name in names)}
        others = {name: variable for name, variable in source.listed.items() if name not in claimed}
        names, remarks = _only_array(others)
        if names := names or _usual_variables(others, preset):
            places["channels"] = names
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
    for name in (name for names in places.values() for name in names):
        remarks += [f"{name}: " * (name != "array") + remark for remark in source.variables[name].remarks]
    return source, places, remarks


def _only_array(variables: Mapping[str, Variable]) -> tuple[list[str], list[str]]:
    """The one variable that can hold the channels, if there is one, and a remark on those passed over.

    A cell, or something that cannot be read, beside the only plain array is judged by its name.
    """
    readable = [name for name, variable in variables.items() if variable.read]
    arrays = [name for name in readable if not variables[name].stacked_axes]
    chosen = arrays if len(arrays) == 1 and math.prod(variables[arrays[0]].shape) > 1 else readable
    if len(chosen) != 1:
        return [], []
    others = {name: variable for name, variable in variables.items() if name != chosen[0]}
    named = [name for name, other in others.items() if is_named_as_channels(name) and other.kind not in _TEXT]
    if named and not is_named_as_channels(chosen[0]):
        return [], []
    rivals = [
        name
        for name, other in others.items()
        if name in named or (other.read and math.prod(other.shape[: -other.stacked_axes]) > 1)
    ]
    return chosen, [
        f"the channels are taken from {chosen[0]}; if they are in {name}, use --map channels={name}"
        for name in rivals[:1]
    ]


def _usual_variables(variables: Collection[str], preset: Preset) -> list[str]:
    """Those with the first of the tool's usual names that the source has, if it has that only once."""
    for usual in preset.usual_names:
        found = [
            [name for name in variables if f".{name}".replace("/", ".").endswith(f".{ending}")]
            for ending in usual.split(",")
        ]
        if all(found):
            return [names[0] for names in found] if all(len(names) == 1 for names in found) else []
    return []


def _joined_users(source: Source, mapped: Mapping[str, str]) -> dict[str, Variable]:
    """For each name such as h1+h2+h3 in `mapped`, a variable with those along its last axis."""
    made = {}
    for field, choice in mapped.items():
        for name in (part.strip(" /") for part in choice.split(",") if choice not in source.variables):
            terms = [term.strip(" /") for term in name.split("+")]
            if name in source.variables or len(terms) == 1:
                continue
            if missing := [term for term in terms if term not in source.variables]:
                raise InputError(f"{field}: there is no variable {missing[0]!r}.\n{listing(source)}")
            stack = stacked_members((1, len(terms)), [{"": source.variables[term]} for term in terms])[""]
            remarks = tuple(remark for term in terms for remark in source.variables[term].remarks)
            made[name] = stack._replace(is_listed=False, joins_users=True, remarks=remarks)
    return made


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
    places = {field: names for field, names in places.items() if field in FIELDS}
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
        variable = source.variables[names[0]]
        is_table = variable.stacked_axes == fields[field].ndim - 1 == 1
        if is_table and field != "channels" and not variable.joins_users:
            fields[field] = fields[field].T  # A row for each element, be it a scene, a target or an antenna.
    return fields


def _joined(field: str, names: list[str], parts: list[np.ndarray], phase_unit: str | None) -> np.ndarray:
    """Real and imaginary, unless the names say otherwise, or say nothing and there is a `phase_unit`."""
    pairs = named_pairs([leaf(name) for name in names])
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
        is_row = field in TARGET_FIELDS or not layout.lengths("scene")
        values = values.reshape((1, -1) if is_row else (-1, 1))
    if field in TARGET_FIELDS:
        widths: Collection[int] = range(1, limits.TARGETS + 1)
    else:
        widths = (1, layout.size("user")) if field in USER_FIELDS else (1,)
    tables = [table for table in (values, values.T)[: 1 + (values.size > 1)] if table.shape[1] in widths]
    exact = [table for table in tables if len(table) in (1, layout.size("scene"))]
    if not exact or exact[0] is not values:
        exact += [repeated for table in tables for repeated in _along_one_scene_axis(table, layout)]
        # A square table fits one axis either way round, and is then taken as it stands.
        if len(exact) > 1 + (values.shape[0] == values.shape[1]):
            return []
    return [table[:, 0] if field in SCENE_FIELDS else table for table in exact]


def _along_one_scene_axis(table: np.ndarray, layout: Layout) -> list[np.ndarray]:
    """`table` [rows, columns] as [scenes, columns], once for each scene axis of `rows` entries."""
    lengths = layout.lengths("scene")
    # No field follows the groups, which come last and did not exist when the file was written.
    followed = len(lengths) - ("group" in layout.names)
    if len(table) in (1, layout.size("scene")):
        return []
    indices = np.indices(lengths, sparse=True)
    return [
        table[np.broadcast_to(index, lengths).ravel()]
        for index, length in zip(indices[:followed], lengths, strict=False)
        if length == len(table)
    ]
