import inspect
import pickle
import tracemalloc

import numpy as np
import pytest
from foreign_files import SETTINGS, WIDER, assert_same_scenes, complex_normal

from unfold import InputError, Scene, planar_array, radar_reflection
from unfold.scene.arrays import wavefronts
from unfold.scene.fields import DEFAULTS, FIELDS

CHANNELS = complex_normal(5, 6, 3)


def scene(**changes):
    return Scene(**{"channels": CHANNELS, **SETTINGS, **changes})


def test_fields_read_back_at_their_full_shapes():
    scenes = scene()
    assert (len(scenes), scenes.antennas, scenes.users, scenes.targets) == (5, 6, 3, 2)
    assert scenes.azimuth.tolist() == [[0.5, -0.8]] * 5
    assert scenes.comm_noise.tolist() == [[1e-3] * 3] * 5
    assert scenes.comm_weight.tolist() == [0.25] * 5
    assert scenes.sensing_weight.tolist() == [1] * 5
    assert (scenes.tx_array, scenes.rx_array, scenes.known_zenith) == ((3, 2), (5, 4), False)


def test_a_vector_of_noises_is_per_scene_in_a_batch_and_per_user_in_one_scene():
    noises = [1.0, 2.0, 3.0]
    with pytest.warns(UserWarning, match="read as per scene"):
        assert scene(channels=CHANNELS[:3], comm_noise=noises).comm_noise[:, 0].tolist() == noises
    assert scene(channels=CHANNELS[:3], comm_noise=[noises]).comm_noise[0].tolist() == noises
    assert scene(channels=CHANNELS[0], comm_noise=noises).comm_noise.tolist() == noises


def test_indexing_gives_one_scene_or_a_batch():
    power = np.arange(1.0, 6.0)
    scenes = scene(power=power)
    assert_same_scenes(scenes[-1], scene(channels=CHANNELS[4], power=5))
    for index in (slice(1, 3), slice(None, None, -2), [3, 0], power > 2):
        assert_same_scenes(scenes[index], scene(channels=CHANNELS[index], power=power[index]))
    assert [float(one.power) for one in scenes] == power.tolist()
    assert scenes[0][:].channels.shape == (1, 6, 3)
    for index in (5, -6, (0, 1), "power"):
        with pytest.raises(IndexError):
            scenes[index]


def test_a_scene_shares_nothing_with_its_caller_and_cannot_be_changed():
    channels = CHANNELS.copy()
    scenes = scene(channels=channels)
    channels[:] = 0
    np.testing.assert_array_equal(scenes.channels, CHANNELS)
    for locked in (scenes, scenes[[1, 2]], pickle.loads(pickle.dumps(scenes))):
        with pytest.raises(ValueError, match="read-only"):
            locked.channels[0] = 0


def test_lists_small_integers_and_tensors_give_the_same_scene():
    import torch

    assert_same_scenes(scene(channels=CHANNELS.tolist(), snapshots=np.uint8(30)), scene())
    lazy_conjugate = torch.tensor(CHANNELS.conj(), requires_grad=True).conj()
    with pytest.warns(UserWarning, match="channels.*gradient"):
        found = scene(channels=lazy_conjugate, power=torch.tensor(0.5, dtype=torch.bfloat16))
    assert_same_scenes(found, scene(power=0.5))
    assert scene(channels=np.ones((256, 1)), tx_array=np.uint8([16, 16])).antennas == 256


