"""The files whose contents are compiled into a kernel, which name its cache file."""

from unfold.files.source_code import source_digest, sources_changed

SOURCES = ("kernels", "model/constants.py", "scene/fields.py", "scene/limits.py", "scene/solution.py")
"""Numba's cache watches only a kernel's own file. tests/test_layout.py checks that this list is complete."""


def cache_variant(width: int) -> str | None:
    """None once the files differ from those that were imported, since no cached kernel is sure to fit."""
    return None if sources_changed(*SOURCES) else f"{width}_{source_digest(*SOURCES)}"
