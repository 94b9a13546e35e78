"""MAT files of versions 4 to 7, through SciPy. A struct's members are named like `outer.inner`.

After its header, a file of version 5 or 7 is a sequence of elements: a type and a size, then that many bytes.
"""

import io
import re
import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from unfold.files.importers.containers import Members, stacked_members, struct_members
from unfold.files.importers.variables import NUMBER_KINDS, Variable
from unfold.scene.values import as_array, is_tensor

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
NUMBER_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class Element(NamedTuple):
    type: int
    start: int  # of its tag
    end: int
    order: str  # of the file's bytes, as `struct` writes it


def mat_variables(path: Path) -> dict[str, Variable]:
    """Every variable, with the axes that MATLAB shows.

    They are listed one by one, so that a variable that SciPy cannot read hides no other, and a file
    that was cut short does not pass for one with fewer variables.
    """
    from scipy.io import whosmat

    variables: dict[str, Variable] = {}
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        for element in _elements(
            file, HEADER_BYTES, path.stat().st_size, "<" if header.endswith(b"IM") else ">"
        ):
            file.seek(element.start)
            try:
                [(name, shape, kind)] = whosmat(
                    io.BytesIO(header + file.read(min(element.end - element.start, 4096)))
                )
            except TypeError:
                if element.type in (
                    MATRIX,
                    COMPRESSED,
                ):  # SciPy cannot list objects such as a string or a table.
                    continue
                raise
            read = partial(_read, path, element, name)
            if kind in ("struct", "cell"):
                # The arrays are not kept, so that only one container is in memory at a time.
                for inner, member in _container_members(read, shape, kind).items():
                    reader = partial(_read_member, read, inner) if member.read else None
                    variables[name + inner] = member._replace(read=reader)
            elif not name.startswith("__"):
                variables[name] = Variable(shape, kind, read if kind in NUMBER_CLASSES else None)
    return variables


def is_mat4(start: bytes) -> bool:
    """Whether a file begins as version 4 does: a type, two lengths, whether it is complex, and a name."""
    for order, machine in (("<", 0), (">", 1)) if len(start) > 20 else ():
        kind, _, _, is_complex, letters = struct.unpack_from(f"{order}5I", start)
        is_type = re.fullmatch(f"{machine}0[0-5][0-2]", f"{kind:04}")
        if is_type and is_complex <= 1 and re.fullmatch(rb"\w+\0", start[20 : 20 + letters]):
            return True
    return False


def mat4_variables(path: Path) -> dict[str, Variable]:
    """Every matrix of a version 4 file."""
    from scipy.io import whosmat

    with path.open("rb") as file:
        found = whosmat(file)
        if (missing := file.tell() - path.stat().st_size) > 0:
            raise ValueError(f"{missing} bytes are missing")
    return {
        name: Variable(shape, kind, partial(_read, path, None, name) if kind in NUMBER_CLASSES else None)
        for name, shape, kind in found
    }


def _elements(file: BinaryIO, start: int, end: int, order: str) -> Iterator[Element]:
    while start < end:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind >> 16:  # Up to four bytes fit inside the tag.
            kind, size = kind & 0xFFFF, 0
        if start + 8 + size > end:
            raise ValueError(f"{start + 8 + size - end} bytes are missing")
        yield Element(kind, start, start + 8 + size, order)
        start += 8 + size + (0 if kind == COMPRESSED else -size % 8)


def _check_types(file: BinaryIO, matrix: Element) -> None:
    """SciPy trusts the types inside a matrix, and a damaged one would crash the interpreter."""
    parts = list(_elements(file, matrix.start + 8, matrix.end, matrix.order))
    if not parts:
        return
    file.seek(parts[0].start + 8)
    [flags] = struct.unpack(f"{matrix.order}I", file.read(4))
    holds_numbers, is_complex = 6 <= flags & 0xFF <= 15, bool(flags & 0x800)
    if holds_numbers and len(parts) != 4 + is_complex:  # flags, shape, name, real and imaginary parts
        raise ValueError("a matrix lacks a part")
    for part in parts:
        if part.type == MATRIX and not holds_numbers:
            _check_types(file, part)
        elif part.type not in PLAIN_TYPES:
            raise ValueError(f"unknown data type {part.type}")


def _container_members(read: Callable[[], Any], shape: tuple[int, ...], kind: str) -> Members:
    try:
        return loaded_members(read())
    except (TypeError, ValueError, NotImplementedError) as error:  # Such as a cell that holds a table.
        return {"": Variable(shape, f"a {kind} that cannot be read ({str(error)[:60]})")}


def loaded_members(value: Any) -> Members:
    """The arrays inside what SciPy has loaded, with any of `loadmat`'s options."""
    if hasattr(value, "_fieldnames"):
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, dict):
        return struct_members({name: loaded_members(member) for name, member in value.items()})
    if isinstance(value, list) and not all(np.isscalar(one) for one in value):
        return stacked_members((1, len(value)), [loaded_members(one) for one in value])
    if np.isscalar(value) or isinstance(value, list) or is_tensor(value):
        value = as_array("the source", value)
    if type(value) is not np.ndarray:
        return {"": Variable(np.shape(value), "a sparse matrix or an object")}
    if value.dtype.kind in NUMBER_KINDS:
        return {"": Variable(value.shape, str(value.dtype), lambda: value)}
    if names := value.dtype.names:
        elements = [struct_members({name: loaded_members(one[name]) for name in names}) for one in value.flat]
        return stacked_members(value.shape, elements)
    if value.dtype.kind == "O":
        return stacked_members(value.shape, [loaded_members(one) for one in value.flat])
    return {"": Variable(value.shape, "char")}


def _read_member(read: Callable[[], Any], inner: str) -> Any:
    member = loaded_members(read())[inner]
    return member.read and member.read()


def _read(path: Path, element: Element | None, name: str) -> Any:
    from scipy.io import loadmat

    with path.open("rb") as file:
        if element and element.type == MATRIX:
            _check_types(file, element)
        return loadmat(file, variable_names=[name])[name]
