"""The echo simulation and its estimator, which check the CRLB without using it."""

import numpy as np
import pytest

import unfold
from unfold.studies import ofdm_echoes
from unfold.studies.echoes import Estimator, simulate_echo, squared_error, squared_errors
from unfold.studies.experiments.band import designed_slot
from unfold.studies.experiments.bound import near_field_scene


@pytest.fixture(scope="module")
def scene():
    """The second target lies behind the array."""
    return unfold.draw_scenes(1, seed=4, snapshots=16)[0].replace(azimuth=[-0.5, 2.6], zenith=[1.2, -1.9])


def test_a_clean_echo_gives_the_targets_back(scene):
    clean = scene.replace(radar_noise=1e-24)
    signal, echo = simulate_echo(clean, unfold.solve(scene, "rzf").beamformer, np.random.default_rng(0))
    assert np.linalg.norm(signal) ** 2 == pytest.approx(16 * 0.01)
    assert sum(squared_error(clean, Estimator(clean)(signal, echo)).values()) < 1e-12


def test_the_error_reaches_the_bound_at_high_snr(scene):
    beamformer = unfold.solve(scene, "fp_sgda").beamformer
    quiet = scene.replace(radar_noise=1e-7)
    errors = sum(squared_errors(quiet, beamformer, trials=100, seed=0).values())
    assert errors.mean() == pytest.approx(unfold.evaluate(quiet, beamformer).crlb, rel=0.2)


def test_in_the_near_field_the_distances_reach_their_bounds_too():
    scene = near_field_scene().replace(radar_noise=1e-7)
    beamformer = unfold.solve(scene, "rzf", sensing_streams=2).beamformer
    errors, bounds = (
        squared_errors(scene, beamformer, trials=40, seed=0),
        unfold.error_bounds(scene, beamformer),
    )
    for name in ("azimuth", "distance", "reflection"):
        assert errors[name].mean() == pytest.approx(np.sum(getattr(bounds, name) ** 2), rel=0.45)


def test_over_a_band_the_distances_and_velocities_reach_their_bounds():
    slot = designed_slot("rzf")
    slot = slot._replace(scenes=slot.scenes.replace(radar_noise=1e-5))
    errors, bounds = ofdm_echoes.squared_errors(slot, trials=50, seed=0), unfold.band_error_bounds(*slot)
    for name in ofdm_echoes.UNKNOWNS:
        assert errors[name].mean() == pytest.approx(np.sum(getattr(bounds, name) ** 2), rel=0.4)
