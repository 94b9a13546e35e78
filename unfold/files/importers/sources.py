"""Tell a file's format from its first bytes, and list its variables."""

import io
import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from unfold.errors import InputError
from unfold.files.importers.csv_files import read_matrix
from unfold.files.importers.hdf5_files import (
    hdf5_variables,
    is_from_octave,
    mat73_variables,
    octave_variables,
)
from unfold.files.importers.matlab_files import HEADER_BYTES, is_mat4, mat4_variables, mat_variables
from unfold.files.importers.numpy_files import npy_variables, npz_variables
from unfold.files.importers.torch_files import torch_variables
from unfold.files.importers.variables import Source, held_variables, reading
from unfold.files.output import FilePath, as_path
from unfold.scene import limits

_BLOCK = 2**20
READERS = {
    "npz": npz_variables,
    "npy": npy_variables,
    "MAT": mat_variables,
    "MAT v4": mat4_variables,
    "MAT v7.3": mat73_variables,
    "Octave HDF5": octave_variables,
    "HDF5": hdf5_variables,
    "PyTorch": torch_variables,
}
FORMATS = (*READERS, "CSV")
TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat")
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
UNREAD_FORMATS = {
    (b"version https://git-lfs", b"version https://hawser"): (
        "a Git LFS pointer in place of the data (run git lfs install and git lfs pull in the repository, or "
        "download the raw file)"
    ),
    (b"/annex/objects/",): "a git-annex pointer in place of the data (run git annex get in the repository)",
    (
        b"<!DOCTYPE html",
        b"<!doctype html",
        b"<html",
    ): "a web page in place of the data (download the raw file)",
    (b"Octave-1-",): "Octave's binary format (save it again with save -v7)",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "a compressed file (unpack it, or in Octave use save -v7)",
    (b"\xd0\xcf\x11\xe0",): "a spreadsheet (save it as CSV)",
    tuple(bytes([0x80, protocol]) for protocol in range(2, 6)): (
        "a pickle or PyTorch's old format, which is never loaded because it can run code (load it yourself "
        "if you trust it, and save the arrays with numpy.savez, or with torch.save and its defaults)"
    ),
}


def open_source(path: FilePath, formats: tuple[str, ...] = FORMATS, expected: str = "") -> Source:
    """The variables of a file in one of `formats`. `expected` describes those for a message."""
    return _source(as_path(path), os.fspath(path), formats, expected, None)


def is_file(origin: Any) -> bool:
    """Whether it is a path, an open file, or a file's bytes."""
    is_open = callable(getattr(origin, "read", None))
    return is_open or isinstance(origin, str | os.PathLike | bytes | bytearray)


@contextmanager
def opened(origin: Any, phase_unit: str | None) -> Iterator[Source]:
    """The variables of what `is_file`. An open file is copied, since a reader opens its file often."""
    if isinstance(origin, str | os.PathLike):
        yield _source(as_path(origin), os.fspath(origin), FORMATS, "", phase_unit)
        return
    stream = io.BytesIO(origin) if isinstance(origin, bytes | bytearray) else origin
    name = stream.name if isinstance(getattr(stream, "name", None), str) else "the open file"
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.txt")  # Without a known signature it is taken as text.
        try:
            _copy(stream, copy)
        except (OSError, ValueError) as error:
            raise InputError(f'{name}: cannot be read ({error}); expected a file opened with "rb"') from None
        yield _source(copy, name, FORMATS, "", phase_unit)


def _copy(stream: Any, path: Path) -> None:
    """From where the stream stands, or from its start if it has just been written or read to its end."""
    block = stream.read(_BLOCK)
    if not block and getattr(stream, "seekable", bool)():
        stream.seek(0)
        block = stream.read(_BLOCK)
    with path.open("wb") as file:
        while block:
            file.write(block.encode() if isinstance(block, str) else block)
            if file.tell() > limits.UNPACKED_BYTES:
                raise ValueError(f"the limit is {limits.UNPACKED_BYTES // 2**30} GiB")
            block = stream.read(_BLOCK)


def _source(file: Path, name: str, formats: tuple[str, ...], expected: str, phase_unit: str | None) -> Source:
    with reading(name):
        found = _format(file)
        if found not in formats:
            found = f"a file of format {found}" if found in FORMATS else found
            raise InputError(f"found {found}, expected {expected or 'one of ' + ', '.join(formats)}")
        if found == "CSV":
            matrix, remarks = read_matrix(file, phase_unit)
            array = held_variables("", matrix)["array"]
            return Source(name, found, {"array": array._replace(remarks=tuple(remarks))})
        return Source(name, found, READERS[found](file))


def _format(path: Path) -> str:
    """One of `FORMATS`, or else words for what the file is."""
    size = path.stat().st_size
    if not path.is_file():
        return "a folder or a device"
    if size == 0:
        return "an empty file"
    with path.open("rb") as file:
        start = file.read(4096 + len(HDF5_SIGNATURE))
    if start.startswith(b"PK\x03\x04") or start.startswith(b"PK\x05\x06"):
        return _archive_format(path)
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if any(start.startswith(HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return (
            "MAT v7.3" if start.startswith(b"MATLAB") else "Octave HDF5" if is_from_octave(path) else "HDF5"
        )
    if start[HEADER_BYTES - 4 : HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MAT"
    if start.startswith(b"MATLAB ") and path.suffix.lower() not in TEXT_SUFFIXES:
        return "a truncated or damaged MAT file"
    if is_mat4(start):
        return "MAT v4"
    for signatures, description in UNREAD_FORMATS.items():
        if start.removeprefix(b"\xef\xbb\xbf").lstrip(b"\r\n").startswith(signatures):
            return description
    if path.suffix.lower() in TEXT_SUFFIXES or start.startswith(b"# Created by Octave"):
        return "CSV"
    return "an unknown kind of file"


def _archive_format(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        entries = archive.namelist()
    if any(entry.endswith("/data.pkl") for entry in entries):
        return "PyTorch"
    if not entries or any(entry.endswith(".npy") for entry in entries):
        return "npz"
    return (
        "a spreadsheet (save it as CSV)" if "xl/workbook.xml" in entries else "a ZIP archive without arrays"
    )
