"""The two parsers: typed settings, and CSV."""

import contextlib
import io
import math

import numpy as np
import pytest
from foreign_files import SETTINGS, complex_normal
from hypothesis import given, settings
from hypothesis import strategies as st

from unfold import InputError, convert
from unfold.cli.generate import FLAGS
from unfold.files.importers.csv_files import parse_matrix
from unfold.scene import limits
from unfold.scene.draw import ARGUMENTS
from unfold.scene.fields import FIELDS

MATRIX = np.array([[0.5 + 0.25j, -1.5 - 2j], [-0.125j, 3.75], [1e-5 - 2e-7j, -2.5 + 1j]])
CLEAN = "0.5+0.25j,-1.5-2j\n-0.125j,3.75\n1e-5-2e-7j,-2.5+1j\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
WORDS = "25 999999 1e999 pi nan inf deg dBm mW dB re im true"
PIECES = [*"01eE.,;+-−ij*/x()[]#%|°π٣²'\" \t\n\r\0\ufeff\x0c", *WORDS.split()]
JUMBLES = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
seeded = settings(max_examples=400, derandomize=True, deadline=None, database=None)


def parse_setting(name, text):
    return (ARGUMENTS[name][0] if name in ARGUMENTS else FIELDS[name].syntax).parse(name, text)


def with_labels(labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, CLEAN.split(), strict=True))


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("power", "20dBm", 0.1),
        ("power", " 20 dbm ", 0.1),
        ("power", "-10dBW", 0.1),
        ("power", "100mW", 0.1),
        ("power", "0.1 W", 0.1),
        ("power", "1W, 2kW", [1, 2000]),
        ("comm_noise", "1e-3", 1e-3),
        ("comm_noise", "−90dBm", 1e-12),
        ("radar_noise", "5µW", 5e-6),
        ("radar_noise", "5nW", 5e-9),
        ("radar_noise", "5pW", 5e-12),
        ("tx_array", "4x2", [4, 2]),
        ("tx_array", "4 × 2", [4, 2]),
        ("rx_array", "(4, 2)", [4, 2]),
        ("rx_array", "[4 2]", [4, 2]),
        ("azimuth", "-42deg,17deg", [-0.7330382858376184, 0.29670597283903605]),
        ("azimuth", "[0, 90°]", [0, math.pi / 2]),
        ("azimuth", "[-0.5 .25]", [-0.5, 0.25]),
        ("zenith", "-2*pi/3, π, 1 rad", [-2 * math.pi / 3, math.pi, 1]),
        ("reflection", "0.087+0.01j,-0.04+0.117i", [0.087 + 0.01j, -0.04 + 0.117j]),
        ("reflection", "(0.1 - 2e-2i), (-j)", [0.1 - 0.02j, -1j]),
        ("reflection", "0.1 + j0.2", [0.1 + 0.2j]),
        ("reflection", "25j", [25j]),
        ("snapshots", "64", 64),
        ("known_zenith", "True", True),
        ("known_zenith", "0", False),
        ("count", "1e6", 10**6),
        ("path_loss_db", "80dB", [80, 80]),
    ],
)
def test_settings_as_people_type_them(name, text, value):
    np.testing.assert_allclose(parse_setting(name, text), value, rtol=1e-15)


def test_a_long_seed_keeps_every_digit():
    assert parse_setting("seed", str(2**64 + 1)) == 2**64 + 1


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("power", "20dB"),
        ("power", "1MW"),
        ("power", "nan"),
        ("power", "1e999"),
        ("power", "9999dBm"),
        ("power", "0,5W"),
        ("power", ""),
        ("azimuth", "-42,17deg"),
        ("azimuth", "1,2deg"),
        ("azimuth", "42"),
        ("azimuth", "pi/0"),
        ("azimuth", "0.1,,0.2"),
        ("tx_array", "16"),
        ("tx_array", "4x4x2"),
        ("reflection", "0.1+0.2"),
        ("snapshots", "64W"),
        ("known_zenith", "maybe"),
        ("users", "2.5"),
    ],
)
def test_a_setting_that_is_wrong_or_ambiguous_is_refused(name, text):
    with pytest.raises(InputError, match=rf"^{name}: found '.*', expected"):
        parse_setting(name, text)


