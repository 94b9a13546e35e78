"""The generator's multipath cells, bands of subcarriers and cell-free networks."""

import numpy as np
import pytest
from foreign_files import assert_same_scenes

from unfold import InputError, draw_scenes, error_bounds, group_subcarriers, planar_array, read_scenes
from unfold.cli import main
from unfold.scene import draw_multipath
from unfold.scene.arrays import unit_directions, wavefronts
from unfold.scene.draw_multipath import CELLS, draw_rays

NETWORK = {"access_points": 5, "tx_array": (2, 2), "rx_array": (3, 1)}


def decibels(power):
    return 10 * np.log10(power)


@pytest.mark.parametrize(
    ("name", "sight_share", "delay"), [("micro", 0.231, 105e-9), ("macro", 0.348, 365e-9)]
)
def test_rays_at_100_metres_have_the_cells_statistics(name, sight_share, delay):
    rays = draw_rays(CELLS[name], np.full(3000, 100.0), np.random.default_rng(0))
    power = np.abs(rays.gain) ** 2
    sight, total = power[:, 0] > 0, power.sum(axis=1)
    assert sight.mean() == pytest.approx(sight_share, abs=0.025)
    assert np.median(decibels(power[sight, 0] / power[sight, 1:].sum(axis=1))) == pytest.approx(9, abs=0.5)
    assert np.median(decibels(total[~sight])) == pytest.approx(0, abs=0.7)
    assert np.std(decibels(total[~sight])) == pytest.approx(CELLS[name].hidden.shadowing_db, rel=0.1)

    def spread(values):
        mean = (power * values).sum(axis=1) / total
        return np.sqrt((power * (values - mean[:, None]) ** 2).sum(axis=1) / total)

    assert np.median(spread(rays.delay)[~sight]) == pytest.approx(delay, rel=0.2)
    assert np.median(spread(rays.delay)[sight]) == pytest.approx(
        CELLS[name].in_sight.delay_spread[0], rel=0.2
    )
    assert np.degrees(np.median(spread(rays.azimuth)[~sight])) == pytest.approx(25, rel=0.2)


def test_a_users_channel_points_at_it_and_fades_with_its_distance():
    panel = planar_array(8, 8, 0.5)
    options = {"seed": 0, "cell": "micro", "tx_positions": panel, "user_azimuth_range": (0.5, 0.5)}
    near, far = (draw_scenes(40, **options, user_distance_range=(d, d)).channels for d in (15, 1000))
    toward = wavefronts(panel, np.array([0.5]), np.array([np.pi / 2 + np.arctan(8.5 / 15)]))[0].conj()
    assert np.median(np.abs((toward.conj() * near).sum(axis=1)) / np.linalg.norm(near, axis=1)) > 0.9
    assert np.median(decibels(np.mean(np.abs(far) ** 2, axis=1))) == pytest.approx(-35.3, abs=2.5)


def test_a_later_path_turns_the_received_phase_backward_with_frequency():
    scenes = draw_scenes(50, seed=0, cell="macro", subcarriers=(2, 1e4))
    received = scenes.channels.conj().reshape(50, 2, -1)
    assert (np.angle((received[:, 1] * received[:, 0].conj()).sum(axis=1)) < 0).mean() > 0.9


@pytest.mark.parametrize("setting", [{"cell": "micro"}, NETWORK], ids=["cell", "cell-free"])
def test_a_seed_gives_the_same_drops_on_any_band(setting):
    options = {"seed": 3, "power": [1, 2, 3], "min_sinr": [[1, 2, 3, 4]], "path_loss_db": (0, 20), **setting}
    centre, band = draw_scenes(3, **options), draw_scenes(3, **options, subcarriers="7x360kHz")
    np.testing.assert_allclose(band.channels[3::7], centre.channels)
    assert_same_scenes(band[::7].replace(channels=centre.channels), centre)
    assert_same_scenes(draw_scenes(2, **options | {"power": [1, 2]}), centre[:2])

    groups = draw_scenes(3, **options, subcarriers="7x360kHz", group=4, channel_nmse="-20dB")
    mean, deviations = group_subcarriers(band.channels[7:14], 4)
    assert groups.power.tolist() == [1, 1, 2, 2, 3, 3]
    np.testing.assert_allclose(groups.channels[2:4], mean)
    np.testing.assert_allclose(groups.channel_deviations[2:4], deviations, atol=1e-12)


def test_the_deviations_of_a_group_are_an_error_that_outage_can_refer_to():
    scenes = draw_scenes(2, seed=0, cell="micro", subcarriers=(4, 1e5), group=4, min_sinr=1, max_outage=0.1)
    assert scenes.channel_deviations.shape == (2, 3, 16, 4)


