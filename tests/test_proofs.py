"""`certify` against the relaxation, with channel error, stations and convex metrics."""

from importlib.util import find_spec

import numpy as np
import pytest
import torch
from truth import crlb_by_differences, drawn, random_beamformer

import unfold
from unfold import InputError, certify
from unfold.methods.baselines.sdr import relax
from unfold.metrics import CRLB, SCNR, Gain, Linear, PatternMatch
from unfold.model.sensing_cost import with_metric

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning", "error::RuntimeWarning")
needs_cvxpy = pytest.mark.skipif(find_spec("cvxpy") is None, reason="the extra sdr is not installed")

GRID = np.linspace(-1.5, 1.5, 61)


def small(count=1, **settings):
    line = {"tx_array": (6, 1), "rx_array": (8, 1), "known_zenith": True, "power": 0.03}
    return drawn(count, seed=2, **line | {"users": 2, "comm_weight": 0, "min_sinr": 4} | settings)


def with_deviations(scenes, count, size=0.06):
    shape = len(scenes), count, scenes.antennas, 2 * scenes.users
    return scenes.replace(channel_deviations=size * np.random.default_rng(1).normal(size=shape).view(complex))


def full_power(metric):
    metric.full_power = True
    return metric


def contrast(scenes):
    """Light on the first target, and none on the second."""
    steering = unfold.steering_vectors(scenes)
    return Linear((steering * [1, -3]) @ steering.conj().mT)


CASES = {
    "deviations": lambda: (with_deviations(small(), 2), None),
    "more deviations than antennas": lambda: (with_deviations(small(), 9, 0.03), None),
    "white error at 80 dB": lambda: (small(comm_noise=1e-9, channel_nmse=0.02), None),
    "amplifiers at 80 dB": lambda: (small(comm_noise=[[1e-9, 1e-3]], stations="each"), None),
    "uneven panels": lambda: (small(stations=[0, 1, 0, 1, 1, 2], station_shares=[5, 1, 2]), None),
    "a user without a floor": lambda: (small(stations="2x3", min_sinr=[[0, 6]], channel_nmse=0.02), None),
    "no users": lambda: (small(users=0, min_sinr=None, stations="each"), None),
    "everything": lambda: (with_deviations(small(stations="each", channel_nmse=0.01), 2), None),
    "gain in large stations": lambda: (small(tx_array=(14, 1), stations="2x7", targets=1), Gain()),
    "worst gain": lambda: (with_deviations(small(targets=3, stations="3x2"), 1), Gain(worst=True)),
    "indefinite": lambda: (small(channel_nmse=0.02), contrast(small())),
    "least power": lambda: (small(stations="2x3"), Linear(-np.eye(6))),
    "wasted power": lambda: (
        small(channel_nmse=0.1),
        full_power(Linear(-np.diag([1.0, 0, 0, 0, 0, 0]) + np.diag([0, 1e-2, 0, 0, 0, 0]))),
    ),
    "pattern": lambda: (small(stations="each"), PatternMatch(GRID, np.abs(GRID) < 0.4, cross_weight=1)),
}


def cost_of_beamformer(scenes, metric, beamformer):
    if metric is None:
        return np.array([crlb_by_differences(*case) for case in zip(scenes, beamformer, strict=True)])
    return metric(scenes)(torch.tensor(beamformer @ beamformer.conj().mT)).numpy()