def test_there_may_be_no_users():
    assert scene(channels=np.zeros((5, 6, 0))).comm_noise.shape == (5, 0)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("channels", np.where(np.arange(3) == 2, np.nan, CHANNELS), r"nan.* at index \[0, 0, 2\]"),
        ("channels", CHANNELS[0, 0], r"shape \[3\]"),
        ("channels", CHANNELS[:0], "at least one scene"),
        ("channels", [[1, 2], [3]], "rectangular"),
        ("channels", np.ma.masked_greater(CHANNELS.real, 0), "masked"),
        ("channels", CHANNELS * 1e200, "SNR"),
        ("channels", np.ones((6, 257)), "257 users, the limit is 256"),
        ("tx_array", (4, 4), "16 antennas, but channels has 6"),
        ("tx_array", 6, "two whole numbers"),
        ("rx_array", (2.5, 2), "two whole numbers"),
        ("rx_array", (-2, -2), "at least 1"),
        ("azimuth", [30, 45], "degrees"),
        ("azimuth", [0.1, 0.2, 0.3], "3 in azimuth, 2 in zenith"),
        ("azimuth", [], "0 targets"),
        ("azimuth", np.zeros(65), "limit of 64"),
        ("zenith", np.ones((4, 2)), r"shape \[4, 2\]"),
        ("zenith", [1j, 1], "real numbers"),
        ("reflection", [np.inf, 1], "finite"),
        ("power", 0, "positive watts"),
        ("power", "20dB", "expected a power"),
        ("power", None, "expected numbers"),
        ("power", [1, 2], r"\[5\], one for each scene"),
        ("radar_noise", -90, "not dBm"),
        ("comm_noise", [1, 1, 1], r"\[1, 3\] for each user"),
        ("snapshots", 2.5, "whole number"),
        ("comm_weight", -1, "0 or a positive"),
        ("known_zenith", 2, "one bool"),
        ("noise", 1, "no such field"),
    ],
)
def test_bad_fields_are_named(field, value, message):
    with pytest.raises(InputError, match=message) as caught:
        scene(**{field: value})
    assert field in str(caught.value)


def test_missing_fields_and_an_empty_objective_are_refused():
    with pytest.raises(InputError, match=r"^channels: missing"):
        Scene(**SETTINGS)
    with pytest.raises(InputError, match="at least one of them"):
        scene(comm_weight=0, sensing_weight=0)


@pytest.mark.parametrize(
    "changes",
    [
        {"rx_array": (10**6, 10**6)},
        {"channels": np.broadcast_to(1j, (10**9, 6, 3))},
        {"channels": np.zeros((10**9, 6, 0)), "azimuth": 0, "zenith": 1, "reflection": 1},
        {"power": np.broadcast_to(1.0, 10**11)},
    ],
)
def test_limits_hold_before_anything_is_allocated(changes):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="the limit is"):
            scene(**changes)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


PANELS = {
    "tx_array": None,
    "rx_array": None,
    "tx_positions": planar_array(3, 2, 0.006),
    "rx_positions": planar_array(5, 4, 0.006),
    "wavelength": 0.01,
}


def test_an_optional_field_that_is_absent_reads_as_none_and_is_left_out():
    scenes, optional = scene(min_sinr=None), set(FIELDS) - {"channels", *SETTINGS, *DEFAULTS}
    assert len(optional) == 16
    assert all(getattr(one, name) is None for name in optional for one in (scenes, scenes[0]))
    assert optional.isdisjoint(scenes.fields())
    assert list(inspect.signature(Scene).parameters) == list(FIELDS)


def test_every_field_survives_indexing_copying_and_pickling():
    error = {"channel_deviations": CHANNELS[:, None], "channel_nmse": 0.1, "max_outage": 0.1}
    scenes = scene(**WIDER, **error, stations="2x3", station_shares=[1, 2])
    assert set(FIELDS) - set(scenes.fields()) == {"tx_array", "rx_array", "max_sensing_cost"}
    assert scenes.min_sinr.tolist() == [[1, 0, 2]] * 5
    assert scenes.angle_weight.tolist() == [[1, 2]] * 5
    assert scenes.reflection_weight.tolist() == [[0, 0]] * 5
    one = scenes[1]
    assert (one.max_crlb, one.user_weights.shape, one.target_distance.tolist()) == (0.5, (3,), [5, 12])
    assert (one.tx_positions.shape, one.wavelength) == ((6, 3), 0.01)
    for original in (scenes, one, scenes[[4, 0, 2]]):
        assert_same_scenes(Scene(**original.fields()), original)
        assert_same_scenes(pickle.loads(pickle.dumps(original)), original)


