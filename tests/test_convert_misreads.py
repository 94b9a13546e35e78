"""Ordinary inputs that could be misread in silence, or refused for the wrong reason."""

import io
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from foreign_files import SETTINGS, WRITERS, cell, complex_normal, save_mat, struct_array

from unfold import InputError, convert, radar_reflection

pytestmark = pytest.mark.filterwarnings("error", "ignore:convert. the elements of")

H = complex_normal(6, 3)


def channels(source, mapped=None, **options):
    return convert(source, variables={"channels": mapped} if mapped else {}, **SETTINGS | options).channels


def assert_exact(found, expected=H):
    np.testing.assert_array_equal(found, expected)


@pytest.fixture
def pandas():
    return pytest.importorskip("pandas")


@pytest.mark.parametrize(
    ("preset", "shape", "message"),
    [
        ("sionna", (3, 1, 1, 12, 1, 6), r"(?s)has 12 antenna ports.*--axes.*outside the model.*\[:6\]"),
        ("sionna", (3, 1, 1, 12, 14, 6), "has 12 antenna ports"),
        ("sionna", (3, 1, 1, 9, 1, 6), "has 9 antenna ports"),
        ("sionna", (3, 2, 1, 12, 1, 6), "has 12 antenna ports"),
        ("deepmimo", (3, 1, 12, 6, 2), "has 12 antenna ports"),
        ("deepmimo", (3, 2, 6, 5), "outside the model: pick one.* combiner"),
        (None, (3, 12, 6), "(?s)--axes.*dual-polarised"),
    ],
)
def test_an_antenna_axis_of_the_wrong_length_is_not_skipped(preset, shape, message):
    with pytest.raises(InputError, match=message):
        channels(complex_normal(*shape), preset=preset)


@pytest.mark.parametrize(
    ("preset", "shape"),
    [
        ("sionna", (2, 3, 6, 6)),
        ("sionna", (2, 3, 12, 6)),
        ("sionna", (3, 6, 2, 6)),
        ("sionna", (3, 12, 1, 6)),
        ("sionna", (2, 1, 1, 9, 3, 6)),
        ("quadriga", (3, 6, 6)),
        ("deepmimo", (6, 1, 6, 2)),
        (None, (12, 6)),
    ],
)
def test_sizes_that_agree_by_chance_get_a_warning_that_names_the_axes(preset, shape):
    with pytest.warns(UserWarning, match="--axes"):
        channels(complex_normal(*shape), preset=preset)


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "octave.h5"])
def test_channels_in_a_cell_are_not_passed_over_for_a_matrix(tmp_path, name):
    path = tmp_path / name
    for users in (cell(list(H.T)), cell([H[:, 0], H[:4, 1]]), struct_array([{"v": h} for h in H.T])):
        WRITERS[name](path, {"H": users, "W": 2 * H})
        with pytest.raises(InputError, match="--map channels=VARIABLE"):
            channels(path)
    WRITERS[name](path, {"H": H, "W": cell(list(2 * H.T))})
    with pytest.warns(UserWarning, match="taken from H; if they are in W, use --map channels=W"):
        assert_exact(channels(path))


@pytest.mark.parametrize(
    ("real", "imaginary"), [("H_real", "H_imag"), ("Hr", "Hi"), ("reH", "imH"), ("H/re", "H/im"), ("I", "Q")]
)
def test_parts_that_are_swapped_or_lost_get_a_warning(real, imaginary):
    source = {real: H.real, imaginary: H.imag}
    assert_exact(channels(source, f"{real},{imaginary}"))
    with pytest.warns(UserWarning, match="the order looks swapped"):
        assert_exact(channels(source, f"{imaginary},{real}"), 1j * H.conj())
    for read, lost in ((real, imaginary), (imaginary, real)):
        with pytest.warns(UserWarning, match=f"though {lost} lies beside it"):
            channels(source, read, axes="antenna,user")


@pytest.mark.parametrize(
    ("variables", "options", "remark"),
    [
        ({"channels": "H_mag"}, {"axes": "antenna,user"}, "though H_phase lies beside it"),
        ({"channels": "H_re,G_im"}, {}, "different arrays"),
        ({"channels": "H_re,G_re"}, {}, "do not pair up"),
        ({"channels": "H_re,H_im"}, {"phase_unit": "deg"}, "though --phase-unit"),
        ({"channels": "H_re,H_im", "tx_array": "Nv,Nh"}, {}, "the horizontal count comes first"),
        ({"channels": "H_re,H_im", "zenith": "elevation"}, {}, "90° minus the elevation"),
    ],
)
def test_names_that_contradict_the_flags_get_a_warning(variables, options, remark):
    source = dict.fromkeys(["H_re", "H_im", "G_re", "G_im", "H_mag", "H_phase"], abs(H))
    source |= {"Nv": 2, "Nh": 3, "elevation": [0.7, 0.8]}
    with pytest.warns(UserWarning, match=remark):
        convert(
            source, variables=variables, **options, **{k: SETTINGS[k] for k in SETTINGS.keys() - variables}
        )


