"""Subcarriers, their groups and paths in `convert`; deviations and stations; the layout of a `Solver`."""

import pickle

import numpy as np
import pytest
from foreign_files import SETTINGS, WRITERS, assert_same_scenes, cell, complex_normal, save_mat, struct_array

from unfold import InputError, Scene, convert, group_subcarriers, read_scenes
from unfold.cli import main
from unfold.files.importers.layout import channel_layout

pytestmark = pytest.mark.filterwarnings("error", "ignore:convert. .* holds paths, whose sum")

SITE = {**SETTINGS, "tx_array": None, "tx_positions": "3x2@0.5"}
ROWS = complex_normal(2, 3, 6, 10)  # drop, user, antenna, subcarrier
PATHS = complex_normal(2, 3, 6, 4, seed=1)  # drop, user, antenna, path
DELAYS = np.random.default_rng(2).uniform(0, 1e-6, (2, 3, 1, 4))
OFFSETS = 360e3 * np.array([-2, -1, 0, 1, 2])
MATLAB = ["v7.mat", "v73.mat"]


def ours(rows):
    """[..., user, antenna, subcarrier] of a simulator as [..., subcarrier, antenna, user]."""
    return rows.swapaxes(-1, -3).conj()


def response(paths, delays, offsets=OFFSETS):
    return (paths[..., None] * np.exp(-2j * np.pi * delays[..., None] * offsets)).sum(axis=-2)


def assert_channels(scenes, expected):
    np.testing.assert_allclose(scenes[:].channels, expected.reshape(-1, *expected.shape[-2:]), atol=1e-12)


def assert_groups(scenes, band, size):
    mean, deviations = group_subcarriers(band, size)
    assert_channels(scenes, mean)
    found, expected = scenes.channel_deviations, deviations.reshape(len(scenes), *deviations.shape[-3:])
    covariances = (np.einsum("brnk,brmk->bknm", one, one.conj()) for one in (found, expected))
    np.testing.assert_allclose(*covariances, atol=1e-9)


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (ROWS, {"axes": "scene,user,antenna,subcarrier", "conjugate": True}),
        (ROWS.T.conj(), {"axes": "subcarrier,antenna,user,scene"}),
        (ROWS.reshape(2, 3, 6, 5, 2).conj(), {"axes": "scene,user,antenna,subcarrier,subcarrier"}),
        (ROWS[:, :, None, None, :, None], {"preset": "sionna"}),
        (ROWS.transpose(1, 2, 0, 3)[:, None, None], {"preset": "sionna"}),
        (ROWS.transpose(0, 3, 1, 2), {"preset": "sionna"}),
        (ROWS[:, :, None], {"preset": "deepmimo"}),
        (ROWS.transpose(1, 2, 3, 0), {"preset": "quadriga"}),
    ],
)
def test_each_group_is_a_scene_and_counts_fastest(array, options):
    scenes = convert(array, group=4, **options, **SITE | {"power": [1, 2]})
    assert_groups(scenes, ours(ROWS), 4)
    assert scenes.power.tolist() == [1, 1, 1, 2, 2, 2]


def test_without_a_group_a_subcarrier_is_a_scene():
    found = convert(ROWS.T, axes="subcarrier,antenna,user,scene", **SETTINGS)
    assert_same_scenes(found, convert(ROWS.T, axes="scene,antenna,user,scene", **SETTINGS))


def test_groups_on_a_grid_are_those_of_the_reordered_subcarriers_and_keep_their_drops_targets():
    site = SETTINGS | {"azimuth": [[0.1, 0.2], [0.3, 0.4]]}
    band = convert(ROWS[:, :, None], preset="deepmimo", **SETTINGS).channels.reshape(2, 10, 6, 3)
    scenes = convert(ROWS[:, :, None], preset="deepmimo", group=5, **site)
    assert_groups(scenes, band, 5)
    assert scenes.azimuth[:, 0].tolist() == [0.1, 0.1, 0.3, 0.3]


A, TAU = PATHS[:, :, None, None, :, :, None], DELAYS
COEFF, DELAY = PATHS[0], np.broadcast_to(DELAYS[0], PATHS[0].shape)


