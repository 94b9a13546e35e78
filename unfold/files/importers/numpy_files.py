"""NumPy's .npy and .npz. Entries that hold Python objects are listed, and never unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from unfold.files.importers.parts import compound_parts, from_compound
from unfold.files.importers.variables import NUMBER_KINDS, Variable


def npy_variables(path: Path) -> dict[str, Variable]:
    """The file's one array."""
    with path.open("rb") as file:
        return {"array": _variable(file, path.stat().st_size, partial(np.load, path, allow_pickle=False))}


def npz_variables(path: Path) -> dict[str, Variable]:
    """Every array of the archive."""
    variables = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if entry.filename.endswith(".npy"):
                with archive.open(entry) as file:
                    variable = _variable(file, entry.file_size, partial(_read_entry, path, entry.filename))
                variables[entry.filename.removesuffix(".npy")] = variable
    return variables


def _variable(file: IO[bytes], size: int, read: Callable[[], np.ndarray]) -> Variable:
    """What the header of an .npy stream of `size` bytes declares."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.kind not in NUMBER_KINDS and not compound_parts(dtype):
        return Variable(shape, "pickled objects (never loaded)" if dtype.hasobject else str(dtype))
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise ValueError(f"an array of shape {list(shape)} has only {size} bytes")
    return Variable(shape, str(dtype), lambda: from_compound(read()))


def _read_entry(path: Path, entry: str) -> np.ndarray:
    with zipfile.ZipFile(path) as archive, archive.open(entry) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