def assert_within_constraints(scene, beamformer, allowed):
    """From the definitions, for one scene. Returns each station's share of its limit."""
    stations = np.zeros(scene.antennas, int) if scene.stations is None else scene.stations
    shares = np.ones(stations.max() + 1) if scene.station_shares is None else scene.station_shares
    loads = np.bincount(stations, np.sum(np.abs(beamformer) ** 2, 1)) / (scene.power * shares / shares.sum())
    assert loads.max() <= 1 + allowed
    for user, channel in enumerate(scene.channels.T if scene.min_sinr is not None else []):
        heard = np.abs(channel.conj() @ beamformer) ** 2
        rest = np.delete(heard, user).sum() + scene.comm_noise[user]
        if scene.channel_deviations is not None:
            rest += np.linalg.norm(scene.channel_deviations[..., user].conj() @ beamformer) ** 2
        if scene.channel_nmse is not None:
            rest += scene.channel_nmse[user] * np.mean(np.abs(channel) ** 2) * np.linalg.norm(beamformer) ** 2
        assert heard[user] / rest >= scene.min_sinr[user] * (1 - allowed)
    return loads


@needs_cvxpy
@pytest.mark.parametrize("case", CASES)
def test_the_relaxation_is_feasible_and_the_bound_meets_it_from_below(case):
    scenes, metric = CASES[case]()
    relaxed = relax(with_metric(scenes, metric))
    beamformer = np.sqrt(scenes.power) * relaxed.beams[None]
    loads = assert_within_constraints(scenes[0], beamformer[0], 1e-3 if "80 dB" in case else 1e-6)
    (cost,), full = cost_of_beamformer(scenes, metric, beamformer), getattr(metric, "full_power", False)
    assert cost == pytest.approx(relaxed.optimum, rel=1e-5)
    assert not full or loads.min() > 1 - 1e-6
    assert certify(scenes, beamformer, metric) == pytest.approx([cost], rel=5e-4 if full else 1e-4)
    noise = random_beamformer(scenes, beamformer.shape[-1])
    for share in (0, 1e-3, 1e3):
        assert -np.inf < certify(scenes, beamformer + share * noise, metric) <= cost + 1e-7 * abs(cost)


@needs_cvxpy
@pytest.mark.parametrize(("reduce", "solver"), [(False, "CLARABEL"), (True, "SCS")])
def test_the_published_form_and_another_solver_reach_the_same_optimum(reduce, solver):
    scenes = with_metric(with_deviations(small(stations="2x3"), 1), Gain())
    assert relax(scenes, 10_000, reduce, solver).optimum == pytest.approx(relax(scenes).optimum, rel=1e-5)


def test_the_bound_has_the_closed_forms_of_a_gain():
    """One target takes (Σ_s ‖a_s‖·√P_s)², and one user needs the power γ·σ²/(‖h‖²·(1 − γ·nmse/Nt))."""
    scenes = small(3, users=0, min_sinr=None, targets=1, stations="2x3", station_shares=[1, 3])
    bound = certify(scenes, np.zeros((3, 6, 1)), Gain())
    np.testing.assert_allclose(bound, -scenes.power * (np.sqrt(1 / 8) + np.sqrt(3 / 8)) ** 2, rtol=1e-7)
    scenes = small(3, users=1, channel_nmse=0.3)
    least = 4 * scenes.comm_noise[:, 0] / np.linalg.norm(scenes.channels, axis=(1, 2)) ** 2 / 0.8
    bound = certify(scenes, scenes.channels, Linear(-np.eye(6)))
    assert (bound <= least).all() and (bound > least * (1 - 1e-6)).all()


def written_gain(scale, offset):
    def metric(scenes):
        a = torch.as_tensor(unfold.steering_vectors(scenes))
        return lambda covariance: offset - scale * (a.mH @ covariance @ a).diagonal(0, 1, 2).real.sum(1)

    metric.convex = True
    return metric


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1, 1000)])
def test_a_users_convex_metric_is_proven_in_any_unit_and_batch(scale, offset, monkeypatch):
    scenes = with_deviations(small(4, stations="2x3", power=[0.03, 0.1, 1, 10]), 2)
    beamformer = random_beamformer(scenes, 3)
    expected = certify(scenes, beamformer, Gain())
    assert certify(scenes[2], beamformer[2], Gain()) == pytest.approx(expected[2], rel=1e-7)
    monkeypatch.setattr(unfold.methods.certificate, "_BLOCK_ENTRIES", 450)
    bound = certify(scenes, beamformer, written_gain(scale, offset))
    np.testing.assert_allclose((bound - offset) / scale, expected, rtol=1e-6)


