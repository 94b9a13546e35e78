import pickle
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from foreign_files import WIDER, Trap, assert_same_scenes, complex_normal, save_mat, save_mat73

from unfold import InputError, Solution, draw_scenes, read_scenes, write_scenes
from unfold.files.output import require_writable, whole_file
from unfold.files.results import read_beamformer, write_solution
from unfold.scene import limits
from unfold.scene.fields import FIELDS, parse_field

SCENES = draw_scenes(3, seed=0, power=[1, 2, 3], known_zenith=True)
WIDE = draw_scenes(3, seed=0, users=3, **WIDER)


def solution(shape, users):
    figure = np.ones(shape[:-2])
    return Solution(
        rates=np.ones((*shape[:-2], users)),
        sum_rate=figure,
        crlb=figure * np.inf,
        objective=figure,
        beamformer=complex_normal(*shape),
        iterations=figure.astype(int),
        residual=figure,
        status=figure.astype(np.int8),
    )


@pytest.mark.parametrize(
    "scenes", [SCENES, SCENES[1], SCENES[:1], draw_scenes(2, seed=0, users=0), WIDE, WIDE[1]], ids=repr
)
def test_scenes_come_back_as_written_under_exactly_that_name(tmp_path, scenes):
    write_scenes(tmp_path / "scenes", scenes)
    assert [path.name for path in tmp_path.iterdir()] == ["scenes"]
    assert_same_scenes(read_scenes(tmp_path / "scenes"), scenes)


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("min_snr", "min_sinr"),
        ("min_sinr_dB", "min_sinr"),
        ("sinrMin", "min_sinr"),
        ("MAX_CRB", "max_crlb"),
        ("user_weight", "user_weights"),
        ("comm_weigth", "comm_weight"),
        ("target_distances", "target_distance"),
    ],
)
def test_a_near_miss_of_a_field_gets_a_warning(tmp_path, name, field):
    np.savez(tmp_path / "scenes.npz", **SCENES.fields(), **{name: 10})
    with pytest.warns(UserWarning, match=f"{name} is not a field and is ignored; did you mean {field}"):
        assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), SCENES)


def test_records_and_unrelated_entries_get_no_warning(tmp_path):
    others = "best_target_distance published_reflection_weight best_crlb beamformer sum_rate crlb sinr seed"
    np.savez(tmp_path / "scenes.npz", **SCENES.fields(), **dict.fromkeys(others.split(), 1))
    with warnings.catch_warnings(action="error"):
        assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), SCENES)


def test_the_manuals_examples_of_text_are_taken():
    page = (Path(__file__).parents[1] / "docs" / "your-channels.md").read_text("utf-8")
    table = page.partition("### Values")[2].partition("\n## ")[0]
    rows = [line.split("|") for line in table.splitlines() if line.startswith("| `")]
    examples = {name: re.findall("`(.+?)`", row[2]) for row in rows for name in re.findall(r"\w+", row[1])}
    assert examples and examples.keys() <= FIELDS.keys()
    assert all(parse_field(name, text) is not None for name, texts in examples.items() for text in texts)


def test_a_scene_file_is_never_passed_off_as_a_mat(tmp_path):
    with pytest.raises(InputError, match=r"a scene file is an \.npz"):
        write_scenes(tmp_path / "scenes.mat", SCENES)


def test_nothing_is_unpickled(tmp_path):
    path, trap = tmp_path / "scenes.npz", Trap(tmp_path / "ran")
    np.savez(path, **SCENES.fields(), notes=np.array([trap]))
    assert_same_scenes(read_scenes(path), SCENES)
    np.savez(path, **{**SCENES.fields(), "power": np.array([trap])})
    with pytest.raises(InputError, match="power: found pickled objects"):
        read_scenes(path)
    path.write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match="found a pickle"):
        read_scenes(path)
    assert not trap.path.exists()


