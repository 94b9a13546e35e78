"""A digest of the package's own code, so that what a cache holds cannot outlive the code that made it.

The files are read when unfold is imported, before its other modules. A process keeps running that code when
the package is upgraded or edited under it, except for the modules that it first imports afterwards. What it
computes then belongs to neither version, so it must not be stored: `sources_changed` tells.
"""

import functools
import hashlib
import os
from contextlib import suppress
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def _read(place: str) -> dict[str, bytes]:
    """The hash of this Python file of the package, or of every one in this folder, by relative path."""
    names, hashes = [place], {}
    for name in names:
        with suppress(OSError):  # An upgrade may be removing it.
            if name.endswith(".py"):
                hashes[name] = hashlib.sha256(PACKAGE.joinpath(name).read_bytes()).digest()
            elif "." not in name and not name.endswith("__pycache__"):
                names += [f"{name}/{entry}".lstrip("/") for entry in os.listdir(PACKAGE / name)]  # noqa: PTH208
    return hashes


_AT_IMPORT = _read("")


def _at_import(place: str) -> dict[str, bytes]:
    return {name: value for name, value in _AT_IMPORT.items() if f"{name}/".startswith(f"{place}/")}


@functools.cache
def source_digest(*places: str) -> str:
    """Of these Python files of the package, and of every one in these folders, as they were at import."""
    files = [sorted(_at_import(place).items()) for place in places]
    return hashlib.sha256(repr(files).encode()).hexdigest()[:12]


def sources_changed(*places: str) -> bool:
    """Whether any of them has been edited, added or removed since then."""
    return any(_read(place) != _at_import(place) for place in places)