@pytest.mark.parametrize("metric", [None, Gain(), CRLB(0.01)])
def test_the_bound_is_infinite_where_the_error_or_a_limit_forbids_the_floors(metric):
    """With a white error alone, a lone user's SINR stays below Nt/nmse."""
    scenes = small(3, users=1, comm_noise=1e-9, channel_nmse=[1.4, 1.6, 0])
    scenes = scenes.replace(channels=scenes.channels * np.array([1, 1, 0])[:, None, None])
    assert np.isposinf(certify(scenes, random_beamformer(scenes, 3), metric)).tolist() == [False, True, True]
    weak = small(users=1, stations="2x3", station_shares=[1e-4, 1])
    weak = weak.replace(channels=weak.channels * np.repeat([1, 0], 3)[:, None])
    assert np.isposinf(certify(weak, random_beamformer(weak, 3), metric)).all()


def test_a_beamformer_without_a_finite_cost_proves_nothing():
    scenes, silence = small(stations="each"), np.zeros((1, 6, 2))
    assert certify(scenes, silence) == 0 and certify(scenes, silence, CRLB(0.01)) == -np.inf


def test_what_cannot_be_proven_or_relaxed_is_refused_by_name():
    scenes, beamformer = small(), np.ones((1, 6, 2))
    with pytest.raises(InputError, match=r"metric SCNR: .*convex"):
        certify(scenes, beamformer, SCNR(0.2, 1))
    with pytest.raises(InputError, match="max_outage: certify"):
        certify(scenes.replace(channel_nmse=0.01, max_outage=0.1), beamformer)
    large = with_deviations(small(tx_array=(80, 1), users=64), 70)
    with pytest.raises(InputError, match="certify: found 64 users with 70 deviations"):
        certify(large, large.channels)


@needs_cvxpy
@pytest.mark.parametrize("case", CASES)
def test_the_solver_and_the_method_sdr_reach_the_relaxations_optimum(case):
    scenes, metric = CASES[case]()
    relaxed = unfold.solve(scenes, "sdr", metric=metric)
    solved = unfold.solve(scenes, "lbfgs", metric=metric, tolerance=1e-6, sensing_streams=3)
    for solution in relaxed, solved:
        assert solution.status == unfold.Status.OK
        assert_within_constraints(scenes[0], solution.beamformer[0], 1e-9)
        bound = certify(scenes, solution.beamformer, metric)
        assert 0 <= solution.sensing_cost - bound <= 1e-3 * np.abs(bound)
    assert solved.sensing_cost == pytest.approx(relaxed.sensing_cost, rel=3e-4)


@needs_cvxpy
def test_the_method_sdr_refuses_what_it_cannot_state():
    for metric in SCNR(0.2, 1), CRLB(0.01), written_gain(1, 0):
        with pytest.raises(InputError, match=r"metric .*method sdr"):
            unfold.solve(small(), "sdr", metric=metric)
    with pytest.raises(InputError, match=r"max_outage: method sdr"):
        unfold.solve(small(channel_nmse=0.01, max_outage=0.1), "sdr")


@pytest.mark.parametrize("name", ["groups_micro", "groups_macro", "amplifiers", "panels"])
def test_the_bound_on_the_reference_scenes(shared, name):
    path = shared / "reference" / f"{name}.npz"
    scenes, best = unfold.read_scenes(path)[:10], np.load(path)["best_crlb"][:10]
    bound = certify(scenes, unfold.solve(scenes, tolerance=1e-6, sensing_streams=1).beamformer)
    np.testing.assert_array_equal(np.isinf(bound), np.isnan(best))
    ratios = (bound / best)[np.isfinite(best)]
    assert ratios.min() > 1 - 1e-3 and ratios.max() <= 1
