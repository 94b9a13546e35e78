"""Floors on a probability, judged by drawing the channel error."""

import warnings

import numpy as np
import pytest
from truth import assert_guarantees, deviations_for, drawn, error_covariances

import unfold
from unfold import InputError, Status, metrics
from unfold.model.outage import sinr_quantile

pytestmark = pytest.mark.filterwarnings("error")

DRAWS = 10_000
SCENES = drawn(2, min_sinr=10, comm_weight=0, channel_nmse="-20dB", max_outage="5%")
CASES = {
    "white": ({}, {}),
    "deviations": ({"channel_deviations": deviations_for(SCENES, size=0.1), "channel_nmse": None}, {}),
    "stations": ({"stations": "4x4", "station_shares": [1, 2, 3, 4]}, {}),
    "per_antenna": ({}, {"power_limit": "per_antenna"}),
    "uneven": ({"min_sinr": [[10, 0, 3, 15]], "max_outage": [[0.5, 0.1, 0.2, 0.01]]}, {}),
    "rate": ({"comm_weight": 0.01}, {}),
    "ceiling": ({"comm_weight": 1, "sensing_weight": 0, "max_crlb": 1.0}, {}),
    "gain": ({}, {"metric": metrics.Gain()}),
    "worst_gain": ({}, {"metric": metrics.Gain(worst=True)}),
}


def share_of_misses(scenes, beamformer):
    """In DRAWS draws of the true channels: [B, K]."""
    values, vectors = np.linalg.eigh(error_covariances(scenes))
    reach = (vectors * np.sqrt(values.clip(0))[:, :, None]).conj().mT @ beamformer[:, None]
    draws = np.random.default_rng(0).standard_normal((DRAWS, 2 * scenes.antennas)).view(complex) / np.sqrt(2)
    heard = np.abs((scenes.channels.conj().mT @ beamformer)[:, :, None] + draws @ reach) ** 2
    wanted = np.einsum("bkdk->bkd", heard[..., : scenes.users])
    sinr = wanted / (heard.sum(axis=-1) - wanted + scenes.comm_noise[..., None])
    return np.mean(sinr < scenes.min_sinr[..., None], axis=-1)


@pytest.mark.parametrize("method", ["unfolded", "lbfgs"])
@pytest.mark.parametrize("case", CASES)
def test_no_floor_is_missed_more_often_than_allowed_and_little_is_wasted(case, method):
    fields, options = CASES[case]
    scenes = SCENES.replace(**fields)
    if case == "ceiling":
        scenes = scenes.replace(max_crlb=1.03 * unfold.solve(SCENES).crlb)
    solution = unfold.solve(scenes, method, **options)
    assert_guarantees(scenes, solution, options.get("metric"), "power_limit" in options)
    allowed, found = scenes.max_outage, share_of_misses(scenes, solution.beamformer)
    assert (found <= allowed + 4 * np.sqrt(allowed * (1 - allowed) / DRAWS)).all()
    assert (unfold.outage_probability(scenes, solution.beamformer) <= allowed).all()
    used = (found / allowed)[scenes.min_sinr > 0]
    assert (used.max() if scenes.comm_weight.any() else used.min()) > 0.6  # A rate may lift a user for free.


def test_it_costs_little_and_without_it_many_draws_miss():
    exact = unfold.solve(SCENES.replace(channel_nmse=None, max_outage=None))
    assert (unfold.solve(SCENES).crlb < 1.1 * exact.crlb).all()
    assert share_of_misses(SCENES, unfold.solve(SCENES.replace(max_outage=None)).beamformer).min() > 0.25


def test_a_solver_and_a_single_scene_give_what_the_batch_does():
    whole, solver = unfold.solve(SCENES), unfold.Solver(SCENES[0])
    fields = {name: getattr(SCENES[1], name) for name in ("channels", "azimuth", "zenith", "reflection")}
    np.testing.assert_allclose(solver(**fields).crlb, whole.crlb[1], rtol=1e-6)
    for changes in ({"channel_nmse": 0.03}, {"min_sinr": [3, 3, 0, 20]}, {"start": 5 * whole.beamformer[1]}):
        beamformer = solver(**changes).beamformer
        scene = SCENES[0].replace(**{name: value for name, value in changes.items() if name != "start"})
        assert 0.04 < unfold.outage_probability(scene, beamformer).max() <= 0.05


def test_a_solver_takes_a_slot_without_floors_or_without_an_error():
    solver = unfold.Solver(SCENES[0])
    assert solver(min_sinr=0).status == Status.OK
    np.testing.assert_allclose(solver(channel_nmse=0).sinr, 10, rtol=2e-2)


@pytest.mark.parametrize("method", ["unfolded", "lbfgs"])
def test_infeasible_says_that_it_is_no_proof_and_spares_the_other_scenes(method):
    scenes = drawn(4, min_sinr=[[10], [1e4], [0], [10]], comm_weight=0, channel_nmse=0.01, max_outage=0.05)
    scenes = scenes.replace(channels=scenes.channels * np.array([1, 1, 1, 0])[:, None, None])
    with pytest.warns(
        unfold.StatusWarning, match="In scene 1 no beamformer .* no proof. In scene 3 .* blocked"
    ):
        solution = unfold.solve(scenes, method)
    assert_guarantees(scenes, solution)
    assert solution.status.tolist() == [Status.OK, Status.INFEASIBLE, Status.OK, Status.INFEASIBLE]


@pytest.mark.parametrize("allowed", [0.5, 0.05, 1e-6])
def test_floors_that_a_known_beamformer_meets_with_room_are_found(allowed):
    """The known one is balanced for all users, and the floors are 3% below its quantiles."""
    scenes = drawn(5, min_sinr=1, comm_weight=0, channel_nmse=0.03)
    known = unfold.solve(scenes.replace(min_sinr=0.999 * unfold.sinr_headroom(scenes))).beamformer
    scenes = scenes.replace(max_outage=allowed)
    scenes = scenes.replace(min_sinr=0.97 * sinr_quantile(scenes, known))
    assert (unfold.outage_probability(scenes, unfold.solve(scenes).beamformer) <= allowed).all()


def test_a_probability_below_the_accuracy_of_its_integral_is_refused():
    with pytest.raises(InputError, match="max_outage: found 1e-300, expected at least 1e-12"):
        unfold.solve(SCENES.replace(max_outage=1e-300))


def test_what_cannot_honour_it_refuses_it():
    for refuse in (
        lambda: unfold.solve(SCENES, "sdr"),
        lambda: unfold.solve(SCENES, "zf"),
        lambda: unfold.sinr_headroom(SCENES),
        lambda: unfold.certify(SCENES, SCENES.channels),
    ):
        with pytest.raises(InputError, match=r"max_outage.*cannot honour"):
            refuse()


@pytest.mark.parametrize("options", [{}, {"max_iterations": 1}, {"power_limit": "per_antenna"}])
def test_the_result_is_never_worse_than_a_warm_start_that_meets_the_probability(options):
    start = unfold.solve(SCENES, **options | {"tolerance": 1e-7, "max_iterations": None})
    with warnings.catch_warnings(action="ignore", category=unfold.StatusWarning):
        solution = unfold.solve(SCENES, start=start.beamformer, **options)
    assert (solution.crlb <= start.crlb * (1 + 1e-12)).all()
    assert (unfold.outage_probability(SCENES, solution.beamformer) <= 0.05).all()
