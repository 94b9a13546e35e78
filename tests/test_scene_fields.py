"""The fields for channel error, stations and a cost ceiling; lists of text; messages that name the cause."""

import pickle

import numpy as np
import pytest
from foreign_files import SETTINGS, assert_same_scenes, complex_normal

from unfold import InputError, Scene, read_scenes, write_scenes

pytestmark = pytest.mark.filterwarnings("error")

CHANNELS = complex_normal(5, 6, 3)
FIELDS = {
    "channel_deviations": 0.1 * complex_normal(5, 2, 6, 3, seed=1),
    "channel_nmse": [[0.01, 0, 0.1]],
    "min_sinr": 2,
    "max_outage": [0.01, 0.02, 0.03, 0.04, 0.5],
    "stations": [1, 1, 0, 0, 2, 0],
    "station_shares": [3, 2, 1],
    "max_sensing_cost": [-1, 0, 1, 2, np.inf],
}
PLAIN = Scene(channels=CHANNELS, **SETTINGS)
FULL = PLAIN.replace(**FIELDS)


def made(**changes):
    return Scene(**{"channels": CHANNELS, **SETTINGS, **changes})


def test_absent_fields_read_as_none_and_present_ones_at_their_full_shape():
    assert [getattr(PLAIN, name) for name in FIELDS] == [None] * 7
    assert FULL.channel_nmse.tolist() == [[0.01, 0, 0.1]] * 5
    assert FULL.max_outage.T.tolist() == [FIELDS["max_outage"]] * 3
    assert FULL.stations.tolist() == FIELDS["stations"] and FULL.stations.dtype == np.int64
    assert not any(getattr(FULL, name).flags.writeable for name in FIELDS)
    assert_same_scenes(made(**FIELDS), FULL)
    assert_same_scenes(FULL.replace(**dict.fromkeys(FIELDS)), PLAIN)
    assert FULL.replace(stations=None).station_shares is None


@pytest.mark.parametrize("index", [3, slice(1, 3), [4, 0, 1]], ids=str)
def test_a_selection_keeps_them_through_files_pickles_and_copies(tmp_path, index):
    part = FULL[index]
    for name in FIELDS:
        whole = getattr(FULL, name)
        np.testing.assert_array_equal(getattr(part, name), whole if "station" in name else whole[index])
    write_scenes(tmp_path / "part.npz", part)
    for copy in (
        read_scenes(tmp_path / "part.npz"),
        pickle.loads(pickle.dumps(part)),
        Scene(**part.fields()),
    ):
        assert_same_scenes(copy, part)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("channel_nmse", "-20dB", 0.01),
        ("max_outage", "5%,1%,50%", [[0.05, 0.01, 0.5]]),
        ("stations", "3x2", [0, 0, 1, 1, 2, 2]),
        ("stations", "2,0,1,1,0,2", [2, 0, 1, 1, 0, 2]),
        ("station_shares", "2,1,1", [2, 1, 1]),
        ("max_sensing_cost", "-0.5", -0.5),
        ("min_sinr", "10dB,20dB,0", [[10, 100, 0]]),
        ("min_sinr", ["10dB", "20dB", 0], [[10, 100, 0]]),
        ("min_sinr", np.array([["10dB", "20dB", "0dB"]]), [[10, 100, 1]]),
        ("min_sinr", ["10dB"] * 4 + ["0dB"], [10, 10, 10, 10, 1]),
        ("power", ("20dBm", "1W", 2, "3", "4kW"), [0.1, 1, 2, 3, 4000]),
        ("azimuth", ["90deg", "pi/4"], [np.pi / 2, np.pi / 4]),
        ("reflection", ["0.1+0.2i", 1j], [0.1 + 0.2j, 1j]),
        ("radar_noise", "-174dBm/Hz*360kHz", 10**-20.4 * 360e3),
        ("power", "2 mW/Hz × 1e3", 2),
        ("comm_noise", "-170dBm/Hz*1MHz, -170dBm/Hz*10MHz, 1pW", [[1e-14, 1e-13, 1e-12]]),
    ],
)
def test_text_gives_the_numbers(name, text, value):
    expected = getattr(FULL.replace(**{name: value}), name)
    for scenes in (FULL.replace(**{name: text}), made(**FIELDS | {name: text})):
        np.testing.assert_allclose(getattr(scenes, name), expected, rtol=1e-12)


