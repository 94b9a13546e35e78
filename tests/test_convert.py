import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from foreign_files import (
    SETTINGS,
    WIDER,
    WRITERS,
    Trap,
    assert_same_scenes,
    complex_normal,
    save_mat,
    save_mat73,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from unfold import InputError, Scene, convert, draw_scenes, read_scenes, write_scenes
from unfold.cli import main
from unfold.scene import limits
from unfold.scene.fields import FIELDS

CHANNELS = complex_normal(5, 6, 3)
SCENES = Scene(channels=CHANNELS, **SETTINGS)
OUR_AXES = ("scene", "antenna", "user")
FLAGS = (
    "--set azimuth=0.5,-0.8 --set zenith=1.9,1.2 --set reflection=0.1,0.05+0.08i --set tx_array=3x2 "
    "--set rx_array=5x4 --set power=20dBm --set comm_noise=1mW --set radar_noise=2e-3 --set snapshots=30"
)


def without(*names):
    return {name: value for name, value in SETTINGS.items() if name not in names}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    sizes=st.tuples(*(st.integers(least, 3) for least in (1, 0, 1, 1, 1))),
    axes=st.permutations(OUR_AXES),
    conjugate=st.booleans(),
    fastest=st.sampled_from(["vertical", "horizontal"]),
    single=st.booleans(),
)
@pytest.mark.filterwarnings("ignore:.*either way round")
def test_any_layout_in_any_format_gives_the_same_scenes(
    tmp_path_factory, name, sizes, axes, conjugate, fastest, single
):
    count, users, targets, across, up = sizes
    scenes = draw_scenes(
        count, seed=1, users=users, targets=targets, tx_array=(across, up), known_zenith=single
    )
    scenes = scenes.replace(power=np.arange(count) + 1, comm_noise=abs(complex_normal(count, users)))
    grid = scenes.channels.reshape(count, across, up, users)
    channels = (grid if fastest == "vertical" else grid.swapaxes(1, 2)).reshape(scenes.channels.shape)
    channels = (channels.conj() if conjugate else channels).transpose([OUR_AXES.index(axis) for axis in axes])
    if single:
        scenes, channels = scenes[0], channels.take(0, axes.index("scene"))
        axes = [axis for axis in axes if axis != "scene"]
    variables = scenes.fields() | {"H": channels}
    del variables["channels"]
    path = tmp_path_factory.mktemp("layout") / name
    WRITERS[name](path, variables)
    found = convert(path, variables={"channels": "H"}, axes=axes, conjugate=conjugate, fastest=fastest)
    assert_same_scenes(found, scenes)


def test_the_command_writes_the_scenes_and_prints_what_it_understood(tmp_path, capsys):
    np.save(tmp_path / "H.npy", CHANNELS.conj().mT)
    options = f"--axes scene,user,antenna --conjugate {FLAGS}".split()
    assert main(["convert", str(tmp_path / "H.npy"), "-o", str(tmp_path / "scenes.npz"), *options]) == 0
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), SCENES)
    printed = " ".join(capsys.readouterr().out.split())
    for fact in (
        "[5, 3, 6] and the axes scene,user,antenna",
        "they are conjugated",
        "5 scene(s) with 3 user(s) and 2 target(s)",
        "power 0.1 W from --set",
        "comm_weight 0.25 from the default",
    ):
        assert fact in printed


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("index", [slice(None), 0], ids=["batch", "single"])
def test_every_field_comes_from_every_format(tmp_path, name, index):
    scenes = SCENES.replace(**WIDER)[index]
    WRITERS[name](tmp_path / name, scenes.fields())
    assert_same_scenes(convert(tmp_path / name, axes=OUR_AXES[scenes.is_single :]), scenes)


def test_the_command_sets_and_prints_every_field(tmp_path, capsys):
    write_scenes(tmp_path / "grid.npz", SCENES)
    settings = {name: FIELDS[name].example for name in WIDER if not name.endswith("_array")}
    settings |= {"tx_positions": "3x2@5mm", "user_weights": "1,2,3"}
    flags = [f"--set={name}={value}" for name, value in settings.items()]
    assert main(["convert", str(tmp_path / "grid.npz"), "-o", str(tmp_path / "scenes.npz"), *flags]) == 0
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), SCENES.replace(**settings))
    printed = " ".join(capsys.readouterr().out.split())
    for fact in (
        "min_sinr 10 from",
        "tx_positions 6 antennas over 0 x 0.01 x 0.005 m",
        "wavelength 0.01071 m",
    ):
        assert fact in printed


