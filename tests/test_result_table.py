"""A result as a CSV table, and outputs whose name promises another format."""

import csv

import numpy as np
import pytest

from unfold import InputError, Solution, draw_scenes, write_scenes
from unfold.files.results import read_beamformer, write_solution

FIELDS = {
    "rates": np.log1p([[10.0, 0.0], [100.0, 1.0]]),
    "sum_rate": np.array([1 / 3, 2.0]),
    "crlb": np.array([1e-9, np.inf]),
    "objective": np.array([-0.5, -np.inf]),
    "sensing_cost": np.array([-7.0, 8.0]),
    "beamformer": np.ones((2, 4, 2), complex),
    "iterations": np.array([12, 300]),
    "residual": np.zeros(2),
    "status": np.array([0, 3]),
}
HEADER = ["scene", "status", "iterations", "objective", "sum_rate", "crlb", "sensing_cost"]


def table(path, **fields):
    write_solution(path, Solution(**fields), {"azimuth": np.ones((2, 1))})
    return list(csv.reader(path.read_text("utf-8").splitlines()))


def test_a_table_has_a_row_for_each_scene(tmp_path):
    header, *rows = table(tmp_path / "result.CSV", **FIELDS)
    assert header == [*HEADER, "sinr_db_0", "sinr_db_1"]
    assert [row[:3] for row in rows] == [["0", "OK", "12"], ["1", "INFEASIBLE", "300"]]
    expected = [[-0.5, 1 / 3, 1e-9, -7, 10, -np.inf], [-np.inf, 2, np.inf, 8, 20, 0]]
    np.testing.assert_allclose(np.array([row[3:] for row in rows], float), expected, rtol=1e-15, atol=1e-14)
    single = table(tmp_path / "one.csv", **{name: values[0] for name, values in FIELDS.items()})
    assert single == [header, rows[0]]
    assert table(tmp_path / "radar.csv", **FIELDS | {"rates": np.zeros((2, 0))})[0] == HEADER


def test_a_table_is_no_start_but_an_npz_of_that_name_is(tmp_path):
    table(path := tmp_path / "result.csv", **FIELDS)
    with pytest.raises(InputError, match="a table that holds no beamformers"):
        read_beamformer(path)
    with path.open("wb") as file:
        np.savez(file, **FIELDS)
    np.testing.assert_array_equal(read_beamformer(path), FIELDS["beamformer"])


def test_an_npz_under_another_formats_name_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"is written as an \.npz, though its name ends in \.h5"):
        write_solution(tmp_path / "result.h5", Solution(**FIELDS))
    with pytest.warns(UserWarning, match=r"though its name ends in \.csv"):
        write_scenes(tmp_path / "scenes.csv", draw_scenes(1, seed=0))
