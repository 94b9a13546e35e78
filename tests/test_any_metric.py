"""Solving with another metric than the CRLB, built in or written as a user would."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from networks import shipped_with
from truth import (
    SHAPES,
    WIDER,
    assert_guarantees,
    deviations_for,
    drawn,
    loads_by_definition,
    random_beamformer,
    with_headroom,
)

import unfold
from unfold import InputError, Status, metrics
from unfold.files.weights import read_weights, write_weights

pytestmark = pytest.mark.filterwarnings("error")
ignoring_statuses = pytest.mark.usefixtures("any_status")
both_methods = pytest.mark.parametrize("method", ["unfolded", "lbfgs"])

FLOORS = drawn(3, min_sinr=10, comm_weight=0, tx_array=(16, 1), known_zenith=True)
GRID = np.radians(np.arange(-90, 91))


@pytest.fixture
def any_status():
    with warnings.catch_warnings(action="ignore", category=unfold.StatusWarning):
        yield


def gains(scenes):
    steering = torch.as_tensor(unfold.steering_vectors(scenes))
    return lambda covariance: (steering.mH @ covariance @ steering).diagonal(dim1=1, dim2=2).real


def illumination(scenes):
    gain = gains(scenes)
    return lambda covariance: -gain(covariance).sum(1)


def fairness(scenes):
    gain = gains(scenes)
    return lambda covariance: (1 / gain(covariance)).sum(1)


illumination.convex = fairness.convex = True


def changed(change, metric=illumination):
    """A metric whose cost is `change(cost, covariance)`."""

    def faulty(scenes):
        cost = metric(scenes)
        return lambda covariance: change(cost(covariance), covariance)

    return faulty


def indefinite():
    vectors = np.random.default_rng(3).standard_normal((16, 6)).view(complex)
    return metrics.Linear(vectors * [1, -2, 0.5] @ vectors.conj().T)


METRICS = {
    "gain": metrics.Gain(),
    "indefinite": indefinite(),
    "worst": metrics.Gain(worst=True),
    "fairness": fairness,
    "pattern": metrics.PatternMatch(GRID, np.abs(GRID) < 0.3, cross_weight=1),
}
KINDS = {
    "plain": {},
    "nmse": {"channel_nmse": 0.03},
    "all": {
        "channel_nmse": 0.01,
        "channel_deviations": deviations_for(FLOORS),
        "stations": np.arange(16) % 3,
        "station_shares": [1, 5, 2],
    },
}


def assert_ok(solution):
    assert np.all(solution.status == Status.OK), solution.status


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", METRICS)
def test_a_convex_metric_reaches_its_proven_optimum(name, kind):
    scenes, metric = FLOORS.replace(**KINDS[kind]), METRICS[name]
    quick, exact = (unfold.solve(scenes, metric=metric, tolerance=tolerance) for tolerance in (None, 1e-6))
    bound = unfold.certify(scenes, exact.beamformer, metric)
    for solution, gap in ((quick, 2e-2), (exact, 1e-3)):
        assert_guarantees(scenes, solution, metric)
        np.testing.assert_allclose(solution.sensing_cost, bound, rtol=gap)
    assert (exact.sensing_cost >= bound).all()
    score = unfold.evaluate(scenes, exact.beamformer, metric=metric)
    for field in ("sensing_cost", "objective", "crlb", "rates"):
        np.testing.assert_allclose(getattr(score, field), getattr(exact, field), rtol=1e-8)


@pytest.mark.parametrize(
    "shape", ["odd", "one_of_each", "sensing_only", "more_users_than_antennas", "watts", "near_field"]
)
def test_a_users_metric_equals_the_built_in_one_in_every_shape(shape):
    scenes = drawn(2, comm_weight=0, **(SHAPES | WIDER)[shape])
    scenes = with_headroom(scenes, 2) if scenes.users else scenes
    own, built_in = (
        unfold.solve(scenes, metric=one, tolerance=1e-6) for one in (illumination, metrics.Gain())
    )
    assert_guarantees(scenes, own, illumination)
    np.testing.assert_allclose(own.sensing_cost, built_in.sensing_cost, rtol=1e-5)


@both_methods
@pytest.mark.parametrize("metric", [metrics.Gain(), illumination], ids=["built_in", "own"])
def test_without_users_the_gain_has_closed_forms(method, metric):
    scenes = drawn(3, users=0)
    steering = unfold.steering_vectors(scenes)
    strongest = np.linalg.eigvalsh(steering.conj().mT @ steering)[:, -1] * scenes.power
    np.testing.assert_allclose(
        unfold.solve(scenes, method, metric=metric, tolerance=1e-6).sensing_cost, -strongest, rtol=1e-5
    )
    panels = drawn(1, users=0, targets=1, stations="2x8", station_shares=[1, 9])[0]
    coherent = (np.sqrt(0.1 / 2) + np.sqrt(0.9 / 2)) ** 2 * panels.power
    assert unfold.solve(panels, method, metric=metric, tolerance=1e-6).sensing_cost == pytest.approx(
        -coherent, rel=1e-5
    )


@both_methods
@pytest.mark.parametrize(
    "metric", [metrics.Linear(-np.eye(16)), changed(lambda _, r: r.diagonal(0, 1, 2).real.sum(1))]
)
def test_the_least_power_for_one_user_has_a_closed_form(method, metric):
    scenes = drawn(3, users=1, min_sinr=5, comm_weight=0, channel_nmse=0.1)
    gain = np.linalg.norm(scenes.channels, axis=(1, 2)) ** 2
    least = 5 * scenes.comm_noise[:, 0] / (gain * (1 - 5 * 0.1 / 16))
    solution = unfold.solve(scenes, method, metric=metric, tolerance=1e-6)
    assert_guarantees(scenes, solution, metric)
    np.testing.assert_allclose(solution.sensing_cost, least, rtol=1e-5)


@ignoring_statuses
@pytest.mark.parametrize(
    ("name", "kind", "method"),
    [
        ("gain", "plain", "lbfgs"),
        ("gain", "all", "unfolded"),
        ("worst", "plain", "unfolded"),
        ("fairness", "all", "lbfgs"),
        ("pattern", "plain", "unfolded"),
    ],
)
def test_a_ceiling_of_either_sign_is_met_above_the_least_cost_and_not_below(name, kind, method):
    scenes, metric = FLOORS.replace(**KINDS[kind]), METRICS[name]
    least = unfold.solve(scenes, metric=metric, tolerance=1e-6).sensing_cost
    ceiling = least + np.abs(least) * [0.1, 0.005, -0.01]
    scenes = scenes.replace(comm_weight=1, sensing_weight=0, max_sensing_cost=ceiling)
    with pytest.warns(unfold.StatusWarning, match="In scene 2 max_sensing_cost is too low"):
        solution = unfold.solve(scenes, method, metric=metric)
    assert_guarantees(scenes, solution, metric)
    assert (solution.status == Status.INFEASIBLE).tolist() == [False, False, True]
    np.testing.assert_allclose(solution.sensing_cost[:2], ceiling[:2], rtol=1e-2)


def test_a_ceiling_of_zero_is_held_exactly():
    scenes = drawn(3, sensing_weight=0, max_sensing_cost=0)
    metric = changed(lambda cost, _: cost + 0.006)
    solution = unfold.solve(scenes, metric=metric)
    assert_guarantees(scenes, solution, metric)
    assert (solution.sensing_cost > -1e-5).all()


def test_for_the_crlb_the_two_ceilings_are_one_and_for_another_metric_max_crlb_is_refused():
    scenes = drawn(2, sensing_weight=0)
    found = unfold.solve(scenes.replace(max_sensing_cost=3), metric=metrics.CRLB())
    np.testing.assert_array_equal(found.beamformer, unfold.solve(scenes.replace(max_crlb=3)).beamformer)
    with pytest.raises(InputError, match="max_crlb: found with the metric illumination"):
        unfold.solve(scenes.replace(max_crlb=3), metric=illumination)


@pytest.mark.parametrize(
    "fields", [{}, {"min_sinr": [[20, 0, 5, 0]], "user_weights": [[1, 2, 0, 1]]}], ids=str
)
def test_with_a_rate_term_a_users_metric_stays_at_the_built_in_ones_optimum(fields):
    scenes = drawn(3, comm_weight=1, sensing_weight=500, **fields)
    built_in = unfold.solve(scenes, metric=metrics.Gain(), tolerance=1e-6, sensing_streams=1)
    own = unfold.solve(scenes, metric=illumination, start=built_in.beamformer, sensing_streams=1)
    assert_guarantees(scenes, built_in, illumination)
    np.testing.assert_allclose(own.objective, built_in.objective, rtol=1e-5)
    assert (
        built_in.objective > unfold.evaluate(scenes, unfold.solve(scenes).beamformer, illumination).objective
    ).all()


@both_methods
@pytest.mark.parametrize("metric", [illumination, fairness])
@pytest.mark.parametrize(
    "change", [lambda cost, _: 1e-12 * cost, lambda cost, _: 1e12 * cost, lambda cost, _: cost + 1000]
)
def test_the_solver_is_blind_to_the_costs_unit_and_offset(method, metric, change):
    found, expected = (
        unfold.solve(FLOORS, method, metric=one).beamformer for one in (changed(change, metric), metric)
    )
    assert (np.linalg.norm(found - expected, axis=(1, 2)) < 1e-3 * np.sqrt(FLOORS.power)).all()


@both_methods
@pytest.mark.parametrize("limit", ["total", "per_antenna"])
def test_full_power_fills_every_limit_though_less_would_cost_less(method, limit):
    metric = changed(lambda cost, covariance: 3 * covariance.diagonal(0, 1, 2).real.sum(1) + cost)
    each = limit == "per_antenna"
    frugal = unfold.solve(FLOORS, method, metric=metric, power_limit=limit)
    metric.full_power = True
    full = unfold.solve(FLOORS, method, metric=metric, power_limit=limit)
    for solution in (frugal, full):
        assert_guarantees(FLOORS, solution, metric, each)
    assert loads_by_definition(FLOORS, frugal.beamformer, each).mean() < 0.6
    assert loads_by_definition(FLOORS, full.beamformer, each).min() >= 1 - 1e-4


@both_methods
def test_floors_that_leave_a_station_short_of_full_power_are_not_converged(method):
    """The second station does not reach the user, but adds to what arrives through the error."""
    scenes = drawn(2, users=1, comm_weight=0, stations="2x8", channel_nmse=1)
    scenes = with_headroom(scenes.replace(channels=scenes.channels * (np.arange(16) < 8)[:, None]), 1.05)
    metric = changed(lambda cost, _: cost)
    metric.full_power = True
    with pytest.warns(unfold.StatusWarning, match="2 NOT_CONVERGED. In 2 scenes .* full_power"):
        solution = unfold.solve(scenes, method, metric=metric, max_iterations=100)
    assert_guarantees(scenes, solution, metric)
    assert (loads_by_definition(scenes, solution.beamformer)[:, 1] < 0.9).all()


def test_a_singular_fisher_matrix_is_no_fault_of_another_metric():
    solution = unfold.solve(FLOORS.replace(azimuth=[0.2, 0.2], zenith=[1.5, 1.5]), metric=metrics.Gain())
    assert_ok(solution)
    assert np.isinf(solution.crlb).all()


def test_a_linear_metric_too_small_to_compute_with_is_refused():
    with pytest.raises(InputError, match=r"metric Linear: .* another unit"):
        unfold.solve(FLOORS, metric=unfold.metrics.Linear(1e-100 * np.eye(FLOORS.antennas)))


def test_a_cost_that_needs_a_full_rank_gets_a_hint():
    def volume(scenes):
        return lambda covariance: -torch.linalg.slogdet(covariance).logabsdet

    scenes = drawn(2, tx_array=(8, 1), users=1, min_sinr=1, comm_weight=0)
    with pytest.warns(unfold.StatusWarning, match="rank 5 at most.*sensing_streams=7"):
        unfold.solve(scenes, metric=volume, max_iterations=100)
    assert not unfold.solve(scenes, metric=volume, sensing_streams=7).status.any()


def test_too_few_sensing_streams_get_a_hint_and_enough_get_none():
    scenes, metric = drawn(2, tx_array=(10, 1), users=1, min_sinr=1, comm_weight=0), METRICS["pattern"]
    with pytest.warns(UserWarning, match="sensing_streams: in 2 scene.* more than 0") as caught:
        few = unfold.solve(scenes, metric=metric, sensing_streams=0, power_limit="per_antenna")
    assert caught[0].filename == __file__
    assert (
        unfold.solve(scenes, metric=metric, power_limit="per_antenna").sensing_cost < few.sensing_cost
    ).all()


def test_the_cost_function_always_gets_the_whole_batch_and_a_scene_ends_as_it_would_alone():
    seen = set()

    def record(cost, covariance):
        seen.add((covariance.shape, covariance.dtype))
        return cost

    scenes = drawn(5, min_sinr=[10, 0, 1e6, 3, 20], comm_weight=[0, 0, 0, 0.001, 0])
    with pytest.warns(unfold.StatusWarning, match="1 INFEASIBLE"):
        whole = unfold.solve(scenes, metric=changed(record), threads=3, search_rounds=1)
    assert seen == {((5, 16, 16), torch.complex128)}
    assert_guarantees(scenes, whole, illumination)
    with torch.no_grad():
        alone = unfold.solve(scenes[4], metric=changed(record))
    assert ((1, 16, 16), torch.complex128) in seen and np.shape(alone.sensing_cost) == ()
    assert alone.sensing_cost == pytest.approx(whole.sensing_cost[4], rel=1e-4)


@ignoring_statuses
@both_methods
@pytest.mark.parametrize("name", METRICS)
def test_a_warm_start_is_brought_within_the_limits(method, name):
    scenes, metric = FLOORS.replace(**KINDS["all"]), METRICS[name]
    start = random_beamformer(scenes, 6) * np.array([100, 1e-3, 1])[:, None, None]
    solution = unfold.solve(scenes, method, metric=metric, start=start, sensing_streams=2, max_iterations=20)
    assert_guarantees(scenes, solution, metric)
    assert Status.INFEASIBLE not in solution.status


@both_methods
@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda cost, _: cost.sum(), r"returned shape \[\]"),
        (lambda cost, _: cost[:, None], r"returned shape \[3, 1\]"),
        (lambda cost, _: cost + 0j, "complex"),
        (lambda cost, _: cost.tolist(), "returned a list"),
        (lambda cost, _: cost.log(), "cost is NaN"),
        (lambda cost, _: (0 * cost).sqrt(), "gradient is NaN"),
        (lambda cost, _: cost.detach(), "no gradient"),
        (lambda cost, _: 1e-200 * cost, "another unit"),
        (lambda cost, _: 1e160 * cost, "another unit"),
    ],
)
def test_a_faulty_metric_is_named_with_the_cause(method, warm, change, cause):
    start = random_beamformer(FLOORS, 5) if warm else None
    with pytest.raises(InputError, match=f"metric faulty: .*{cause}"):
        unfold.solve(FLOORS, method, metric=changed(change), start=start, sensing_streams=1)


@pytest.mark.parametrize("good_calls", [0, 5, 20])
def test_an_exception_in_a_metric_reaches_the_user_with_its_traceback(good_calls):
    calls = iter(range(good_calls, -1, -1))

    def fail_at_last(cost, _):
        return cost + 0 * (1 // next(calls))

    with pytest.raises(ZeroDivisionError) as caught:
        unfold.solve(FLOORS, metric=changed(fail_at_last, fairness))
    assert caught.traceback[-1].name == "fail_at_last"


@both_methods
def test_nan_at_a_trial_point_is_a_rejected_step(method):
    calls = iter(range(10**6))
    flaky = changed(lambda cost, _: cost * np.nan if next(calls) in (4, 9, 30, 31, 40) else cost, fairness)
    solution = unfold.solve(FLOORS, method, metric=flaky)
    assert_guarantees(FLOORS, solution, fairness)
    np.testing.assert_allclose(
        solution.sensing_cost, unfold.solve(FLOORS, metric=fairness).sensing_cost, rtol=1e-3
    )


@ignoring_statuses
@pytest.mark.parametrize(
    "change",
    [
        lambda cost, _: 0 * cost,
        lambda cost, _: torch.sin(1e9 * cost),
        lambda cost, _: 2 * cost.detach() - cost,
        lambda cost, _: 1e60 * cost,
        lambda cost, _: torch.where(cost < -0.006, torch.nan, cost),
        lambda cost, _: cost + torch.inf,
    ],
    ids=["flat", "wild", "wrong_gradient", "huge", "nan_region", "infinite"],
)
def test_floors_and_limits_hold_whatever_the_metric_does(change):
    scenes = FLOORS.replace(**KINDS["all"])
    solution = unfold.solve(scenes, metric=changed(change), max_iterations=60)
    assert Status.INFEASIBLE not in solution.status and not np.isnan(solution.objective).any()
    assert loads_by_definition(scenes, solution.beamformer).max() <= 1 + 1e-9
    assert unfold.evaluate(scenes, solution.beamformer).sinr.min() >= 10 * (1 - 1e-9)


@ignoring_statuses
def test_weights_for_one_metric_warn_when_used_with_another(tmp_path):
    path = shipped_with(tmp_path / "weights")
    write_weights(path, replace(read_weights(path), metric="illumination"))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "checkpoint")
        unfold.solve(FLOORS, metric=illumination, checkpoint=path)
    for metric, name in ((fairness, "fairness"), (None, "CRLB")):
        with pytest.warns(UserWarning, match=f"trained for the metric illumination, but is used with {name}"):
            unfold.solve(FLOORS, metric=metric, checkpoint=path)
