"""Output files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from unfold.errors import InputError
from unfold.scene.values import warn

FilePath = str | os.PathLike[str]
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".h5", ".hdf5", ".npy", ".pt", ".pkl", ".parquet")


def as_path(path: object) -> Path:
    """`path`, if it can be the name of a file."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path: found {path!r:.60}, expected the name of a file")
    return Path(path)


def _draft_beside(path: Path) -> Path:
    """A name has at most 255 bytes, and a letter up to four."""
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.part")


def _real_path(path: FilePath) -> Path:
    """Where a link points, so that writing through it keeps the link."""
    return Path(os.path.realpath(as_path(path)))


def _cannot_write(path: FilePath, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror or error})")


def require_writable(path: FilePath) -> None:
    """Find out now, before any long work, whether `path` can be written. Changes nothing."""
    try:
        target = _real_path(path)
        if str(path).endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
            raise InputError(f"{path}: is a folder or a device, expected the name of a file")
        if not target.parent.is_dir():
            raise InputError(f"{path}: cannot be written, the folder {Path(path).parent} does not exist")
        draft = _draft_beside(target)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise _cannot_write(path, error) from None


def warn_of_suffix(path: FilePath, formats: str) -> None:
    """Warn if an .npz is about to be written under a name that promises another format."""
    if (suffix := as_path(path).suffix.lower()) in _OTHER_FORMATS:
        warn(f"{path}: is written as an .npz, though its name ends in {suffix}; {formats}")


def require_not_an_input(path: FilePath, *inputs: FilePath | None) -> None:
    """Refuse an output that would replace a file of another kind that the command reads."""
    for source in inputs:
        if (
            source is not None
            and Path(source).exists()
            and Path(path).exists()
            and Path(path).samefile(source)
        ):
            raise InputError(
                f"{path}: is also an input and would be lost, expected another name for the output"
            )


def make_folder(path: FilePath) -> Path:
    """Create a folder for outputs if it is missing, and check that it can be written."""
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft = _draft_beside(folder / "probe")
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise _cannot_write(path, error) from None
    return folder


@contextmanager
def whole_file(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` once the block ends without an error."""
    require_writable(path)
    target = _real_path(path)
    draft = _draft_beside(target)
    try:
        with draft.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        draft.unlink(missing_ok=True)
