"""The scenes to train on, taken from the user's scene files."""

import numpy as np

from unfold.errors import InputError
from unfold.model.request import checked_streams
from unfold.scene import Scene
from unfold.training.mix import Group


def split_file(scenes: Scene, share: float, size: int, seed: int) -> tuple[list[Group], list[Group]]:
    """Groups of about `size` for training, and others, `share` of the scenes, for validation."""
    if len(scenes) < 2:
        raise InputError("data.file: found 1 scene, expected at least 2, for training and for validation")
    order = np.random.default_rng(seed).permutation(len(scenes))
    held_out = min(max(round(share * len(scenes)), 1), len(scenes) - 1)

    def groups(index: np.ndarray) -> list[Group]:
        pieces = np.array_split(index, max(len(index) // size, 1))
        return [Group("file", scenes[piece], checked_streams(scenes, None)) for piece in pieces]

    return groups(order[held_out:]), groups(order[:held_out])