@pytest.mark.parametrize("name", ["min_sinr", "user_weights"])
def test_a_vector_for_the_users_is_per_scene_in_a_batch_unless_that_is_ambiguous(name):
    def read(channels, value):
        return getattr(scene(channels=channels, **{name: value}), name).tolist()

    assert read(CHANNELS[:2], [1, 2]) == [[1, 1, 1], [2, 2, 2]]
    assert read(CHANNELS[0], [1, 2, 3]) == [1, 2, 3]
    assert read(CHANNELS[:3], "1,2,3") == read(CHANNELS[:3], [[1, 2, 3]]) == [[1, 2, 3]] * 3
    assert read(CHANNELS[:1, :, :1], [2]) == [[2]]
    with pytest.raises(InputError, match=rf"{name}: .* ambiguous"):
        read(CHANNELS[:3], [1, 2, 3])
    with pytest.raises(InputError, match=rf"{name}: .* ambiguous"):
        scene(channels=CHANNELS[:3]).replace(**{name: [1, 2, 3]})


def test_fields_may_be_text_with_units():
    typed = {"tx_positions": "3x2@6mm", "wavelength": "28GHz", "target_distance": "5m,30cm"}
    scenes = scene(**PANELS | typed, power="20dBm", min_sinr="10dB", max_crlb="inf")[0]
    assert (scenes.power, scenes.min_sinr.tolist(), scenes.max_crlb) == (0.1, [10] * 3, np.inf)
    assert scenes.wavelength == pytest.approx(0.010706874)
    assert scenes.target_distance.tolist() == [5, 0.3]
    np.testing.assert_array_equal(scenes.tx_positions, PANELS["tx_positions"])
    assert scenes.replace(wavelength="10.7mm").wavelength == pytest.approx(0.0107)


@pytest.mark.parametrize(
    "changes",
    [
        {"channels": 2 * CHANNELS},
        {"channels": CHANNELS[:, :4], "tx_positions": planar_array(2, 2, 0.005)},
        {"min_sinr": "3dB", "comm_weight": 0},
        {"min_sinr": None, "max_crlb": None},
        {"target_distance": None, "distance_weight": None},
        {"target_distance": "1m,2m", "wavelength": "3.5GHz"},
    ],
    ids=lambda changes: ",".join(changes),
)
def test_replace_equals_making_the_scene_anew(changes):
    assert_same_scenes(scene(**WIDER).replace(**changes), scene(**WIDER | changes))


def test_a_sides_grid_and_positions_replace_each_other():
    placed = scene().replace(tx_positions=planar_array(3, 2, 0.7))
    assert (placed.tx_array, placed.rx_array, placed.tx_positions.shape) == (None, (5, 4), (6, 3))
    assert_same_scenes(placed.replace(tx_array=(3, 2)), scene())


def test_values_of_one_scenes_users_stay_per_user_when_it_becomes_a_batch():
    batch = scene(channels=CHANNELS[0], min_sinr=[1, 2, 3]).replace(channels=CHANNELS[:3])
    assert batch.min_sinr.tolist() == [[1, 2, 3]] * 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_sinr": -3}, r"min_sinr: .*not dB"),
        ({"min_sinr": np.inf}, "min_sinr: .*finite"),
        ({"min_sinr": "10dBm"}, "min_sinr: .*10dB"),
        ({"min_sinr": "10,3dB,0dB"}, "min_sinr: .*each with its unit"),
        ({"max_crlb": 0}, "max_crlb: .*positive"),
        ({"max_crlb": np.nan}, "max_crlb: found nan"),
        ({"user_weights": [[1, 2]]}, r"user_weights: .*\[1, 3\] for each user"),
        ({"angle_weight": [1, 2, 3]}, r"angle_weight: found shape \[3\]"),
        ({"user_weights": 0, "sensing_weight": 0}, "zero everywhere"),
        ({"angle_weight": 0, "reflection_weight": 0, "comm_weight": 0}, "zero everywhere"),
        ({"angle_weight": 0, "reflection_weight": 0, "max_crlb": 1}, "max_crlb: .* all 0"),
        ({"distance_weight": 1}, "distance_weight: found no target_distance"),
        ({"tx_array": (3, 2), "tx_positions": "3x2@6mm"}, "tx_array, tx_positions: found both"),
        ({"rx_positions": None}, "rx_array: missing"),
        ({"tx_positions": "2x2@6mm"}, "tx_positions: holds 4 antennas, but channels has 6"),
        ({"tx_positions": PANELS["tx_positions"].T}, r"tx_positions: .*\[antennas, 3\]"),
        ({"wavelength": None}, "tx_positions: .* looks like metres"),
        ({"wavelength": 28e9}, "wavelength: .* carrier frequency needs its unit"),
        ({"wavelength": "0GHz"}, "wavelength: found '0GHz'"),
        ({"rx_positions": PANELS["rx_positions"][[0, 1, 2, 1]]}, "antennas 1 and 3 are in one place"),
        ({"target_distance": 5}, "1 in target_distance"),
        ({"target_distance": [5, -1]}, "target_distance: .*positive"),
        ({"target_distance": [5, 5], "rx_array": (2, 2), "rx_positions": None}, "needs .*rx_positions"),
        (
            {"azimuth": [0, np.pi / 2], "zenith": [1, np.pi / 2], "target_distance": [5, 0.3]}
            | {"rx_positions": "0,0,0;0,30cm,0"},
            "target 1 of scene 0 lies on antenna 1 of rx_positions",
        ),
    ],
)
def test_bad_guarantees_weights_and_geometry_are_named_in_a_new_scene_and_by_replace(changes, message):
    with pytest.raises(InputError, match=message):
        scene(**PANELS | changes)
    with pytest.raises(InputError, match=message):
        scene(**PANELS).replace(**changes)