@pytest.mark.parametrize("matrix", [H.real, H], ids=["real", "complex"])
@pytest.mark.parametrize("saved", ["once", "twice", "reset", "from one"])
def test_the_index_of_a_frame_is_no_user(pandas, matrix, saved):
    frame = pandas.DataFrame(matrix, index=[9, 3, 5, 7, 1, 2] if saved != "from one" else range(1, 7))
    frame = (
        frame.reset_index() if saved == "reset" else frame.rename_axis("n" * (saved == "from one") or None)
    )
    for _ in range(1 + (saved == "twice")):
        frame = pandas.read_csv(io.StringIO(frame.to_csv()))
    for source in (frame, {"H": frame}):
        with pytest.warns(UserWarning, match="is an index"):
            np.testing.assert_allclose(channels(source), matrix, rtol=1e-12)


def test_a_frame_gets_the_care_of_a_csv_file(pandas):
    assert_exact(channels(pandas.DataFrame(H)))
    assert_exact(channels(pandas.DataFrame(H).map(lambda value: str(value).replace("j", "i"))))
    parts = pandas.DataFrame(H.view(float), columns=[f"{part}{k}" for k in range(3) for part in ("re", "im")])
    assert_exact(channels(parts, axes="antenna,user+part"))
    with pytest.warns(UserWarning, match="'label' holds text.* pair the columns"):
        assert_exact(channels(parts.assign(label=list("abcdef"))))
    with pytest.warns(UserWarning, match="'k' is an index"):
        assert_exact(channels(pandas.DataFrame(H.T[:2]).rename_axis("k").reset_index()), H[:, :2])
    text = pandas.DataFrame(H.T).to_csv(header=False, index=False)
    with pytest.warns(UserWarning, match="first row may be lost; read it with header=None"):
        channels(pandas.read_csv(io.StringIO(text)))
    with pytest.raises(InputError, match="column '0', line 2: found 'oops'"):
        channels(pandas.DataFrame([["1+2j"], ["oops"]]))
    with pytest.raises(InputError, match="as a long table does"):
        channels(pandas.DataFrame({"antenna": [0, 0, 1, 1, 2, 2], "user": [0, 1] * 3, "h": H[:, 0]}))


@pytest.mark.parametrize("ending", "\r\v\f\x85\u2028\u2029")
def test_any_line_ending_ends_a_row(ending):
    assert_exact(channels(io.StringIO(ending.join(" ".join(map(str, row)) for row in H))))


def test_a_last_column_without_values_gets_a_warning():
    with pytest.warns(UserWarning, match="3 names, but only 2 columns have values"):
        channels(io.StringIO("h1,h2,h3\n" + "".join(f"{a},{b},\n" for a, b, _ in H)))


def test_row_numbers_that_are_written_as_floats_are_no_user(tmp_path):
    table = np.c_[np.arange(6), H.real]
    np.savetxt(tmp_path / "h.csv", table, delimiter=",")
    with pytest.warns(UserWarning, match="column 1 numbers the rows"):
        assert_exact(channels(tmp_path / "h.csv"), H.real)
    with pytest.warns(UserWarning, match="as an index column does"):
        channels(table, axes="antenna,user")


@pytest.mark.parametrize(
    ("fields", "remark"),
    [
        ({"wavelength": 28e9}, 'frequency in Hz.*"28GHz"'),
        ({"wavelength": 3500}, "frequency in MHz"),
        ({"wavelength": 3.5}, "frequency in GHz"),
        ({"wavelength": 0.9, "tx_array": None, "tx_positions": "3x2@1cm"}, "frequency in GHz"),
        ({"wavelength": 1 / 28e9}, "a period in seconds"),
        ({"radar_noise": "-174dBm"}, "density in W/Hz"),
        ({"power": 1e9}, "no radio sends"),
        ({"channel_nmse": 20}, "give decibels"),
    ],
)
def test_a_value_that_no_radio_has_gets_a_warning_with_its_likely_unit(fields, remark):
    with pytest.warns(UserWarning, match=remark):
        channels(H, **fields)


def test_a_carrier_is_doubted_in_the_radar_equation_but_millimetres_are_not():
    with pytest.warns(UserWarning, match="frequency in Hz"):
        radar_reflection(1, 100, 28e9, 6, 6)
    assert_exact(channels(H, wavelength=10.7, tx_array=None, tx_positions="3x2@5"))