@pytest.mark.parametrize("setting", [{"cell": "micro", "subcarriers": (4, 1e5), "group": 2}, NETWORK])
def test_a_cell_may_have_no_users(setting):
    assert draw_scenes(2, seed=0, users=0, **setting).users == 0


def test_a_cell_free_network_lies_in_its_square():
    scenes = draw_scenes(300, seed=0, users=1, square_side="80m", **NETWORK)
    assert scenes.stations.tolist() == np.repeat(range(5), 4).tolist()
    sending, receiving = scenes.tx_positions.reshape(5, 4, 3), scenes.rx_positions.reshape(5, 3, 3)
    np.testing.assert_allclose(sending.mean(axis=1), receiving.mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(np.diff(receiving, axis=1), axis=-1), 0.0856550 / 2, rtol=1e-6)
    assert 10 < np.abs(sending).max() < 40.1
    x, y, z = np.moveaxis(
        scenes.target_distance[:, None] * unit_directions(scenes.azimuth, scenes.zenith)[0], 1, 0
    )
    np.testing.assert_allclose(z, -8.5)
    for level in (x, y):
        assert np.quantile(level, [0, 0.25, 1]) == pytest.approx([-40, -20, 40], abs=3)


def test_all_access_points_see_a_user_in_one_place(monkeypatch):
    """With lines of sight alone, each panel's channel is the spherical wave from one point of the square."""
    monkeypatch.setattr(draw_multipath, "RICIAN_FACTOR_DB", (200.0, 0.0))
    scenes = draw_scenes(1, seed=0, users=1, access_points=4, tx_array=(4, 2), square_side=12)
    x, y = np.meshgrid(*[np.linspace(-6, 6, 121)] * 2)
    places = np.stack([x.ravel(), y.ravel(), np.full(x.size, -8.5)], axis=-1)
    ways = np.linalg.norm(places[:, None] - scenes.tx_positions, axis=-1)
    received = np.exp(-2j * np.pi * ways / scenes.wavelength).reshape(-1, 4, 8)
    channel = scenes.channels.reshape(4, 8)
    alignment = np.abs((received * channel).sum(axis=-1)) / np.linalg.norm(channel, axis=-1) / np.sqrt(8)
    assert alignment.min(axis=1).max() > 0.999


def test_cell_free_targets_can_be_located():
    scenes = draw_scenes(20, seed=0, users=3, **NETWORK)
    beamformer = np.broadcast_to(np.eye(20) * np.sqrt(0.01 / 20), (20, 20, 20))
    assert np.isfinite(error_bounds(scenes, beamformer).distance).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell": "pico"}, "cell: .* micro, macro"),
        ({"cell": "micro", "rician_factor": 3}, "rician_factor: would have no effect"),
        ({"subcarriers": "12x30kHz"}, "subcarriers: .* without cell"),
        ({"cell": "micro", "group": 4}, "group: .* no subcarriers"),
        ({"cell": "micro", "subcarriers": "12x30kHz", "group": 0}, "group"),
        ({"cell": "micro", "subcarriers": 12}, "subcarriers: .* spacing"),
        ({"cell": "micro", "subcarriers": "12"}, "subcarriers: .* spacing"),
        ({"cell": "micro", "subcarriers": (2.5, 1e3)}, "subcarriers"),
        ({"cell": "micro", "subcarriers": (12, -1e3)}, "subcarriers"),
        ({"cell": "micro", "subcarriers": (60000, 1e3), "count": 10**4}, "count: .* the limit is"),
        ({"square_side": 100}, "square_side: .* no access_points"),
        ({"access_points": 0}, "access_points"),
        ({"access_points": 4, "square_side": -1}, "square_side"),
        ({"access_points": 4, "distance_range": (3, 9)}, "distance_range: .* access_points places"),
        ({"access_points": 4, "azimuth_range": (0, 1)}, "azimuth_range: .* access_points places"),
        ({"access_points": 200, "tx_array": (8, 8)}, "access_points × .* limit"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        draw_scenes(**{"count": 2, "seed": 0, **options})


def test_generate_draws_cells(tmp_path):
    flags = "--count 2 --seed 7 --cell macro --subcarriers 6x30kHz --group 3"
    flags += " --access-points 2 --square-side 0.5km"
    assert main(["generate", "-o", str(tmp_path / "scenes.npz"), *flags.split()]) == 0
    expected = draw_scenes(
        2, seed=7, cell="macro", subcarriers=(6, 3e4), group=3, access_points=2, square_side=500
    )
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), expected)