def test_a_setting_replaces_or_removes_what_the_file_has(tmp_path):
    scenes = SCENES.replace(**WIDER)
    write_scenes(tmp_path / "scenes.npz", scenes)
    changes = {"tx_array": "3x2", "target_distance": None, "distance_weight": None, "min_sinr": None}
    assert_same_scenes(convert(tmp_path / "scenes.npz", **changes), scenes.replace(**changes))


def test_positions_may_be_columns_and_three_antennas_get_a_warning(tmp_path):
    scenes = SCENES.replace(**WIDER)
    save_mat(tmp_path / "work.mat", scenes.fields() | {"tx_positions": scenes.tx_positions.T})
    assert_same_scenes(convert(tmp_path / "work.mat", axes=OUR_AXES), scenes)
    save_mat(tmp_path / "work.mat", scenes.fields() | {"rx_positions": scenes.rx_positions[:3]})
    with pytest.warns(UserWarning, match="rx_positions: .* an antenna in each row"):
        found = convert(tmp_path / "work.mat", axes=OUR_AXES)
    np.testing.assert_array_equal(found.rx_positions, scenes.rx_positions[:3])


def test_a_vector_of_floors_that_fits_scenes_and_users_alike_is_refused():
    with pytest.raises(InputError, match=r"min_sinr: .* ambiguous"):
        convert({"channels": CHANNELS[:3], "min_sinr": [1, 2, 3]}, axes=OUR_AXES, **SETTINGS)


def test_python_warns_of_what_the_command_remarks_and_logs_the_conventions(caplog):
    source = {"channels": CHANNELS[0].real, "minSNR": 10}
    with (
        caplog.at_level("INFO", "unfold"),
        pytest.warns(UserWarning, match="--map min_sinr=minSNR.* are real"),
    ):
        convert(source, **SETTINGS)
    assert "[6, 3] and the axes antenna,user" in caplog.text


def test_it_asks_where_the_sizes_do_not_settle_the_axes():
    with pytest.raises(InputError, match=r"(?s)--axes scene,antenna,user +for 5 scene.* 3 user") as caught:
        convert(CHANNELS, **SETTINGS)
    assert "--axes user,antenna,scene" in str(caught.value)
    for shape in [(6, 6), (1, 6, 3), (300, 6, 6), (2, 5, 6, 3)]:
        with pytest.raises(InputError, match="--axes"):
            convert(np.ones(shape), **SETTINGS)


def test_sizes_that_settle_the_axes_need_no_flag():
    assert_same_scenes(convert(CHANNELS[0].T, **SETTINGS), SCENES[0])
    assert_same_scenes(convert(CHANNELS.T, **{**SETTINGS, "azimuth": SCENES.azimuth}), SCENES)
    many = complex_normal(limits.USERS + 1, 6, 3)
    np.testing.assert_array_equal(convert(many.mT[None], **SETTINGS).channels, many)


def test_a_scene_file_keeps_its_axes_and_takes_new_settings(tmp_path):
    square = Scene(channels=complex_normal(6, 6, 6), **SETTINGS)
    write_scenes(tmp_path / "scenes.npz", square)
    assert_same_scenes(convert(tmp_path / "scenes.npz", power="1W"), square.replace(power=1))