NUMERIC = {*FIELDS, *FLAGS} - {"channels", "channel_deviations", "cell"}


@seeded
@given(st.sampled_from(sorted(NUMERIC)), JUMBLES | st.text(max_size=8))
def test_any_setting_gives_finite_numbers_or_an_input_error(name, text):
    with contextlib.suppress(InputError):
        assert np.isfinite(np.array(parse_setting(name, text), complex)).all() or name.startswith("max_")


SAME_MATRIX = {
    "clean": CLEAN,
    "i": CLEAN.replace("j", "i"),
    "julia": CLEAN.replace("j", "im"),
    "dated title": "Saved 2025-02-03 14:36:19.123456\n" + CLEAN,
    "capitals": CLEAN.upper(),
    "spaces": CLEAN.replace("+", " + ").replace("5-2", "5 - 2").replace(",", " , "),
    "only spaces": CLEAN.replace("+", " + ").replace("5-2", "5 - 2").replace(",", "   "),
    "round brackets": "(0.5+0.25j),(-1.5+-2j)\n(-0.125j),(3.75+0j)\n(1e-5-2e-7j),(-2.5+1j)",
    "square brackets": "[" + CLEAN.replace(",", "],[").replace("\n", "]\n[")[:-1],
    "nested lists": "[[" + "],\n [".join(CLEAN.split()) + "]]",
    "matlab literal": "[" + ";\n".join(CLEAN.split()) + "];",
    "printed by numpy": str(MATRIX),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "decimal commas in quotes": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "separator line": "sep=;\n" + SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n,\n"),
    "empty margins": "".join(f",{line},\n" for line in CLEAN.split()),
    "minus signs": CLEAN.replace("-", "−"),
    "title": "Channels; run 3 at 3.5 GHz\n\n" + CLEAN,
    "title over spaces": "Run 7 at 3.5 GHz\n" + CLEAN.replace(",", " "),
    "header": "user 1,user 2\n" + CLEAN,
    "title and header": "Kanäle;\nh1;h2\n" + SEMICOLONS,
    "comments": "# 2 users, 20240101 120000 000000 000000\n" + CLEAN + "% end\n",
    "numbered header": "0,1\n" + CLEAN,
    "pandas": ",0,1\n" + with_labels("012"),
    "numbered rows": "antenna,1,2\n" + with_labels("123"),
    "named rows": with_labels(["a1", "a2", "a3"]),
    "notes": CLEAN.replace("j\n", "j,see run 5\n"),
    "notes in the middle": "h1,comment,h2\n0.5+0.25j,7,-1.5-2j\n-0.125j,,3.75\n1e-5-2e-7j,n/a,-2.5+1j\n",
    "dates": "day,h1,h2\n" + with_labels(["2025-02-03", "2025-02-04", "2025-02-05"]),
    "antenna numbers": "antenna,h1,h2\n" + with_labels([10, 12, 14]),
    "antenna numbers last": "h1,h2,antenna\n0.5+0.25j,-1.5-2j,1.0\n-0.125j,3.75,2.0\n1e-5-2e-7j,-2.5+1j,3.0",
    "total": with_labels("abc") + "Total,0.5+0.125j,-0.25-1j",
    "fenced": f"```csv\n{CLEAN}```\n",
    "parts in rows": "re1,0.5,-1.5\nim1,0.25,-2\nre2,0,3.75\nim2,-0.125,0\nre3,1e-5,-2.5\nim3,-2e-7,1",
    "parts": "h1_re,h1_im,Re(h2),Im(h2)\nV,V,V,V\n0.5,0.25,-1.5,-2\n0,-0.125,3.75,0\n1e-5,-2e-7,-2.5,1",
}


