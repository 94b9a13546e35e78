"""The outage probability and the SINR's quantile, against closed forms and draws of the error."""

import numpy as np
import pytest
from scipy.stats import ncx2
from truth import drawn, random_beamformer, sinr_by_definition

from unfold import InputError, outage_probability
from unfold.model import outage
from unfold.model.outage import sinr_quantile


def gaussian(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def zero_forcing(scenes, sensing_streams=0):
    beams = np.linalg.pinv(scenes.channels.conj().mT)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    sensing = 0.01 * gaussian(np.random.default_rng(0), len(scenes), scenes.antennas, sensing_streams)
    return np.concatenate([beams, sensing], axis=-1) * np.sqrt(0.01 / scenes.users)


def with_deviations(scenes, rank, size):
    shape = len(scenes), rank, scenes.antennas, scenes.users
    deviations = size * gaussian(np.random.default_rng(1), *shape) * np.abs(scenes.channels[:, None, :1])
    return scenes.replace(channel_deviations=deviations)


def drawn_sinr(scene, beamformer, draws):
    """[draws, K], on true channels of one scene."""
    random = np.random.default_rng(2)
    channels = np.tile(scene.channels, (draws, 1, 1))
    for deviation in () if scene.channel_deviations is None else scene.channel_deviations:
        channels += deviation * gaussian(random, draws, 1, scene.users)
    if scene.channel_nmse is not None:
        variance = scene.channel_nmse * np.linalg.norm(scene.channels, axis=0) ** 2 / scene.antennas
        channels += np.sqrt(variance) * gaussian(random, *channels.shape)
    true = scene.replace(channels=channels, channel_deviations=None, channel_nmse=None)
    return sinr_by_definition(true, beamformer)


@pytest.mark.parametrize("snr_db", [0, 40, 80])
@pytest.mark.parametrize("nmse", [1e-6, 1e-2, 3])
def test_one_stream_follows_the_noncentral_chi_squared_law(snr_db, nmse):
    expected = np.array([1e-9, 1e-6, 1e-3, 0.05, 0.5, 0.99, 1 - 1e-6])
    scenes = drawn(7, users=1, channel_nmse=nmse, comm_noise=0.01 / 10 ** (snr_db / 10))
    beams, gain = zero_forcing(scenes), np.linalg.norm(scenes.channels, axis=1) ** 2
    floors = ncx2.ppf(expected[:, None], 2, 2 * 16 / nmse) / 2 * nmse * gain / 16 * 10 ** (snr_db / 10)
    found = outage_probability(scenes.replace(min_sinr=floors), beams)
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-6, atol=1e-12)
    quantile = sinr_quantile(scenes.replace(min_sinr=1, max_outage=expected.clip(0, 0.5)), beams)
    np.testing.assert_allclose(quantile[2:5], floors[2:5], rtol=1e-4)


def test_rayleigh_fading_follows_its_closed_form():
    """With independent g_j ~ CN(0, p_j), P(SINR > γ) = exp(−γσ²/p_0)·Π_j 1/(1 + γ·p_j/p_0)."""
    floors, powers = np.geomspace(1e-9, 1e4, 14), np.array([1, 0.3, 0.3, 1e-5])
    deviations = np.broadcast_to(np.eye(16)[:, :, None], (14, 16, 16, 1))
    scenes = drawn(14, users=1, min_sinr=floors, channel_deviations=deviations)
    beams = np.broadcast_to(np.eye(16, 4) * np.sqrt(powers), (14, 16, 4))
    expected = -np.expm1(-floors * 1e-3 - np.log1p(floors[:, None] * powers[1:]).sum(axis=1))
    found = outage_probability(scenes.replace(channels=np.zeros((14, 16, 1))), beams)
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-6)


