"""Cells, struct arrays, and the formats of old MATLAB and of Octave."""

import gzip

import numpy as np
import pytest
import scipy.io
from foreign_files import SETTINGS, WRITERS, assert_same_scenes, cell, complex_normal, struct_array

from unfold import InputError, Scene, convert

CHANNELS = complex_normal(12, 6, 3)
SCENES = Scene(channels=CHANNELS, **SETTINGS)
USERS = list(CHANNELS[0].T)


@pytest.fixture(params=["v5.mat", "v7.mat", "v73.mat", "octave.h5"])
def saved(request, tmp_path):
    def save(**variables):
        WRITERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (cell([user[:, None] for user in USERS]), "user"),
        (cell([USERS[0][:, None], *USERS[1:]], (3, 1)), "user"),
        (struct_array([{"h": user} for user in USERS]), "user.h"),
        (cell([{"link": {"h": user}} for user in USERS]), "user.link.h"),
        ({"all": cell(USERS)}, "user.all"),
    ],
    ids=["cell", "rows and columns", "struct array", "cell of structs", "cell in a struct"],
)
def test_a_user_in_each_element(saved, value, name):
    for variables in ({}, {"channels": name}):
        with pytest.warns(UserWarning, match=f"the elements of {name} .* counts the users"):
            assert_same_scenes(convert(saved(user=value), variables=variables, **SETTINGS), SCENES[0])


@pytest.mark.parametrize(
    ("value", "axes"),
    [
        (cell(list(CHANNELS)), "antenna,user,scene"),
        (cell(list(CHANNELS), (3, 4)), "antenna,user,scene,scene"),
        (cell([user for scene in CHANNELS for user in scene.T], (12, 3)), "antenna,scene,user"),
        (cell([cell(list(scene.T)) for scene in CHANNELS]), "antenna,user,scene"),
    ],
    ids=["cell", "table of scenes", "table of users", "cell of cells"],
)
def test_a_scene_in_each_element(saved, value, axes):
    assert_same_scenes(convert(saved(H=value), axes=axes, **SETTINGS), SCENES)


@pytest.mark.filterwarnings("ignore:.*either way round")
def test_other_fields_of_a_struct_array_follow_its_elements(saved):
    scenes = SCENES[:2].replace(azimuth=[[0.1, 0.2], [0.3, 0.4]], power=[1, 2])
    path = saved(run=struct_array([{"H": one.channels, "az": one.azimuth, "P": one.power} for one in scenes]))
    names = {"channels": "run.H", "azimuth": "run.az", "power": "run.P"}
    others = {name: value for name, value in SETTINGS.items() if name not in names}
    assert_same_scenes(convert(path, variables=names, axes="antenna,user,scene", **others), scenes)


def test_quadrigas_struct_array_has_its_paths_summed_and_its_users_asked_about(saved):
    rows = complex_normal(3, 1, 6, 4)
    path = saved(link=struct_array([{"coeff": row} for row in rows]))
    with pytest.raises(InputError, match="do not settle the axes"):
        convert(path, preset="quadriga", **SETTINGS)
    with pytest.warns(UserWarning, match="coeff holds paths"):
        found = convert(path, preset="quadriga", axes="antenna,user", **SETTINGS)
    expected = convert(rows.sum(axis=3)[:, 0], preset="quadriga", **SETTINGS)
    np.testing.assert_allclose(found.channels, expected.channels)


def test_unequal_elements_are_named_and_hide_nothing(saved):
    path = saved(ragged=cell([*USERS, USERS[0][:5]]), sweep=cell([1.0, 2.0]), H=CHANNELS[0])
    with pytest.raises(InputError, match=r"ragged: found unequal .* element \(1,4\) is \[1, 5\]"):
        convert(path, variables={"channels": "ragged"}, **SETTINGS)
    assert_same_scenes(convert(path, **SETTINGS), SCENES[0])


def test_a_version_4_file_is_read_whole_or_not_at_all(tmp_path):
    path = tmp_path / "old.mat"
    scipy.io.savemat(path, {"H": CHANNELS[0], "note": "text", **SETTINGS, "comm_weight": 0.25}, format="4")
    assert_same_scenes(convert(path), SCENES[0])
    whole = path.read_bytes()
    for length in (100, len(whole) - 25, len(whole) - 3):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            convert(path, **SETTINGS)


def test_an_octave_dataset_still_answers_to_its_path_with_the_stored_axes(tmp_path):
    WRITERS["octave.h5"](tmp_path / "o.h5", {"H": CHANNELS})
    found = convert(
        tmp_path / "o.h5", variables={"channels": "H/value"}, axes="user,antenna,scene", **SETTINGS
    )
    assert_same_scenes(found, SCENES)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"Octave-1-L\0\1", "Octave's binary format.*save -v7"),
        (gzip.compress(b"# Created by Octave"), "compressed.*save -v7"),
        (b"\x80\x02\x8a\x0a", "PyTorch's old format.*torch.save"),
    ],
    ids=["binary", "gzip", "pickle"],
)
def test_a_format_that_is_not_read_is_named_with_a_way_to_save_it_again(tmp_path, data, message):
    (tmp_path / "work.mat").write_bytes(data)
    with pytest.raises(InputError, match=message):
        convert(tmp_path / "work.mat", **SETTINGS)