@pytest.mark.parametrize("form", SAME_MATRIX)
def test_csv_as_it_is_saved(form):
    np.testing.assert_array_equal(parse_matrix(SAME_MATRIX[form].encode())[0], MATRIX, strict=True)


@pytest.mark.parametrize(
    "header",
    [
        "h1_r,h1_i,h2_r,h2_i",
        "I1,Q1,I2,Q2",
        "I,Q,I,Q",
        "I,Q,I,Q,note",
        "r1,i1,r2,i2",
        "Hre1,Him1,Hre2,Him2",
        "realH1,imagH1,realH2,imagH2",
        "In-phase 1,Quadrature 1,In-phase 2,Quadrature 2",
        "# re,im,re,im",
        "user 1,user 1,user 2,user 2\nreal,imag,real,imag",
        "run,of,real,data\nre,im,re,im",
    ],
)
@pytest.mark.parametrize("note", ["", ",ok"])
def test_the_usual_names_of_real_and_imaginary_parts(header, note):
    rows = [",".join(map(str, row)) + note for row in MATRIX.view(float)]
    np.testing.assert_array_equal(parse_matrix("\n".join([header, *rows]).encode())[0], MATRIX)


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("h1,h10,h2\n1.5j,2.5j,3.5j", "the columns are read in the file's order"),
        ("antenna,h\n2,1.5j\n1,2.5j", "the rows are read in the file's order"),
        ("3.5,1.5j\n3.6,2.5j", "column 1 is real among complex ones"),
        ("1.5j,ok", "column 2 holds text"),
    ],
)
def test_what_may_be_a_misreading_gets_a_remark(text, remark):
    assert remark in parse_matrix(text.encode())[1][-1]


def test_parts_pair_up_by_their_names_and_not_by_their_places():
    assert parse_matrix(b"im_b,re_a,re_b,im_a\n0.5,1.5,2.5,3.5")[0].tolist() == [[1.5 + 3.5j, 2.5 + 0.5j]]


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("mag1,phase1\n0.1,-90.0", "deg"),
        (f"abs(h),arg(h)\n0.1,{-math.pi / 2}", "rad"),
        (f"Amplitude,Phase [rad]\n0.1,{-math.pi / 2}", None),
        ("|h|,∠h (°)\n0.1,270.0", None),
        ("h1_dB,h1_deg\n-20.0,-90.0", "deg"),
        ("angle;magnitude\ndegrees;dB\n-90,0;-20,0", None),
    ],
)
def test_magnitude_and_phase_with_the_unit_in_the_header_or_in_the_flag(text, unit):
    np.testing.assert_allclose(parse_matrix(text.encode(), unit)[0], [[-0.1j]])


@pytest.mark.parametrize("text", ["mag,phase_rad\n0.5,0.5", "re,im\n0.5,0.5", CLEAN])
def test_a_phase_unit_that_the_file_contradicts_is_refused(text):
    with pytest.raises(InputError, match="--phase-unit: found"):
        parse_matrix(text.encode(), "deg")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "Kanäle\n"])
def test_csv_in_any_encoding(encoding, title):
    np.testing.assert_array_equal(parse_matrix((title + CLEAN).encode(encoding))[0], MATRIX)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("shape", [(6, 3), (6, 1), (1, 6)], ids=str)
@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_what_numpy_saves_comes_back_exactly(delimiter, shape, part):
    matrix, file = part(complex_normal(*shape)), io.BytesIO()
    np.savetxt(file, matrix, delimiter=delimiter, header="channels")
    np.testing.assert_array_equal(parse_matrix(file.getvalue())[0], matrix, strict=True)


