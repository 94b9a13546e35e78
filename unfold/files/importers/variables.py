"""What every reader gives: named variables whose shapes are known before their values are read."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.parts import from_compound
from unfold.scene.values import as_array, is_tensor, require_room

NUMBER_KINDS = "biufc"


class Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str  # the type, in the words of the file's format
    read: Callable[[], Any] | None = None  # None unless it holds numbers
    stacked_axes: int = 0  # how many of the last axes run over the elements of a cell or struct array
    is_listed: bool = True  # False for a second name of what is listed already
    joins_users: bool = False  # made of one variable for each user, along the last axis
    remarks: tuple[str, ...] = ()  # what the reader left out or joined


class Source(NamedTuple):
    name: str
    format: str
    variables: dict[str, Variable]

    @property
    def listed(self) -> dict[str, Variable]:
        return {name: variable for name, variable in self.variables.items() if variable.is_listed}

    @property
    def is_matlab(self) -> bool:
        """MATLAB has no scalars or 1-D arrays, and drops trailing axes of length 1."""
        return self.format.startswith(("MAT", "Octave"))


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Report whatever goes wrong inside as bad input in the file `name`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: does not fit in memory; work on fewer scenes at a time") from None
    except Exception as error:  # A damaged file makes the libraries raise errors of every type.
        cause = str(error).partition("\n")[0][:120] or type(error).__name__
        raise InputError(f"{name}: {_known_cause(error) or f'is truncated or damaged ({cause})'}") from None


def _known_cause(error: Exception) -> str:
    """Words for an error that a sound file can give too."""
    text = str(error).lower()
    is_shared = getattr(error, "winerror", None) in (32, 33)  # Windows' sharing and lock violations.
    if is_shared or isinstance(error, BlockingIOError) or "unable to lock" in text:
        return (
            "is locked, since another process holds it open; close it there, or convert a copy. If its "
            "file system has no locks, set HDF5_USE_FILE_LOCKING=FALSE"
        )
    if "already open for write" in text:
        return (
            "is marked as open for writing by another process; close it there. If that process has "
            "crashed, remove the mark with h5clear -s"
        )
    if isinstance(error, FileNotFoundError | NotADirectoryError | PermissionError):
        return f"cannot be read ({error.strerror or error})"
    if "compression method" in text or "password required" in text:
        return f"is packed in a way that Python cannot unpack ({error}); unpack it with a ZIP program"
    return ""


def load(source: Source, names: Iterable[str]) -> dict[str, np.ndarray]:
    """The values of some variables, once their sizes have been found to be within the limit."""
    chosen = {name: source.variables[name] for name in names}
    with reading(source.name):
        readers = {}
        for name, variable in chosen.items():
            if variable.read is None:
                raise InputError(f"{name}: found {variable.kind}, expected an array of numbers")
            require_room(name, variable.shape)
            readers[name] = variable.read
        require_room(", ".join(chosen), (sum(math.prod(variable.shape) for variable in chosen.values()),))
        values = {name: as_array(name, read()) for name, read in readers.items()}
        for name, array in values.items():
            if array.dtype.kind not in NUMBER_KINDS:
                raise InputError(f"{name}: found a sparse matrix or an object, expected an array of numbers")
        return values


def held_variables(name: str, value: Any) -> dict[str, Variable]:
    """The variables of an array or tensor in memory, or of nested dicts of them, named like `outer.inner`."""
    if isinstance(value, Mapping):
        prefix = f"{name}." if name else ""
        members = (held_variables(f"{prefix}{key}", member) for key, member in value.items())
        return {path: variable for member in members for path, variable in member.items()}
    name = name or "array"
    try:
        array = value if is_tensor(value) else from_compound(as_array(name, value))
    except InputError:
        if not isinstance(value, list | tuple):
            raise
        return held_variables(name, dict(enumerate(value)))
    is_numbers = is_tensor(array) or array.dtype.kind in NUMBER_KINDS
    kind = str(array.dtype) if is_numbers else type(value).__name__
    return {name: Variable(tuple(array.shape), kind, (lambda: array) if is_numbers else None)}


def listing(source: Source, most: int = 100) -> str:
    """A table of the variables and their shapes, for a message."""
    rows = [(name, str(list(variable.shape)), variable.kind) for name, variable in source.listed.items()]
    if not rows:
        return f"{source.name} holds no variables"
    shown = rows[:most]
    names, shapes = (max(len(row[column]) for row in shown) for column in (0, 1))
    lines = [f"  {name:{names}}  {shape:{shapes}}  {kind}" for name, shape, kind in shown]
    if len(rows) > most:
        lines.append(f"  and {len(rows) - most} more")
    return "\n".join([f"{source.name} holds:", *lines])