@pytest.mark.parametrize(
    ("array", "axes"),
    [
        (CHANNELS.mT[None], "scene,user,antenna"),
        (CHANNELS.mT[None], "scene, scene, user, antenna"),
        (CHANNELS.reshape(5, 3, 2, 3), "scene,antenna,antenna,user"),
        (np.stack([CHANNELS.real, CHANNELS.imag], axis=1), "scene,part,antenna,user"),
    ],
)
def test_axes_may_repeat_have_length_one_or_hold_the_parts(array, axes):
    assert_same_scenes(convert(array, axes=axes, **SETTINGS), SCENES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "batch,antenna,user"}, "the names are scene, antenna, user"),
        ({"axes": "antenna,user"}, "2 names for channels of shape"),
        ({"axes": "scene,user,antenna"}, "tx_array: 3x2 is 6 antennas"),
        ({"axes": "scene,antenna,part"}, "part has length 3"),
        ({"axes": None, "tx_array": "4x4"}, "an axis of 16 antennas"),
        ({"axes": "scene,antenna,user+part"}, r"user\+part has length 3"),
        ({"axes": "scene,antenna+user"}, "the names are scene, antenna, user"),
        ({"phase_unit": "deg"}, "--phase-unit: found no phase"),
        ({"phase_unit": "turns"}, "phase_unit: found 'turns'"),
        (
            {"tx_positions": np.eye(6, 3), "tx_array": None, "fastest": "vertical"},
            "--fastest: has no meaning",
        ),
        ({"tx_positions": "4x2@0.5", "tx_array": None}, "tx_positions: holds 8 antennas"),
        ({"tx_positions": np.eye(6, 2), "tx_array": None}, r"tx_positions: found shape \[6, 2\]"),
        ({"min_sinr": "1,2,3,4,5"}, r"min_sinr: found shape \[1, 5\]"),
        ({"fastest": "x"}, "fastest: found 'x'"),
        ({"preset": "matlab"}, "preset: found 'matlab'"),
        ({"noise": "1"}, "noise: no such field"),
        ({"channels": "1"}, "cannot be set"),
        ({"variables": {"power": "array"}}, "power: found in both"),
        ({"variables": {"channels": "H"}}, r"(?s)no variable 'H'.*array +\[5, 6, 3\]"),
        ({"azimuth": np.zeros((4, 3, 2))}, r"azimuth: found shape \[4, 3, 2\]"),
        ({"rx_array": "1000000x1000000"}, "rx_array: .* the limit is 4096"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        convert(CHANNELS, **{**SETTINGS, "axes": OUR_AXES, **options})


def test_a_missing_field_lists_the_variables_and_the_flag_to_add(tmp_path):
    save_mat(tmp_path / "work.mat", {"H": CHANNELS, "Pt": 1, **without("power")})
    with pytest.raises(InputError, match=r"^channels, power: missing") as caught:
        convert(tmp_path / "work.mat")
    message = " ".join(str(caught.value).split())
    for fact in ("--map channels=VARIABLE", "--set power=", "H [5, 6, 3] double", "Pt [1, 1]"):
        assert fact in message


def test_fields_may_be_columns_or_have_their_scenes_last(tmp_path):
    scenes = SCENES.replace(azimuth=complex_normal(5, 2).real, power=[1, 2, 3, 4, 5], comm_noise=[[1, 2, 3]])
    columns = {"zenith": [[1.9], [1.2]], "comm_noise": [[1], [2], [3]]}
    turned = {"channels": CHANNELS.transpose(1, 2, 0), "azimuth": scenes.azimuth.T, "power": scenes.power}
    save_mat(tmp_path / "work.mat", SETTINGS | columns | turned)
    assert_same_scenes(convert(tmp_path / "work.mat"), scenes)


def test_a_field_that_fits_either_way_round_gets_a_warning(tmp_path):
    columns = {name: np.c_[SETTINGS[name]] for name in ("azimuth", "zenith", "reflection")}
    save_mat(tmp_path / "work.mat", {"channels": CHANNELS[:2], **SETTINGS, **columns})
    with pytest.warns(UserWarning, match=r"shape \[2, 1\] fits 2 scenes either way round"):
        assert convert(tmp_path / "work.mat", axes=OUR_AXES).azimuth.tolist() == [[0.5], [-0.8]]


def test_a_typed_list_of_noises_is_per_user():
    found = convert(CHANNELS[:3], axes=OUR_AXES, **{**SETTINGS, "comm_noise": "1W,2W,3W"})
    assert found.comm_noise.tolist() == [[1, 2, 3]] * 3


def test_members_of_structs_groups_and_dicts_are_reached_by_their_paths(tmp_path):
    import torch

    scipy.io.savemat(tmp_path / "v5.mat", {"run": {"note": "text", "link": {"H": CHANNELS}}})
    save_mat73(tmp_path / "v73.mat", {"run/link/H": CHANNELS})
    WRITERS["data.h5"](tmp_path / "data.h5", {"run/re": CHANNELS.real, "run/im": CHANNELS.imag})
    torch.save({"run": {"note": "text", "link": {"H": torch.tensor(CHANNELS)}}}, tmp_path / "data.pt")
    torch.save(torch.tensor(CHANNELS), tmp_path / "bare.pt")
    paths = dict.fromkeys(["v5.mat", "v73.mat", "data.pt"], "run.link.H")
    for name, variable in (paths | {"data.h5": "/run/re,/run/im", "bare.pt": "array"}).items():
        found = convert(tmp_path / name, variables={"channels": variable}, axes=OUR_AXES, **SETTINGS)
        assert_same_scenes(found, SCENES)
    with pytest.raises(InputError, match=r"run\.note: found char"):
        convert(tmp_path / "v5.mat", variables={"channels": "run.note"}, **SETTINGS)


def test_a_matlab_object_does_not_hide_the_other_variables(tmp_path):
    save_mat(tmp_path / "work.mat", {"H": CHANNELS})
    data = (tmp_path / "work.mat").read_bytes()
    opaque_class = struct.pack("<4I", 6, 8, 17, 0)
    names = b"".join(struct.pack("<HH4s", 1, 4, name) for name in (b"note", b"MCOS", b"text"))
    body = opaque_class + names + struct.pack("<II", 14, 0)
    (tmp_path / "work.mat").write_bytes(data[:128] + struct.pack("<II", 14, len(body)) + body + data[128:])
    assert_same_scenes(convert(tmp_path / "work.mat", axes=OUR_AXES, **SETTINGS), SCENES)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, SCENES.fields())
    whole = path.read_bytes()
    for length in (0, 3, 100, 600, len(whole) // 2, len(whole) - 3):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=rf"{name}: .*(truncated|empty|unknown kind)"):
            convert(path, axes=OUR_AXES)


def test_a_mat_file_with_a_damaged_type_is_refused(tmp_path):
    path = tmp_path / "work.mat"
    save_mat(path, {"H": CHANNELS})
    doubles = struct.pack("<II", 9, CHANNELS.real.nbytes)
    path.write_bytes(path.read_bytes().replace(doubles, b"\xf0" + doubles[1:]))
    with pytest.raises(InputError, match="unknown data type 240"):
        convert(path, **SETTINGS)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_obeys_the_limit_on_its_unpacked_size(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name, {"H": CHANNELS})
    monkeypatch.setattr(limits, "UNPACKED_BYTES", CHANNELS.nbytes - 1)
    with pytest.raises(InputError, match=rf"{name}: .* the limit is"):
        convert(tmp_path / name, axes=OUR_AXES, **SETTINGS)


def test_a_small_file_that_unpacks_to_terabytes_is_refused(tmp_path):
    import torch

    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.create_dataset("H", (10**10, 6, 3), complex, chunks=(8, 6, 3))
    torch.save(torch.ones(1, 6, 3, dtype=torch.half).expand(10**10, 6, 3), tmp_path / "data.pt")
    for name in ("data.h5", "data.pt"):
        with pytest.raises(InputError, match="the limit is 16 GiB"):
            convert(tmp_path / name, **SETTINGS)


def test_no_file_runs_code_or_reads_another_file(tmp_path):
    import torch

    trap = Trap(tmp_path / "ran")
    torch.save({"H": trap}, tmp_path / "new.pt")
    torch.save({"H": trap}, tmp_path / "protocol4.pt", pickle_protocol=4)
    torch.save({"H": trap}, tmp_path / "old.pt", _use_new_zipfile_serialization=False)
    np.save(tmp_path / "objects.npy", np.array([trap]))
    (tmp_path / "other").write_bytes(CHANNELS.tobytes())
    with h5py.File(tmp_path / "linked.h5", "w") as file:
        file.create_dataset("H", CHANNELS.shape, complex, external=str(tmp_path / "other"))
    for name in ("new.pt", "protocol4.pt", "old.pt", "objects.npy", "linked.h5"):
        with pytest.raises(InputError, match=r"never (loaded|followed)"):
            convert(tmp_path / name, **SETTINGS)
    assert not trap.path.exists()


def test_converting_an_array_loads_no_other_formats_library():
    program = (
        f"import sys, unfold; unfold.convert([[1j]] * 6, **{SETTINGS}); "
        "print(*{'torch', 'scipy.io', 'h5py', 'matplotlib'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout.split() == []
    )