def test_whole_numbers_that_count_up_are_data_among_other_whole_numbers():
    assert parse_matrix(b"1,2,3\n2,5,6\n")[0].tolist() == [[1, 2, 3], [2, 5, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5\n1,25\n", "two numbers or one with a decimal comma"),
        ("1,5e-3\n2,5e-3\n", "two numbers or one with a decimal comma"),
        ("0,5+0,25i,1,5-2,5i\n", "decimal commas need semicolons"),
        ("1,234;2\n3;4,567\n", "line 1: found '1,234', whose comma"),
        ("0.5;1\n0,25;2\n", "line 2: found '0,25', whose comma"),
        ("0.5,(0.25)\n", "may mean a minus sign"),
        ("(0.5,0.25),(1.5,2.5)\n", r"found '\(0.5'"),
        ("[1,2;3,4]", "line 1"),
        (CLEAN + "0.5\n", "line 4: found 1 values, but line 1 has 2"),
        ("0.5,,1\n", "an empty cell"),
        ("NaN,NaN\n" + CLEAN, "line 1: found 'NaN'"),
        ("#DIV/0!,#N/A\n" + CLEAN, "line 1: found '#DIV/0!'"),
        ("0.5+0.2k,1.5+2k\n" + CLEAN, r"line 1: found '0.5\+0.2k'"),
        ("oops,1.5+2j\n" + CLEAN, "line 1: found 'oops'"),
        ("1e999,1\n", "finite"),
        ("antenna,user,re,im\n0,0,0.5,0.25\n0,1,1.5,2.5\n", "does not name each column as one of a pair"),
        ("I1,Q1\n512,(100)\n", "may mean a minus sign"),
        ("I1;Q1\n512;-100\n1.300;8\n", "line 3: found '1.300' among whole numbers"),
        ("I1,Q1\n0.5,\n0.25,\n", "line 1: names 2 parts, but the rows have 1"),
        ("antenna,re,im\n0,0.5,0.25\n0,1.5,2.5\n", "repeats a number"),
        ("re1,im2\n0.5,0.25\n", "does not name each column as one of a pair"),
        ("gain,phase\n0.5,0.25\n", "does not name each column as one of a pair"),
        ("mag1,phase1\n0.5,0.25\n", "--phase-unit deg or --phase-unit rad"),
        ("mag,phase (deg)\n-80.5,0.25\n", "put dB in its name"),
        ("mag (dBm),phase (deg)\n-80.5,0.25\n", "is a power"),
        ("freq,h1\n3.5,0.5+1j\n3.6,0.5-1j\n", "'freq', is real among complex ones"),
        ("0.5,45 deg\n0.25,90 deg\n", "line 1: found '45 deg'"),
        ("user 1,user 2\n", "no row of numbers"),
        (" \n\n", "no row of numbers"),
        ("\x01\x02\x03", "is not text"),
        ("# Created by Octave 7\n1 2\n", "save -v7"),
    ],
)
def test_csv_that_is_ambiguous_or_damaged_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_matrix(text.encode())


@seeded
@given(
    st.binary(max_size=20)
    | st.builds(
        lambda text, place, jumble: (text[:place] + jumble + text[place:]).encode(),
        st.sampled_from(["", *SAME_MATRIX.values()]),
        st.integers(0, 60),
        JUMBLES,
    )
)
def test_any_csv_gives_a_finite_matrix_or_an_input_error(data):
    with contextlib.suppress(InputError):
        matrix, _ = parse_matrix(data)
        assert matrix.ndim == 2
        assert np.isfinite(matrix).all()


def test_a_csv_file_is_one_scene_within_a_limit(tmp_path, monkeypatch):
    path, site = tmp_path / "channels.csv", {**SETTINGS, "tx_array": "3x1"}
    path.write_text(CLEAN)
    np.testing.assert_array_equal(convert(path, **site).channels, MATRIX, strict=True)
    monkeypatch.setattr(limits, "TEXT_BYTES", 10)
    with pytest.raises(InputError, match=r"channels\.csv: .* the limit is"):
        convert(path, **site)