@pytest.mark.parametrize("read", [read_scenes, read_beamformer])
def test_what_is_not_such_a_file_is_named(tmp_path, read):
    (tmp_path / "empty.npz").touch()
    (tmp_path / "text.npz").write_text("hello")
    np.save(tmp_path / "array.npy", np.ones(3))
    np.savez(tmp_path / "other.npz", x=1)
    causes = {
        "absent.npz": "No such file",
        "empty.npz": "empty file",
        "text.npz": "unknown kind",
        "array.npy": "format npy",
        "other.npz": "missing",
        "": "a folder",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause) as caught:
            read(tmp_path / name)
        assert str(tmp_path / name) in str(caught.value)
    with pytest.raises(InputError, match="expected the name of a file"):
        read(SCENES)


def test_a_changed_byte_is_noticed(tmp_path):
    path = tmp_path / "scenes.npz"
    write_scenes(path, SCENES)
    data = bytearray(path.read_bytes())
    data[1000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_scenes(path)


def test_a_header_that_promises_more_than_the_file_holds_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "scenes.npz", "w") as archive, archive.open("channels.npy", "w") as entry:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**12, 16, 4)}
        np.lib.format.write_array_header_1_0(entry, header)
    with pytest.raises(InputError, match=r"shape \[1000000000000, 16, 4\] has only"):
        read_scenes(tmp_path / "scenes.npz")


def test_the_unpacked_size_counts_only_the_fields_and_is_checked_before_they_are_read(tmp_path, monkeypatch):
    path = tmp_path / "scenes.npz"
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**14)
    np.savez_compressed(path, **SCENES.fields(), other=np.zeros(10**4))
    assert_same_scenes(read_scenes(path), SCENES)
    monkeypatch.delattr(np.lib.format, "read_array")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", SCENES.channels.nbytes + 16)
    with pytest.raises(InputError, match=r"channels, azimuth.* the limit is"):
        read_scenes(path)


@pytest.mark.parametrize("name", ["result.npz", "result.mat"])
@pytest.mark.parametrize(
    ("shape", "users"),
    [((3, 6, 4), 2), ((3, 6, 1), 1), ((1, 6, 1), 1), ((3, 6, 2), 0), ((6, 4), 4), ((6, 1), 0), ((1, 2), 1)],
)
def test_a_beamformer_comes_back_with_its_shape(tmp_path, name, shape, users):
    written = solution(shape, users)
    write_solution(tmp_path / name, written)
    np.testing.assert_array_equal(read_beamformer(tmp_path / name), written.beamformer, strict=True)


def test_a_mat_result_holds_every_field_with_a_row_for_each_scene(tmp_path):
    written = solution((3, 6, 4), 2)
    write_solution(tmp_path / "result.MAT", written)
    found = scipy.io.loadmat(tmp_path / "result.MAT")
    for name, value in vars(written).items():
        np.testing.assert_array_equal(found[name], value[:, None] if value.ndim == 1 else value, strict=True)


@pytest.mark.parametrize("save", [save_mat, save_mat73])
def test_a_batch_with_one_stream_survives_being_saved_again_by_matlab(tmp_path, save):
    written = solution((3, 6, 1), 1)
    save(tmp_path / "result.mat", vars(written))
    np.testing.assert_array_equal(read_beamformer(tmp_path / "result.mat"), written.beamformer, strict=True)


def test_a_result_too_large_for_a_mat_is_refused(tmp_path):
    written = solution((3, 6, 4), 2)
    written.beamformer = np.broadcast_to(1j, (10**6, 64, 4))
    with pytest.raises(InputError, match=r"write an \.npz"):
        write_solution(tmp_path / "result.mat", written)


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "Disk full"), InputError)]
)
def test_a_failed_write_leaves_the_older_file_and_nothing_else(tmp_path, failure, raised):
    (tmp_path / "result").write_text("older")
    with pytest.raises(raised), whole_file(tmp_path / "result") as file:
        file.write(b"half")
        raise failure
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"result": "older"}


@pytest.mark.parametrize("name", ["", "absent/result", "absent/", "file/result", "x" * 300, "a\0b"], ids=len)
def test_an_output_that_cannot_be_written_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError):
        require_writable(f"{tmp_path}/{name}")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
