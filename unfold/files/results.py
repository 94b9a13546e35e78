"""Result files: the fields of `Solution`, the SINRs and the bounds, as .npz or .mat; or a CSV table."""

import csv
import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.sources import open_source
from unfold.files.importers.variables import listing, load
from unfold.files.output import FilePath, as_path, warn_of_suffix, whole_file
from unfold.scene import limits
from unfold.scene.solution import Solution, Status
from unfold.scene.values import as_numbers


def write_solution(
    path: FilePath, solution: Solution, bounds: Mapping[str, np.ndarray] | None = None
) -> None:
    """Write `solution` under exactly this name. In a .mat, a vector is a column.

    bounds: each goes under its name followed by `_bound`. A .csv holds neither them nor the beamformers.
    """
    if is_table(path):
        with whole_file(path) as file:
            file.write(_table(solution).encode())
        return
    warn_of_suffix(path, "a result is an .npz, a .mat or a .csv")
    entries: dict[str, Any] = vars(solution) | {"sinr": solution.sinr}
    entries |= {f"{name}_bound": values for name, values in (bounds or {}).items()}
    require_result_fits(path, solution.beamformer.shape)
    with whole_file(path) as file:
        if _is_mat(path):
            from scipy.io import savemat

            savemat(file, entries, oned_as="column")
        else:
            np.savez(file, **entries)


def is_table(path: FilePath) -> bool:
    """Whether a result of this name is a table, without the beamformers."""
    return as_path(path).suffix.lower() == ".csv"


def _table(solution: Solution) -> str:
    """A row for each scene, at full precision. A user who gets nothing has an SINR of -inf dB."""
    names = ("iterations", "objective", "sum_rate", "crlb", "sensing_cost")
    columns = [np.atleast_1d(getattr(solution, name)).tolist() for name in names]
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(np.atleast_2d(solution.sinr))
    statuses = [Status(value).name for value in np.atleast_1d(solution.status)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["scene", "status", *names, *(f"sinr_db_{user}" for user in range(decibels.shape[1]))])
    writer.writerows(zip(range(len(statuses)), statuses, *columns, *decibels.T.tolist(), strict=True))
    return text.getvalue()


def require_result_fits(path: FilePath, shape: tuple[int, ...]) -> None:
    """Refuse a .mat for a beamformer of this shape if the format cannot hold it."""
    if _is_mat(path) and (size := 16 * math.prod(shape)) > limits.MAT_RESULT_BYTES:
        raise InputError(
            f"{path}: the beamformer needs {size / 2**30:.1f} GiB, the limit of a .mat is "
            f"{limits.MAT_RESULT_BYTES / 2**30:.0f} GiB; write an .npz, or work on fewer scenes at a time"
        )


def read_beamformer(path: FilePath) -> np.ndarray:
    """The result's `beamformer`: [scenes, antennas, streams], or for one scene [antennas, streams]."""
    hint = "; a .csv result is a table that holds no beamformers" * is_table(path)
    source = open_source(path, ("npz", "MAT", "MAT v7.3"), f"a result file, .npz or .mat{hint}")
    if "beamformer" not in source.variables:
        raise InputError(f"beamformer: missing, expected a result file.\n{listing(source)}")
    beamformer = as_numbers(f"{path}: beamformer", load(source, ["beamformer"])["beamformer"], complex)
    # Saved again by MATLAB, a batch with one stream loses its last axis. The statuses still count the scenes.
    status = source.variables.get("status")
    if (
        source.is_matlab
        and beamformer.ndim == 2
        and status
        and math.prod(status.shape) == len(beamformer) > 1
    ):
        return beamformer[..., None]
    return beamformer


def _is_mat(path: FilePath) -> bool:
    return as_path(path).suffix.lower() == ".mat"