@pytest.mark.parametrize(
    "names", ["real imaginary", "Real Imag", "RE IM", "r i", "I Q", "real_part imag_part"]
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_compound_of_two_parts_is_complex(tmp_path, names, step):
    real, imaginary = names.split()
    stored = np.empty(H.shape, [(real, float), (imaginary, float)][::step])
    stored[real], stored[imaginary] = H.real, H.imag
    for name in ("data.h5", "plain.npz"):
        WRITERS[name](tmp_path / name, {"H": stored})
        assert_exact(channels(tmp_path / name))
    assert_exact(channels(stored))


def test_a_file_that_another_process_holds_open_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    WRITERS["data.h5"](path := tmp_path / "data.h5", {"H": H})
    program = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", program, path], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another process holds it open; close it there"):
            channels(path)
    assert_exact(channels(path))


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        stored = file.create_dataset("H", H.shape, complex, compression=40000, allow_unknown_filter=True)
        stored.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(InputError, match="compression filter 40000; pip install hdf5plugin"):
        channels(tmp_path / "data.h5")


@pytest.mark.parametrize("name", ["h.mat", "h.csv", "h.npz"])
def test_a_pointer_is_named(tmp_path, name):
    (tmp_path / name).write_text(
        f"version https://git-lfs.github.com/spec/v1\noid sha256:{'7' * 64}\nsize 9\n"
    )
    with pytest.raises(InputError, match=r"Git LFS pointer.*git lfs pull"):
        channels(tmp_path / name)


@pytest.mark.parametrize("name", ["plain.npz", "v7.mat", "v73.mat", "data.h5", "h.csv"])
def test_an_open_file_is_read_as_its_path_is(tmp_path, name):
    path = tmp_path / name
    np.savetxt(path, H, delimiter=",") if name == "h.csv" else WRITERS[name](path, {"H": H})
    written = io.BytesIO()
    written.write(path.read_bytes())
    with path.open("rb") as file:
        for source in (file, file, written, path.read_bytes()):
            assert_exact(channels(source))
    with pytest.raises(InputError, match="closed file"):
        channels(file)
    with path.open(encoding="utf-8") as text:
        if name == "h.csv":
            assert_exact(channels(text))
        else:
            with pytest.raises(InputError, match='opened with "rb"'):
                channels(text)


@pytest.mark.parametrize("options", [{}, {"simplify_cells": True}, {"struct_as_record": False}], ids=str)
def test_what_loadmat_returns_is_read_as_its_file_is(tmp_path, options):
    for saved in ({"H": H}, {"H": cell(list(H.T))}, {"run": {"user": struct_array([{"h": h} for h in H.T])}}):
        save_mat(tmp_path / "h.mat", saved | {"note": "text", "power": 2})
        scenes = convert(
            scipy.io.loadmat(tmp_path / "h.mat", **options),
            **{k: v for k, v in SETTINGS.items() if k != "power"},
        )
        assert_exact(scenes.channels)
        assert scenes.power == 2


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "plain.npz", "data.pt"])
def test_one_variable_for_each_user(tmp_path, name):
    batch, path = complex_normal(3, 6, 3), tmp_path / name
    source = {"h0": H[:, :1], "h1": H[:, 1], "h2": H[None, :, 2], "n0": 1.0, "n1": 2.0, "n2": 3.0}
    source |= {f"g{k}": batch[..., k] for k in range(3)}
    source |= {f"{part}{k}": getattr(H[:, k], part) for k in range(3) for part in ("real", "imag")}
    WRITERS[name](path, source)
    assert_exact(channels(path, "h0+h1 + h2"))
    assert_exact(channels(path, "real0+real1+real2,imag0+imag1+imag2"))
    site = {field: value for field, value in SETTINGS.items() if field != "comm_noise"}
    for axes in (None, "scene,antenna", "scene,antenna,user"):
        scenes = convert(
            path, variables={"channels": "g0+g1+g2", "comm_noise": "n0+n1+n2"}, axes=axes, **site
        )
        assert_exact(scenes.channels, batch)
        assert scenes.comm_noise.tolist() == [[1, 2, 3]] * 3
    for mapped, message in (("h0+h7", "no variable 'h7'"), ("h0+g1", "unequal elements")):
        with pytest.raises(InputError, match=message):
            channels(path, mapped)


def test_a_list_of_floors_as_text_and_a_vector_of_noises():
    batch = {"axes": "scene,antenna,user", **SETTINGS}
    assert convert([H, H], min_sinr=["10dB", "0dB", 0], **batch).min_sinr.tolist() == [[10, 1, 0]] * 2
    with pytest.warns(UserWarning, match="comm_noise: .* read as per scene"):
        assert convert([H] * 3, **batch | {"comm_noise": [1, 2, 3]}).comm_noise[:, 0].tolist() == [1, 2, 3]