def test_a_planar_array_is_centred_with_the_vertical_index_fastest():
    expected = [[0, y, z] for y in (-2, 0, 2) for z in (-0.5, 0.5)]
    assert planar_array(3, 2, (2, 1)).tolist() == planar_array(3, 2, "2m,100cm").tolist() == expected
    for arguments, name in [
        ((0, 2, 1), "horizontal"),
        ((2, 2, 0), "spacing"),
        ((2, 2, [1, 2, 3]), "spacing"),
    ]:
        with pytest.raises(InputError, match=f"^{name}"):
            planar_array(*arguments)


@pytest.mark.parametrize("distance", [None, [3.0, 40.0]])
def test_wavefronts_follow_the_distances_to_the_antennas(distance):
    positions = np.random.default_rng(0).uniform(-4, 4, (7, 3))
    centre = np.array([SETTINGS["azimuth"], SETTINGS["zenith"], np.log(distance or [1, 1])])

    def wave(azimuth, zenith, logarithm):
        direction = np.c_[np.cos(azimuth) * np.sin(zenith), np.sin(azimuth) * np.sin(zenith), np.cos(zenith)]
        reach = np.exp(logarithm)
        path = np.linalg.norm(reach[:, None] * direction - positions[:, None], axis=-1) - reach
        return np.exp(-2j * np.pi * (path if distance else -positions @ direction.T)) / np.sqrt(7)

    found, *slopes = wavefronts(positions, centre[0], centre[1], distance)
    np.testing.assert_allclose(found, wave(*centre))
    assert len(slopes) == (3 if distance else 2)
    for slope, step in zip(slopes, 1e-6 * np.eye(3)[:, :, None], strict=False):
        np.testing.assert_allclose(slope, (wave(*centre + step) - wave(*centre - step)) / 2e-6, atol=1e-6)


def test_a_reflection_gives_the_echo_power_of_the_radar_equation():
    at_the_target = 64 / (4 * np.pi * 100**2)
    at_the_radar = at_the_target * 10 / (4 * np.pi * 100**2)
    aperture = 32 * (299792458 / 28e9) ** 2 / (4 * np.pi)
    assert radar_reflection("10dBsm", "100m", "28GHz", 64, 32) ** 2 == pytest.approx(
        at_the_radar * aperture, rel=1e-12, abs=0
    )
    near, far = radar_reflection(1, [10, 20], 0.01, 4, 4)
    assert near / far == pytest.approx(4)
    for arguments, message in [((-10, 5, 1), "cross_section"), ((1, "5W", 1), "distance")]:
        with pytest.raises(InputError, match=f"^{message}"):
            radar_reflection(*arguments, 4, 4)