@pytest.mark.parametrize(
    ("source", "options", "drops"),
    [
        ({"a": A, "tau": TAU}, {"preset": "sionna"}, 2),
        ({"h": A, "delays_ns": 1e9 * TAU}, {"preset": "sionna", "variables": {"channels": "h"}}, 2),
        ((A, TAU), {"preset": "sionna"}, 2),
        ((A[..., 0], TAU), {"preset": "sionna"}, 2),
        (((A[0].real, A[0].imag), TAU[0]), {"preset": "sionna"}, 1),
        ((A[0], DELAY[:, None, None]), {"preset": "sionna"}, 1),
        ((A, TAU), {"preset": "sionna", "axes": "scene,user,antenna"}, 2),
        ({"coeff": COEFF, "delay": DELAY}, {"preset": "quadriga"}, 1),
        ({"coeff": COEFF, "delay": DELAY}, {"preset": "quadriga", "axes": "user,antenna,scene"}, 1),
        ({"coeff_re": COEFF.real, "coeff_im": COEFF.imag, "delay": DELAY}, {"preset": "quadriga"}, 1),
        ((COEFF.real, COEFF.imag, DELAY, np.zeros(4)), {"preset": "quadriga"}, 1),
        (
            {"g": PATHS.T, "t": DELAYS.T},
            {
                "axes": "path,antenna,user,scene",
                "conjugate": True,
                "variables": {"channels": "g", "delays": "t"},
            },
            2,
        ),
    ],
)
def test_paths_are_summed_at_the_carrier_or_on_a_band(source, options, drops):
    band = ours(response(PATHS, DELAYS))[:drops]
    assert_channels(convert(source, **options, **SITE), band[:, 2])
    assert_channels(convert(source, subcarriers="5x360kHz", **options, **SITE), band)
    assert_groups(convert(source, subcarriers=(5, 360e3), group=3, **options, **SITE), band, 3)


@pytest.mark.parametrize("name", [*MATLAB, "data.h5", "plain.npz"])
def test_the_command_sums_and_groups_paths_in_every_format(tmp_path, capsys, name):
    site = Scene(channels=np.ones((6, 3)), **SITE).fields()
    del site["channels"], site["comm_noise"]
    WRITERS[name](tmp_path / name, {"a": A, "tau": TAU, **site})
    flags = "--from sionna --subcarriers 5x360kHz --group 2 --set comm_noise=-174dBm/Hz*360kHz"
    flags += " --set stations=2x3 --set station_shares=2,1 --set channel_nmse=-20dB --set max_sensing_cost=-1"
    assert main(["convert", str(tmp_path / name), "-o", str(tmp_path / "scenes.npz"), *flags.split()]) == 0
    assert_groups(read_scenes(tmp_path / "scenes.npz"), ours(response(PATHS, DELAYS)), 2)
    printed = " ".join(capsys.readouterr().out.split())
    for fact in (
        "channel_deviations [6, 1, 6, 3] from --group",
        "stations 2 of 3 antenna(s) from --set",
        "station_shares 2, 1 from",
        "channel_nmse 0.01 from",
        "max_sensing_cost -1 from",
    ):
        assert fact in printed


def test_sionnas_delays_are_those_of_receivers_even_if_their_antennas_are_as_many():
    paths, delays = complex_normal(2, 2, 2, 6, 4), DELAYS[:, :2, None]
    source = paths[:, :, :, None, :, :, None], delays[:, :, 0]
    axes = "scene,user,user,user,antenna,path,scene"
    found = convert(source, preset="sionna", axes=axes, subcarriers="5x360kHz", **SITE)
    assert_channels(found, ours(response(paths, delays).reshape(2, 4, 6, 5)))


def test_the_links_of_a_struct_array_have_their_own_delays(tmp_path):
    links = [{"coeff": row[None], "delay": delay.T} for row, delay in zip(COEFF, DELAYS[0], strict=True)]
    save_mat(tmp_path / "links.mat", {"c": struct_array(links)})
    found = convert(
        tmp_path / "links.mat", preset="quadriga", axes="antenna,user", subcarriers="5x360kHz", **SITE
    )
    assert_channels(found, ours(response(COEFF, DELAY)))


