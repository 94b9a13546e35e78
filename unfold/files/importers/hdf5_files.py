"""HDF5 files, and those of MATLAB (v7.3) and Octave, in which every array's axes are reversed."""

import contextlib
import importlib
import math
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.containers import Members, stacked_members, struct_members
from unfold.files.importers.parts import compound_parts, from_compound
from unfold.files.importers.variables import NUMBER_KINDS, Variable

_FILTERS = {
    4: "SZIP", 307: "BZip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32013: "ZFP",
    32015: "Zstandard", 32026: "Blosc2",
}  # fmt: skip
"""The registered numbers of the usual compression filters that h5py may lack."""


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """Every dataset that the file itself stores, as `group/name`."""
    import h5py

    variables = {}

    def visit(link: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            variables[os.fsdecode(link)] = _variable(path, item, reverse=False)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


def mat73_variables(path: Path) -> dict[str, Variable]:
    """Every variable, with the axes that MATLAB shows."""
    import h5py

    with h5py.File(path, "r") as file:
        return {name[1:]: member for name, member in _matlab_members(path, file).items()}


def is_from_octave(path: Path) -> bool:
    import h5py

    with h5py.File(path, "r") as file:
        return any("OCTAVE_NEW_FORMAT" in item.attrs for _, item in _children(file))


def octave_variables(path: Path) -> dict[str, Variable]:
    """Every variable, with the axes that Octave shows. A dataset still answers to its path, `H/value`."""
    import h5py

    datasets = {name: variable._replace(is_listed=False) for name, variable in hdf5_variables(path).items()}
    with h5py.File(path, "r") as file:
        members = struct_members({name: _octave_members(path, item) for name, item in _children(file)})
    return datasets | {name[1:]: member for name, member in members.items()}


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    """Those that the file itself stores."""
    import h5py

    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield os.fsdecode(name), group[name]


def _matlab_members(path: Path, item: Any) -> Members:
    """A cell is a dataset of references, and so is each field of a struct array."""
    import h5py

    kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return {"": Variable((), "sparse")}
        children = (child for child in _children(item) if not child[0].startswith("#"))
        return struct_members({name: _matlab_members(path, child) for name, child in children})
    variable = _variable(path, item, reverse=True)
    if kind == "char" or "MATLAB_object_decode" in item.attrs:
        return {"": Variable(variable.shape, kind)}
    if item.attrs.get("MATLAB_empty") and variable.read:
        return {"": _empty(item, kind)}
    if h5py.check_ref_dtype(item.dtype) and _is_stored(item):
        elements = [_matlab_members(path, item.file[reference]) for reference in item[()].T.flat]
        return stacked_members(variable.shape, elements)
    return {"": variable._replace(kind=kind) if kind and variable.read else variable}


def _octave_members(path: Path, item: Any) -> Members:
    """Each value is a group of a `type` and a `value`."""
    import h5py

    parts = dict(_children(item)) if isinstance(item, h5py.Group) else {}
    if not {"type", "value"} <= parts.keys() or not _is_stored(parts["type"]):
        return {}
    kind, value = parts["type"][()].decode(), parts["value"]
    if isinstance(value, h5py.Dataset):
        variable = _variable(path, value, reverse=True)
        if "OCTAVE_EMPTY_MATRIX" in item.attrs and variable.read:
            return {"": _empty(value, kind)}
        if "OCTAVE_RANGE_NELEM" in value.attrs and _is_stored(value):
            steps, count = value[()], int(value.attrs["OCTAVE_RANGE_NELEM"])
            return {
                "": Variable(
                    (1, count), kind, lambda: steps["base"] + steps["increment"] * np.r_[:count][None]
                )
            }
        return {"": Variable(variable.shape or (1, 1), kind, None if "string" in kind else variable.read)}
    children = dict(_children(value))
    if kind in ("struct", "scalar struct"):
        return struct_members({name: _octave_members(path, child) for name, child in children.items()})
    if kind != "cell" or not _is_stored(children["dims"]):
        return {"": Variable((), kind)}
    shape = tuple(children.pop("dims")[()].tolist())[::-1]
    by_columns = [children[name] for name in sorted(children, key=lambda name: int(name[1:]))]
    places = np.arange(len(by_columns)).reshape(shape, order="F")
    return stacked_members(shape, [_octave_members(path, by_columns[place]) for place in places.flat])


def _is_stored(dataset: Any) -> bool:
    return not (dataset.external or dataset.is_virtual)


def _empty(dataset: Any, kind: str) -> Variable:
    """An empty array stores its shape as its values."""
    shape = tuple(int(length) for length in dataset[()].ravel()) if dataset.size <= 32 else ()
    return Variable(shape, kind, None if math.prod(shape) else partial(np.zeros, shape))


def _variable(path: Path, dataset: Any, reverse: bool) -> Variable:
    if dataset.shape is None:
        return Variable((), "an empty dataset")
    shape = dataset.shape[::-1] if reverse else dataset.shape
    if not _is_stored(dataset):
        return Variable(shape, "a link to other files (never followed)")
    kind = "complex" if compound_parts(dataset.dtype) else str(dataset.dtype)
    is_numbers = dataset.dtype.kind in NUMBER_KINDS or kind == "complex"
    # A dataset that was reached by a reference has no name at hand, and finding one searches the file.
    return Variable(shape, kind, partial(_read, path, dataset.ref, reverse) if is_numbers else None)


def _read(path: Path, reference: Any, reverse: bool) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        dataset = file[reference]
        if _missing_filters(dataset):
            with contextlib.suppress(ImportError):
                importlib.import_module("hdf5plugin")  # Importing it registers its filters.
        try:
            values = from_compound(dataset[...])
        except OSError:
            if not (missing := _missing_filters(dataset)):
                raise
            raise InputError(
                f"needs the missing HDF5 compression filter {', '.join(missing)}; pip install hdf5plugin, "
                "or save it again with gzip or without compression"
            ) from None
    return values.T if reverse else values


def _missing_filters(dataset: Any) -> list[str]:
    import h5py

    pipeline = dataset.id.get_create_plist()
    numbers = [pipeline.get_filter(place)[0] for place in range(pipeline.get_nfilters())]
    return [
        f"{number} ({_FILTERS[number]})" if number in _FILTERS else str(number)
        for number in numbers
        if not h5py.h5z.filter_avail(number)
    ]
