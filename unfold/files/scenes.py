"""Scene files: an .npz with an entry for each field of `Scene`."""

import warnings

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.near_misses import near_misses
from unfold.files.importers.sources import open_source
from unfold.files.importers.variables import load
from unfold.files.output import FilePath, as_path, require_writable, warn_of_suffix, whole_file
from unfold.scene.fields import FIELDS
from unfold.scene.scene import Scene, require_scenes


def read_scenes(path: FilePath) -> Scene:
    """The scenes of an .npz file. Other entries are ignored, with a warning if one is nearly a field.

    >>> read_scenes("data/sample.npz").channels.shape
    (100, 16, 4)
    """
    source = open_source(path, ("npz",), "an .npz scene file; `unfold convert` makes one from other files")
    for name, field in near_misses(source.variables).items():
        warnings.warn(f"{path}: {name} is not a field and is ignored; did you mean {field}?", stacklevel=2)
    fields = load(source, [name for name in FIELDS if name in source.variables])
    try:
        return Scene(**fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_scenes(path: FilePath, scenes: Scene) -> None:
    """Write `scenes` as an .npz file under exactly this name.

    >>> from unfold import draw_scenes
    >>> write_scenes("three.npz", draw_scenes(3, seed=0))
    >>> len(read_scenes("three.npz"))
    3
    """
    require_scenes(scenes)
    require_scene_output(path)
    warn_of_suffix(path, "a scene file has no other format")
    with whole_file(path) as file:
        np.savez(file, **scenes.fields())


def require_scene_output(path: FilePath) -> None:
    """Find out before any long work whether a scene file can be written at `path`."""
    if as_path(path).suffix.lower() == ".mat":
        raise InputError(f"{path}: a scene file is an .npz, and only a result can be a .mat")
    require_writable(path)