def test_a_frequency_response_beside_its_paths_is_not_summed():
    source = {"a": A, "tau": TAU, "H": complex_normal(2, 3, 1, 1, 6, 4, 5)}
    with pytest.warns(UserWarning, match="may hold paths"):
        assert len(convert(source, preset="sionna", variables={"channels": "H"}, **SITE)) == 40
    assert len(convert({"h_freq": source["H"], "tau": TAU}, preset="sionna", **SITE)) == 40


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ({"channels": COEFF[0], "tau": DELAYS[0, 0, 0]}, {}),
        ({"channel": COEFF[:, None], "toa": DELAYS[0, :, 0]}, {"preset": "deepmimo"}),
        ({"a": A[..., 0]}, {"preset": "sionna", "axes": "scene,user,antenna,scene"}),
    ],
)
def test_what_may_be_paths_but_is_read_otherwise_gets_a_warning(source, options):
    with pytest.warns(UserWarning, match="may hold paths.* path in --axes"):
        convert(source, **options, **SITE)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (ROWS, {"axes": "scene,user,antenna,scene", "group": 2}, "--group: found no subcarriers"),
        (ROWS[0], {"preset": "quadriga", "group": 0}, "group: found 0"),
        (ROWS[0], {"preset": "quadriga", "group": 2, "channel_deviations": ROWS}, "found both"),
        (ROWS[0], {"axes": "user,antenna,scene", "subcarriers": "4x1kHz"}, "--subcarriers: is for paths"),
        ((A, TAU), {"preset": "sionna", "group": 2}, "for paths give --subcarriers"),
        ({"a": A}, {"preset": "sionna", "subcarriers": "4x1kHz"}, "--map delays=VARIABLE"),
        ((A, 1e9 * TAU), {"preset": "sionna", "subcarriers": "4x1kHz"}, "expected delays in seconds"),
        ((A, TAU[..., :3]), {"preset": "sionna", "subcarriers": "4x1kHz"}, "delays: found shape .* no way"),
        ((A, TAU), {"preset": "sionna", "subcarriers": "4"}, "subcarriers: found '4'"),
        ({"channels": COEFF, "delay": DELAY}, {}, "If channels holds paths with the delays delay"),
        ({"a": A[0, ..., 0]}, {"preset": "sionna"}, r"Paths\.cir\(\)"),
        (ROWS[0], {"preset": "quadriga", "channel_deviations": ROWS[..., :7]}, "channel_deviations: found"),
    ],
)
def test_what_does_not_go_together_is_named(source, options, message):
    with pytest.raises(InputError, match=message):
        convert(source, **options, **SITE)


@pytest.mark.parametrize("name", MATLAB)
@pytest.mark.parametrize(("users", "subcarriers"), [(3, 1), (3, 3), (3, 6), (1, 1), (1, 6), (2, 300)])
@pytest.mark.parametrize("container", [cell, struct_array])
def test_the_elements_of_deepmimos_cells_are_users(tmp_path, name, users, subcarriers, container):
    rows = complex_normal(users, 1, 6, subcarriers)
    elements = [{"channel": row[..., 0] if subcarriers == 1 else row, "distance": 1.0} for row in rows]
    WRITERS[name](tmp_path / name, {"dataset": cell([{"user": container(elements)}])})
    assert_channels(convert(tmp_path / name, preset="deepmimo", **SITE), ours(rows[:, 0]))
    if subcarriers > 1:
        assert_groups(convert(tmp_path / name, preset="deepmimo", group=2, **SITE), ours(rows[:, 0]), 2)


def test_too_many_users_in_a_cell_do_not_become_scenes(tmp_path):
    save_mat(tmp_path / "grid.mat", {"H": cell(list(complex_normal(257, 1, 6, 2)))})
    with pytest.raises(InputError, match="found 257 users"):
        convert(tmp_path / "grid.mat", preset="deepmimo", **SITE)


def test_the_subcarriers_in_a_cell_do_not_become_antennas(tmp_path):
    save_mat(tmp_path / "grid.mat", {"H": cell(list(complex_normal(3, 1, 12, 6)))})
    with pytest.raises(InputError, match="axis of 12 is a dual-polarised panel"):
        convert(tmp_path / "grid.mat", preset="deepmimo", **SITE)


@pytest.mark.parametrize("name", [*MATLAB, "plain.npz"])
@pytest.mark.parametrize("rank", [1, 4])
@pytest.mark.parametrize("stored", ["first", "last", "as in a scene"])
def test_deviations_and_stations_follow_the_channels(tmp_path, name, rank, stored):
    rows = complex_normal(rank + 1, 3, 6, 5)
    each = [convert(one, preset="quadriga", **SETTINGS).channels for one in rows]
    saved = {
        "first": rows[1:],
        "last": np.moveaxis(rows[1:], 0, -1),
        "as in a scene": rows[1:].transpose(3, 0, 2, 1),
    }
    source = {"H": rows[0], "D": saved[stored], "stations": [0, 0, 0, 0, 1, 2], "station_shares": [3, 2, 1]}
    WRITERS[name](tmp_path / name, source | {"min_sinr": 1, "max_outage": 0.1, "channel_nmse": [0.1, 0, 0.2]})
    scenes = convert(tmp_path / name, preset="quadriga", variables={"channel_deviations": "D"}, **SETTINGS)
    np.testing.assert_array_equal(scenes.channels, each[0])
    np.testing.assert_array_equal(scenes.channel_deviations, np.stack(each[1:], axis=1))
    assert scenes.stations.tolist() == [2, 1, 0, 0, 0, 0] and scenes.station_shares.tolist() == [3, 2, 1]
    assert scenes.channel_nmse.tolist() == [[0.1, 0, 0.2]] * 5 and (scenes.max_outage == 0.1).all()


