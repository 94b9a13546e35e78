import inspect

import numpy as np
import pytest
from foreign_files import assert_same_scenes

from unfold import InputError, draw_scenes, planar_array, read_scenes
from unfold.cli import generate, main
from unfold.scene.arrays import steering_vectors
from unfold.scene.fields import FIELDS

PANELS = {"tx_positions": "16x2@2cm", "rx_positions": "4x4@5mm", "wavelength": 0.01}


def alignment(channels, directions):
    return np.abs((directions.conj() * channels).sum(axis=-2)) / np.linalg.norm(channels, axis=-2)


def test_the_defaults_are_the_papers():
    scenes = draw_scenes(2000, seed=0)
    assert scenes.channels.shape == (2000, 16, 4)
    assert (scenes.rx_array, scenes.targets) == ((5, 4), 2)
    settings = (scenes.power, scenes.comm_noise, scenes.radar_noise, scenes.snapshots, scenes.comm_weight)
    assert [np.unique(values).item() for values in settings] == [0.01, 0.001, 0.001, 64, 0.25]
    assert np.mean(np.abs(scenes.channels) ** 2) == pytest.approx(1, abs=0.02)
    assert abs(np.mean(scenes.channels**2)) < 0.02
    for angles in (scenes.azimuth, scenes.zenith):
        assert np.degrees(np.quantile(angles, [0, 0.25, 1])) == pytest.approx([-120, -60, 120], abs=5)
    turns = np.angle(scenes.reflection) / (2 * np.pi) % 1
    np.testing.assert_allclose(np.abs(scenes.reflection), 0.1 * (1 + 0.2 * turns))


def test_a_seed_fixes_the_scenes_and_a_longer_draw_begins_with_them():
    options = {"rician_factor": 2, "path_loss_db": (0, 30)}
    assert_same_scenes(draw_scenes(9, seed=0, **options)[:3], draw_scenes(3, seed=0, **options))
    assert not np.isin(draw_scenes(3, seed=1).channels, draw_scenes(3, seed=0).channels).any()


def test_path_loss_scales_each_user_by_a_uniform_number_of_decibels():
    ratio = draw_scenes(500, seed=0, path_loss_db=(20, 60)).channels / draw_scenes(500, seed=0).channels
    loss = -20 * np.log10(np.abs(ratio))
    assert np.ptp(loss, axis=1).max() < 1e-9
    assert np.quantile(loss, [0, 0.5, 1]) == pytest.approx([20, 40, 60], abs=1.5)