def test_each_antenna_may_be_its_own_station():
    assert PLAIN.replace(stations="each").stations.tolist() == list(range(6))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel_deviations": CHANNELS}, r"channel_deviations: found shape .* expected \[5, R, 6, 3\]"),
        ({"channel_deviations": np.ones((5, 257, 6, 3))}, "found 257 for each user, the limit is 256"),
        ({"channel_deviations": np.full((5, 1, 6, 3), np.nan)}, "channel_deviations: found nan"),
        ({"channel_nmse": -20}, 'channel_nmse: found -20, .*"-20dB"'),
        ({"max_outage": 5}, 'max_outage: found 5, .*"5%"'),
        ({"max_outage": 0}, "max_outage: found 0"),
        ({"min_sinr": None}, "max_outage: found no min_sinr"),
        ({"channel_nmse": None, "channel_deviations": None}, "max_outage: .* expected a channel error"),
        ({"stations": [0, 1, 2]}, "stations: found 3 entries, .* 6 antennas"),
        ({"stations": [1, 1, 2, 2, 3, 3]}, "station 0 has no antenna.* subtract 1"),
        ({"stations": [0, 0.5, 1, 1, 2, 2]}, "stations: found 0.5"),
        ({"station_shares": [1, 1]}, "station_shares: found 2, .* 3 stations"),
        ({"station_shares": [1, 0, 1]}, "station_shares: found 0"),
        ({"stations": None, "station_shares": [1]}, "station_shares: found no stations"),
        ({"max_sensing_cost": np.nan}, "max_sensing_cost: found nan"),
        ({"max_sensing_cost": -np.inf}, "max_sensing_cost: found -inf"),
        ({"max_crlb": 1}, "max_crlb, max_sensing_cost: found both"),
        ({"radar_noise": "-174dBm/Hz"}, "radar_noise: .* times a bandwidth"),
        ({"radar_noise": "-174dBm/Hz*0Hz"}, "radar_noise: .* times a bandwidth"),
        ({"min_sinr": ["10dB", None, "1"]}, "min_sinr: found None in a list"),
        ({"min_sinr": ["10dB,5dB", "1", "1"]}, "one value in each place"),
        ({"min_sinr": ["10dBm", "1", "1"]}, "min_sinr: found '10dBm'"),
        ({"channels": CHANNELS.mT}, "channels look transposed"),
        ({"channels": CHANNELS[0].T}, "channels look transposed"),
        ({"channels": np.ones((6, 5, 300))}, "channels look transposed"),
        ({"channels": np.full((5, 6, 3), 1e200 + 1e200j)}, r"^channels .* found 4030\.79 .* up to 1e\+200"),
        ({"channels": np.full((5, 6, 3), 1.7e308 + 1.7e308j)}, r"^channels .* up to 1.7e\+308"),
        ({"channel_deviations": np.full((5, 1, 6, 3), 1e200j)}, r"^channel_deviations .* up to 1e\+200"),
        *(
            ({name: 1e200}, rf"^{name}: found 1e\+200")
            for name in ("power", "comm_noise", "min_sinr", "channel_nmse", "max_sensing_cost", "wavelength")
        ),
        ({"reflection": [1e200, 1]}, r"^reflection: found 1e\+200"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        FULL.replace(**changes)
    with pytest.raises(InputError, match=message):
        made(**FIELDS | changes)


def test_scenes_and_users_that_changed_places_are_named():
    with pytest.raises(InputError, match=r"If there are 5 scenes, channels is transposed"):
        PLAIN.replace(channels=CHANNELS.T)


def test_a_vector_of_noises_that_fits_scenes_and_users_alike_is_per_scene_with_a_warning(tmp_path):
    for make in (lambda **noise: made(channels=CHANNELS[:3], **noise), PLAIN[:3].replace):
        with pytest.warns(UserWarning, match=r"comm_noise: .* per scene; .*\[1, 3\] for each user") as caught:
            scenes = make(comm_noise=[1, 2, 3])
        assert [warning.filename for warning in caught] == [__file__]
        assert scenes.comm_noise.T.tolist() == [[1, 2, 3]] * 3
    write_scenes(tmp_path / "scenes.npz", scenes.replace(tx_array=(2, 3)))
    assert_same_scenes(read_scenes(tmp_path / "scenes.npz").replace(tx_array=(3, 2)), scenes)
    assert scenes[0].replace(channels=CHANNELS[:3]).comm_noise.tolist() == [[1, 1, 1]] * 3