def test_an_error_that_misses_the_own_stream_leaves_a_bounded_sinr():
    """The wanted power is 1 and the interference exponential with mean 0.1, so the SINR is below 1000."""
    floors = np.array([0.5, 10, 999, 1001])
    channels, beams = np.tile(np.eye(16, 1), (4, 1, 1)), np.tile(np.eye(16, 2), (4, 1, 1))
    scenes = drawn(4, users=1, min_sinr=floors).replace(channels=channels)
    scenes = scenes.replace(channel_deviations=np.sqrt(0.1) * np.roll(channels, 1, axis=1)[:, None])
    expected = np.exp(-(1 / floors - 1e-3) / 0.1).clip(0, 1)
    np.testing.assert_allclose(outage_probability(scenes, beams)[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("rank", "nmse", "loss_db", "sensing_streams"),
    [(0, 0.01, 0, 0), (1, None, -60, 0), (2, None, 0, 2), (7, 0.003, -30, 1)],
)
def test_draws_of_the_error_agree(rank, nmse, loss_db, sensing_streams):
    allowed = np.array([0.01, 0.05, 0.2, 0.5])
    scenes = drawn(1, channel_nmse=nmse, path_loss_db=(loss_db, loss_db + 10))
    scenes = with_deviations(scenes, rank, 0.1).replace(min_sinr=3, max_outage=[allowed])
    beams, draws = zero_forcing(scenes, sensing_streams), 20_000
    quantile = sinr_quantile(scenes, beams)
    scene = scenes[0].replace(max_outage=None)
    sinr = drawn_sinr(scene, beams[0], draws)
    for floors, expected in [
        (quantile[0], allowed),
        (1.3 * quantile[0], outage_probability(scene.replace(min_sinr=1.3 * quantile[0]), beams[0])),
    ]:
        tolerance = 4 * np.sqrt(expected * (1 - expected) / draws) + 1 / draws
        assert (np.abs((sinr < floors).mean(axis=0) - expected) <= tolerance).all()


@pytest.mark.parametrize("users", [1, 2, 6])
@pytest.mark.parametrize("rank", [1, 8])
def test_the_quantile_is_on_the_safe_side_by_a_hair(users, rank):
    random = np.random.default_rng(3)
    scenes = drawn(60, users=users, path_loss_db=(-60, 30))
    allowed = 10 ** random.uniform(-9, np.log10(0.5), (60, users))
    scenes = with_deviations(scenes, rank, 10 ** random.uniform(-5, 1, (60, 1, 1, users)))
    for beams in (zero_forcing(scenes), random_beamformer(scenes, users + 1)):
        quantile = sinr_quantile(scenes.replace(min_sinr=10, max_outage=allowed), beams)
        share = outage_probability(scenes.replace(min_sinr=quantile), beams) / allowed
        assert share.min() > 1 - 1e-4 and share.max() <= 1


@pytest.mark.parametrize("error", [{}, {"channel_nmse": 0}, {"channel_nmse": 1e-30}], ids=str)
def test_without_an_error_a_floor_is_met_or_missed(error):
    scenes = drawn(3, **error)
    beams = random_beamformer(scenes, 4)
    sinr = sinr_by_definition(scenes, beams)
    scenes = scenes.replace(min_sinr=sinr * [0.9, 1 + 1e-10, 1.1, 0])
    assert outage_probability(scenes, beams).tolist() == [[0, 0, 1, 0]] * 3
    if error:
        quantile = sinr_quantile(scenes.replace(max_outage=0.05), beams)
        np.testing.assert_allclose(quantile, sinr * [1, 1, 1, np.inf])


def test_a_user_without_a_beam_or_a_channel_is_always_out():
    scenes = drawn(2, channel_nmse=0.01, min_sinr=1, max_outage=0.1)
    beams, scenes = (
        zero_forcing(scenes) * [0, 1, 1, 1],
        scenes.replace(channels=scenes.channels * [1, 0, 1, 1]),
    )
    np.testing.assert_allclose(outage_probability(scenes, beams)[:, :2], 1)
    assert not sinr_quantile(scenes, beams)[:, :2].any()


def test_blocks_and_single_scenes_give_the_batchs_result(monkeypatch):
    scenes = with_deviations(drawn(3, channel_nmse=0.05, min_sinr=[[20, 0, 25, 30]]), 2, 0.1)
    beams = zero_forcing(scenes)
    whole = outage_probability(scenes, beams)
    assert not whole[:, 1].any() and 0 < whole[:, 0].min() < 1
    np.testing.assert_allclose(outage_probability(scenes[2], beams[2]), whole[2])
    monkeypatch.setattr(outage, "_BLOCK_ENTRIES", 1)
    np.testing.assert_allclose(outage_probability(scenes, beams), whole)


def test_scenes_without_floors_or_users_have_no_outage():
    assert not outage_probability(drawn(2, channel_nmse=0.1), np.ones((2, 16, 4))).any()
    assert outage_probability(drawn(2, users=0), np.ones((2, 16, 1))).shape == (2, 0)


def test_a_beamformer_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="beamformer: found shape"):
        outage_probability(drawn(2), np.ones((2, 16, 3)))