def test_the_rician_factor_sets_the_share_of_the_line_of_sight():
    ranges = {"user_azimuth_range": (0.4, 0.4), "user_zenith_range": (1.2, 1.2)}
    channels = draw_scenes(1000, seed=0, rician_factor=3, **ranges).channels
    along = (steering_vectors([0.4], [1.2], (4, 4)).conj() * channels).sum(axis=1)
    assert np.mean(np.abs(channels) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(np.abs(along) ** 2) == pytest.approx(16 * 0.75 + 0.25, rel=0.02)


def test_users_near_targets_take_the_targets_in_turn():
    offsets = {"user_azimuth_range": (0, 0), "user_zenith_range": (0, 0)}
    scenes = draw_scenes(5, seed=0, users=3, rician_factor=1e12, users_near_targets=True, **offsets)
    targets = steering_vectors(scenes.azimuth, scenes.zenith, (4, 4))
    np.testing.assert_allclose(alignment(scenes.channels, targets[..., [0, 1, 0]]), 1)


def test_users_near_targets_are_within_a_tenth_of_a_radian_by_default():
    options = {"seed": 0, "rician_factor": 1e12, "users_near_targets": True, "users": 2}
    stated = draw_scenes(50, **options, user_azimuth_range=(-0.1, 0.1), user_zenith_range=(-0.1, 0.1))
    assert_same_scenes(draw_scenes(50, **options), stated)
    assert alignment(stated.channels, steering_vectors(stated.azimuth, stated.zenith, (4, 4))).min() > 0.8


def spherical_channels(azimuth, zenith, distance):
    """[..., antennas, users]: the conjugate of the phase that the way from each antenna of PANELS adds."""
    direction = [np.cos(azimuth) * np.sin(zenith), np.sin(azimuth) * np.sin(zenith), np.cos(zenith)]
    places = np.stack([distance * axis for axis in direction], axis=-1)[..., None, :, :]
    ways = np.linalg.norm(places - planar_array(16, 2, 0.02)[:, None], axis=-1)
    return np.exp(2j * np.pi * ways / 0.01) / np.sqrt(32)


@pytest.mark.parametrize("targets", [{"distance_range": "50cm,2m"}, {"target_distance": [0.5, 2]}], ids=str)
def test_a_user_in_a_near_targets_place_has_its_spherical_wave(targets):
    offsets = {"user_azimuth_range": (0, 0), "user_zenith_range": (0, 0), "users_near_targets": True}
    scenes = draw_scenes(200, seed=0, users=3, rician_factor=1e12, **offsets, **targets, **PANELS)
    assert np.quantile(scenes.target_distance, [0, 0.5, 1]) == pytest.approx([0.5, 1.25, 2], abs=0.1)
    waves = spherical_channels(scenes.azimuth, scenes.zenith, scenes.target_distance)
    np.testing.assert_allclose(alignment(scenes.channels, waves[..., [0, 1, 0]]), 1)
    np.testing.assert_allclose(np.abs(scenes.channels), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("ranges", "distance"),
    [
        ({}, 1e7),
        ({"distance_range": (1, 1)}, 1),
        ({"distance_range": (1, 1), "user_distance_range": (2, 2)}, 2),
    ],
)
def test_users_are_as_far_as_the_targets_unless_they_have_a_range(ranges, distance):
    angles = {"user_azimuth_range": (0.4, 0.4), "user_zenith_range": (1.2, 1.2)}
    scenes = draw_scenes(3, seed=0, rician_factor=1e12, **angles, **ranges, **PANELS)
    wave = spherical_channels(np.array([0.4]), np.array([1.2]), distance)
    np.testing.assert_allclose(alignment(scenes.channels, wave), 1)


@pytest.mark.parametrize("rician_factor", [0, 1])
def test_a_draw_may_have_no_users(rician_factor):
    assert draw_scenes(2, seed=0, users=0, rician_factor=rician_factor).channels.shape == (2, 16, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count"),
        ({"count": 10**12}, "count: .* the limit is"),
        ({"seed": -1}, "seed"),
        ({"seed": None}, "seed"),
        ({"users": 257}, "users: .* limit of 256"),
        ({"targets": 0}, "targets"),
        ({"tx_array": (10**6, 10**6)}, "tx_array: .* the limit is"),
        ({"azimuth_range": (-60, 60)}, "azimuth_range: .* degrees"),
        ({"zenith_range": (1, 0)}, "zenith_range: .* low ≤ high"),
        ({"path_loss_db": 3}, "path_loss_db"),
        ({"path_loss_db": (0, 1e4)}, "path_loss_db"),
        ({"path_loss_db": (-1e4, 0)}, "path_loss_db"),
        ({"rician_factor": -1}, "rician_factor"),
        ({"rician_factor": 1e308}, "rician_factor"),
        ({"users_near_targets": True}, "rician_factor: found 0"),
        ({"user_zenith_range": (1, 2)}, "rician_factor: found 0"),
        ({"power": -1}, "power"),
        ({"min_snr": 1}, "min_snr: no such argument"),
        ({"channels": 1}, "channels: no such argument"),
        ({"distance_range": (3, 15)}, "distance_range: needs tx_positions"),
        ({"user_distance_range": (3, 15), "rician_factor": 1}, "user_distance_range: needs tx_positions"),
        ({**PANELS, "user_distance_range": (3, 15)}, "rician_factor: found 0"),
        ({**PANELS, "distance_range": (0, 15)}, "distance_range: .* positive"),
        ({**PANELS, "distance_range": (3, 15), "target_distance": [3, 4]}, "found both"),
        ({**PANELS, "tx_array": (4, 4)}, "found both"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        draw_scenes(**{"count": 2, "seed": 0, **options})


def test_generate_has_a_flag_for_every_argument():
    arguments = {*inspect.signature(draw_scenes).parameters, *FIELDS}
    drawn = {"channels", "channel_deviations", "azimuth", "zenith", "reflection"}
    assert set(generate.FLAGS) == arguments - {"fields", *drawn}


def test_generate_takes_values_as_people_type_them(tmp_path):
    flags = (
        "--count 3 --seed 7 --users 2 --targets 1 --tx-array 8x1 --rx-array 6x1 --power 100mW "
        "--comm-noise -90dBm,-80dBm --radar-noise 1e-9 --snapshots 16 --comm-weight 0.5 --sensing-weight 2 "
        "--known-zenith --azimuth-range -45deg,45deg --zenith-range pi/2,pi/2 --reflection-scale 1e-4 "
        "--path-loss-db 80,100 --rician-factor 10dB --user-azimuth-range -pi/8,pi/8 --user-zenith-range 0,0 "
        "--users-near-targets"
    )
    assert main(["generate", "-o", str(tmp_path / "scenes.npz"), *flags.split()]) == 0
    expected = draw_scenes(
        3,
        seed=7,
        users=2,
        targets=1,
        tx_array=(8, 1),
        rx_array=(6, 1),
        power=0.1,
        comm_noise=[[1e-12, 1e-11]],
        radar_noise=1e-9,
        snapshots=16,
        comm_weight=0.5,
        sensing_weight=2,
        known_zenith=True,
        azimuth_range=(-np.pi / 4, np.pi / 4),
        zenith_range=(np.pi / 2, np.pi / 2),
        reflection_scale=1e-4,
        path_loss_db=(80, 100),
        rician_factor=10,
        user_azimuth_range=(-np.pi / 8, np.pi / 8),
        user_zenith_range=(0, 0),
        users_near_targets=True,
    )
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), expected)


def test_generate_takes_guarantees_weights_and_positions(tmp_path):
    flags = (
        "--count 2 --seed 7 --users 2 --min-sinr -10dB,10dB --max-crlb 0.5 --user-weights 1,2 "
        "--angle-weight 3,4 --distance-weight 0.1 --reflection-weight 0 --tx-positions 4x2@7mm,8mm "
        "--wavelength 10mm --rx-positions 0,0,0;0,5mm,0;0,0,-5mm --distance-range 3m,15m"
    )
    assert main(["generate", "-o", str(tmp_path / "scenes.npz"), *flags.split()]) == 0
    expected = draw_scenes(
        2,
        seed=7,
        users=2,
        min_sinr=[[0.1, 10]],
        max_crlb=0.5,
        user_weights=[[1, 2]],
        angle_weight=[3, 4],
        distance_weight=0.1,
        reflection_weight=0,
        tx_positions=planar_array(4, 2, (0.007, 0.008)),
        rx_positions=[[0, 0, 0], [0, 0.005, 0], [0, 0, -0.005]],
        wavelength=0.01,
        distance_range=(3, 15),
    )
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), expected)


def test_generate_without_options_draws_the_defaults(tmp_path):
    assert main(["generate", "-o", str(tmp_path / "scenes.npz"), "--count", "4", "--seed", "0"]) == 0
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz"), draw_scenes(4, seed=0))