def test_each_antennas_share_follows_it():
    scenes = convert(ROWS[0], preset="quadriga", stations="each", station_shares="1,2,3,4,5,6", **SETTINGS)
    assert scenes.station_shares[scenes.stations].tolist() == [6, 5, 4, 3, 2, 1]


def test_a_scene_file_keeps_its_deviations_and_near_misses_are_named(tmp_path):
    scenes = Scene(channels=ours(ROWS[0])[:3], channel_deviations=complex_normal(3, 3, 6, 3), **SETTINGS)
    np.savez(tmp_path / "scenes.npz", **scenes.fields())
    assert_same_scenes(convert(tmp_path / "scenes.npz"), scenes)
    np.savez(tmp_path / "scenes.npz", **scenes.fields(), channel_nmse_dB=-20, station=[0] * 6)
    with pytest.warns(UserWarning, match="--map channel_nmse=channel_nmse_dB.*--map stations=station"):
        convert(tmp_path / "scenes.npz")


@pytest.mark.parametrize("site", [SETTINGS, SITE], ids=["grid", "positions"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((3, 1, 1, 6, 2, 5), {"preset": "sionna"}),
        ((3, 6), {"preset": "sionna", "conjugate": False}),
        ((3, 1, 6, 5), {"preset": "deepmimo"}),
        ((5, 3, 6), {"preset": "quadriga", "axes": "subcarrier,user,antenna"}),
        ((6, 3, 5), {"preset": "paper"}),
        ((3, 6, 2), {"axes": "user,antenna,part", "conjugate": True}),
        ((6, 3), {"conjugate": True}),
    ],
)
def test_a_solvers_layout_agrees_with_convert(site, shape, options):
    arrays = complex_normal(5, *shape).astype(np.complex64)
    arrays = arrays.real if "part" in str(options) else arrays
    scenes = convert(arrays[0], channel_deviations=arrays[1:], **options, **site)
    layout = channel_layout(scenes, *map(options.get, ("axes", "conjugate", "preset")))
    for _ in range(2):
        for found, expected in (
            (layout.channels(arrays[0]), scenes.channels),
            (layout.deviations(arrays[1:]), scenes.channel_deviations),
        ):
            np.testing.assert_array_equal(found, expected, strict=True)
            assert found.flags.c_contiguous
        layout = pickle.loads(pickle.dumps(layout))
    beamformer = complex_normal(4, 6, 2)
    np.testing.assert_array_equal(layout.beamformer_in(layout.beamformer_out(beamformer)), beamformer)


def test_a_beamformer_in_the_callers_order_has_the_same_gains_on_the_callers_channels():
    rows, beamformer = complex_normal(3, 1, 6, 1), complex_normal(6, 3, seed=1)
    scenes = convert(rows, preset="deepmimo", **SETTINGS)
    theirs = channel_layout(scenes, None, None, "deepmimo").beamformer_out(beamformer)
    np.testing.assert_allclose(rows[:, 0, :, 0] @ theirs, scenes.channels[0].conj().T @ beamformer)


def test_a_layout_refuses_what_does_not_fit_its_scenes():
    scenes = Scene(channels=ours(ROWS[0]), **SETTINGS)
    assert channel_layout(scenes, None, None, None) is None
    layout = channel_layout(scenes, "user,antenna,scene", None, "quadriga")
    for call, value, message in (
        (layout.channels, ROWS[0, :2], r"^channels: .* 10 scene\(s\) of 2 user\(s\), expected 10 of 3"),
        (layout.channels, "text", "^channels: .* expected numbers"),
        (layout.deviations, ROWS[0], "^channel_deviations .* with R first"),
        (layout.beamformer_in, np.ones((10, 3, 6)), r"^start: .* expected \[\.\.\., 6, streams\]"),
    ):
        with pytest.raises(InputError, match=message):
            call(value)
    with pytest.raises(InputError, match="axes: found 'batch,antenna'"):
        channel_layout(scenes, "batch,antenna", None, None)
