"""What every kernel is called with."""

from collections import namedtuple
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from unfold.scene.fields import FIELDS, Field, Shape
from unfold.scene.values import read_only

Batch: TypeAlias = Any
SceneArrays = namedtuple("SceneArrays", list(FIELDS))  # type: ignore[misc]
"""A `Batch`: every field of the table. An absent one is an empty array, a grid of 0 × 0, or its neutral."""


def _stand_in(row: Field[Any]) -> Any:
    if row.shape is Shape.GRID:
        return 0, 0
    if row.shape is Shape.SCALAR:
        return row.neutral
    axes = {Shape.DEVIATIONS: 4, Shape.PER_SCENE: 1, Shape.PER_ANTENNA: 1, Shape.PER_STATION: 1}
    dtype = {Shape.DEVIATIONS: complex, Shape.PER_ANTENNA: np.int64}.get(row.shape, float)
    return read_only(np.empty((0,) * axes.get(row.shape, 2), dtype))


ABSENT = {name: _stand_in(row) for name, row in FIELDS.items()}
"""In the table's order, which merging a scene's values into it keeps."""


class Job(NamedTuple):
    """A `Options` in types that Numba takes."""

    reduce: bool
    per_antenna: bool
    reseed: bool
    check_stationarity: bool
    early_stop: bool
    skip_absent: bool
    high_snr: float  # a scene does not end OK if a user with a floor has a higher SNR
    tolerance: float
    max_iterations: int
    start: np.ndarray  # [scenes or 0, antennas, streams]
    left_out: np.ndarray  # [scenes or 0, users]


class Output(NamedTuple):
    """The arrays of a `Solution`, in its order."""

    rates: np.ndarray
    sum_rate: np.ndarray
    crlb: np.ndarray
    objective: np.ndarray
    beamformer: np.ndarray
    iterations: np.ndarray
    residual: np.ndarray
    status: np.ndarray


class Sizes(NamedTuple):
    """All that sets the matrices' shapes and the loops' lengths. A kernel for one shape has it built in."""

    antennas: int
    users: int
    targets: int
    directions: int  # columns of A and its derivatives
    streams: int
    tx_array: tuple[int, int]  # 0 × 0 where positions are given
    rx_array: tuple[int, int]
    receivers: int  # positions, or 0 for a grid
    reduce: bool
    per_antenna: bool


BUILT_IN: Any = None
"""The Sizes and the perceptrons' widths, which each compilation of a kernel for one shape sets for itself."""
