"""A digest of the package's own code, so that what a cache holds cannot outlive the code that made it."""

import functools
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


@functools.cache
def source_digest(*places: str) -> str:
    """Of these Python files of the package, and of every one in these folders."""
    digest = hashlib.sha256()
    for place in map(PACKAGE.joinpath, places):
        for path in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
