"""The scenes to train or validate on, taken from the user's scene files."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.scenes import read_scenes
from unfold.model.options import checked_streams
from unfold.model.sensing_cost import AutogradCost, Metric, cost_of, with_metric
from unfold.nn.problem import as_stated
from unfold.training.mix import Group
from unfold.training.settings import naming


def read_file(data: Mapping[str, Any], name: str, metric: Metric | None = None) -> Group:
    """All scenes of the file `data[name]`, with the power limit and the streams that `data` asks for."""
    with naming(f"data.{name}"):
        scenes = with_metric(read_scenes(data[name])[:], metric)
        as_stated(scenes, "total")
    try:
        as_stated(scenes, data["power_limit"])
        return Group("file", scenes, checked_streams(scenes, data["sensing_streams"]), data["power_limit"])
    except InputError as error:
        raise InputError(f"data.{error}") from None


def split_scenes(count: int, share: float, block: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Shuffled indices for training, and others, about `share` of them, for validation.

    Each run of `block` consecutive scenes stays on one side.
    """
    if count < 2:
        raise InputError("data.file: found 1 scene, expected at least 2, for training and for validation")
    if (blocks := math.ceil(count / block)) < 2:
        raise InputError(f"data.split_block: found {block}, expected less than the file's {count} scenes")
    random = np.random.default_rng(seed)
    order, held_out = random.permutation(blocks), min(max(round(share * blocks), 1), blocks - 1)

    def scenes_of(chosen: np.ndarray) -> np.ndarray:
        index = (block * chosen[:, None] + np.arange(block)).ravel()
        # Shuffled once more, or a batch would hold the subcarriers of one channel.
        return index if block == 1 else random.permutation(index[index < count])

    return scenes_of(order[held_out:]), scenes_of(order[:held_out])


def in_groups(whole: Group, index: np.ndarray, size: int, metric: Metric | None = None) -> list[Group]:
    """The scenes at `index`, in groups of about `size`.

    A metric in PyTorch is called with each group, or every step would compute its cost for the whole file.
    """
    pieces = np.array_split(index, max(len(index) // size, 1))
    metric = metric if isinstance(cost_of(whole.scenes), AutogradCost) else None
    return [replace(whole, scenes=with_metric(whole.scenes[piece], metric)) for piece in pieces]
