import numpy as np
import pytest
import scipy.optimize
import torch
from truth import FIRST_WEIGHTS, SHAPES, WIDER, assert_full_power, drawn, gaps, random_beamformer

import unfold
from unfold import Status
from unfold.nn import Network, evaluate, make_problem

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
restartable = pytest.mark.parametrize("method", ["unfolded", "sca", "lbfgs"])


@restartable
@pytest.mark.parametrize("settings", (SHAPES | WIDER).values(), ids=SHAPES | WIDER)
def test_a_solution_holds_the_metrics_of_its_beamformer(method, settings):
    scenes = drawn(**settings)
    solution = unfold.solve(scenes, method, max_iterations=500)
    assert solution.beamformer.shape == (5, scenes.antennas, max(scenes.users, scenes.targets))
    assert_full_power(scenes, solution)
    for name, values in vars(unfold.evaluate(scenes, solution.beamformer)).items():
        np.testing.assert_allclose(getattr(solution, name), values, rtol=1e-8, atol=1e-12)
    problem = make_problem(scenes)
    point = evaluate(problem, problem.to_beams(torch.tensor(solution.beamformer)))
    np.testing.assert_allclose(solution.residual, point.residual.norm(dim=(1, 2)), rtol=1e-4, atol=1e-7)


def test_sca_never_falls():
    scenes = unfold.draw_scenes(100, seed=1)
    objectives = np.array([unfold.solve(scenes, "sca", max_iterations=cap).objective for cap in range(25)])
    assert (np.diff(objectives, axis=0) >= 0).all()
    assert (objectives[-1] > objectives[0]).all()


def test_sca_goes_the_same_way_at_full_dimension():
    scenes = drawn()
    reduced, full = (unfold.solve(scenes, method, max_iterations=30) for method in ("sca", "sca_full"))
    np.testing.assert_allclose(reduced.beamformer, full.beamformer, atol=1e-10)


@pytest.mark.parametrize("method", ["sca", "lbfgs"])
def test_the_result_has_the_structure_of_theorem_1(method):
    scenes = drawn(3, users=2, targets=3, power=1e-3)
    solution = unfold.solve(scenes, method, tolerance=1e-6, max_iterations=10**6)
    assert (solution.status == Status.OK).all()
    problem = make_problem(scenes)
    beams = problem.to_beams(torch.tensor(solution.beamformer))
    point, channels = evaluate(problem, beams), problem.channels
    # δs·Q is the derivative of −δs·crlb by the transmit covariance.
    covariance = (beams @ beams.mH).requires_grad_()
    seen = problem.transmit_terms.mH @ covariance @ problem.transmit_terms
    fisher = (problem.owners.mH @ (problem.receive_gram * seen.conj()) @ problem.owners).real
    (slope,) = torch.autograd.grad(-torch.linalg.inv(fisher).diagonal(dim1=1, dim2=2).sum(), covariance)
    matrix = (slope + slope.mH) / 2 - 0.25 * channels * point.prices[:, None] @ channels.mH
    shifted = point.multiplier[:, None, None] * torch.eye(beams.shape[1]) - matrix
    linear = 0.25 * channels * (point.gains.diagonal(dim1=1, dim2=2) / point.interference)[:, None]
    expected = torch.nn.functional.pad(linear, (0, 1))
    assert ((shifted @ beams - expected).norm(dim=(1, 2)) < 2e-6 * point.multiplier).all()


@restartable
def test_one_user_without_sensing_gets_the_matched_filter(method):
    scenes = drawn(users=1, targets=1, sensing_weight=0)
    capacity = np.log1p(10 * np.linalg.norm(scenes.channels, axis=(1, 2)) ** 2)
    np.testing.assert_allclose(unfold.solve(scenes, method).sum_rate, capacity, rtol=1e-9)


@restartable
def test_orthogonal_users_without_sensing_get_water_filling(method):
    gains = np.array([8.0, 4.0, 2.0, 0.1])
    scene = drawn(1, power=1, comm_noise=1, sensing_weight=0)[0].replace(
        channels=np.eye(16, 4) * np.sqrt(gains)
    )
    level = (1 + np.sum(1 / gains[:3])) / 3
    rates = np.log(np.maximum(level * gains, 1))
    np.testing.assert_allclose(unfold.solve(scene, method, tolerance=1e-6).rates, rates, atol=1e-4)


def test_a_tolerance_finishes_only_the_scenes_that_need_it():
    scenes = unfold.draw_scenes(60, seed=2)
    plain = unfold.solve(scenes)
    tolerance = float(np.median(plain.residual))
    finished, done = unfold.solve(scenes, tolerance=tolerance), plain.residual <= tolerance
    np.testing.assert_array_equal(finished.beamformer[done], plain.beamformer[done])
    np.testing.assert_array_equal(finished.iterations > plain.iterations, ~done)
    assert (finished.objective >= plain.objective).all()
    np.testing.assert_array_equal(finished.status == Status.OK, finished.residual <= tolerance)
    assert np.mean(finished.status == Status.OK) > 0.9


@restartable
def test_the_search_finds_better_users_to_serve(method):
    scenes = drawn(6, users=8, tx_array=(4, 2))
    options = {"checkpoint": FIRST_WEIGHTS} if method == "unfolded" else {}  # They make no choice of users.
    objectives = np.array(
        [unfold.solve(scenes, method, search_rounds=rounds, **options).objective for rounds in range(3)]
    )
    assert (np.diff(objectives, axis=0) >= 0).all()
    assert (objectives[2] > objectives[0] + 1e-3).any()


def test_the_search_brings_back_users_whom_the_network_left_out(tmp_path):
    scenes, choosy, generous = drawn(6, users=6), Network(6), Network(6, choice_width=0)
    with torch.no_grad():
        choosy.choice.constants[1] = -100  # The bonus for serving a user.
    generous.load_state_dict(choosy.state_dict(), strict=False)
    choosy.save(tmp_path / "choosy")
    generous.save(tmp_path / "generous")
    (chosen, searched), (everyone, expected) = (
        [unfold.solve(scenes, checkpoint=tmp_path / name, search_rounds=n).objective for n in (0, 1)]
        for name in ("choosy", "generous")
    )
    assert (chosen < everyone - 1e-4).all()
    np.testing.assert_allclose(searched, np.maximum(chosen, expected), rtol=1e-12)


@restartable
def test_a_start_is_never_made_worse(method):
    scenes = drawn(10, users=6, tx_array=(4, 2))
    best = unfold.solve(scenes, "lbfgs", search_rounds=2, tolerance=1e-8)
    again = unfold.solve(scenes, method, start=best.beamformer)
    assert (again.objective >= best.objective - 1e-12).all()
    assert_full_power(scenes, again)


@restartable
def test_a_start_is_improved_and_left_unchanged(method):
    scenes = drawn()
    start = 3 * random_beamformer(scenes, 4)
    start[..., 0] = 0
    kept = start.copy()
    solution = unfold.solve(scenes, method, start=start)
    np.testing.assert_array_equal(start, kept)
    assert_full_power(scenes, solution)
    assert (solution.objective > unfold.evaluate(scenes, start / 3).objective).all()
    assert np.median(solution.rates[:, 0]) > 0.1  # The empty column came back.


@restartable
def test_per_antenna_power(method):
    scenes = drawn(10)
    solution = unfold.solve(scenes, method, power_limit="per_antenna")
    np.testing.assert_allclose(np.sum(np.abs(solution.beamformer) ** 2, axis=-1), 0.01 / 16, rtol=1e-9)
    tight = unfold.solve(scenes, "lbfgs", power_limit="per_antenna", tolerance=1e-7)
    assert np.median(gaps(scenes, solution, tight)) < 1e-4
    assert (solution.objective < unfold.solve(scenes, "lbfgs", search_rounds=1).objective).all()


@restartable
def test_per_antenna_power_for_one_user_is_equal_gain_transmission(method):
    scenes = drawn(users=1, targets=1, sensing_weight=0)
    rate = np.log1p(10 / 16 * np.abs(scenes.channels).sum(axis=(1, 2)) ** 2)
    np.testing.assert_allclose(
        unfold.solve(scenes, method, power_limit="per_antenna").sum_rate, rate, rtol=1e-9
    )


@pytest.mark.parametrize("streams", [0, 1, 2, 3, 9, 20])
def test_any_number_of_sensing_streams(streams):
    scenes = drawn(users=1, targets=3)
    solution = unfold.solve(scenes, sensing_streams=streams)
    assert solution.beamformer.shape == (5, 16, 1 + streams)
    assert np.median(gaps(scenes, solution, unfold.solve(scenes, "lbfgs", sensing_streams=streams))) < 3e-3


@pytest.mark.parametrize("name", ["table1_nt16", "table1_nt64", "users_k12", "power_-5dbm"])
def test_sca_is_as_good_as_the_published_one(shared, name):
    path = shared / "reference" / f"{name}.npz"
    scenes, theirs = unfold.read_scenes(path), np.load(path)
    key = "published_sca_ld" if name.startswith("table1") else "published_sca"
    published = scenes.comm_weight * theirs[f"{key}_sum_rate"] - theirs[f"{key}_crlb"]
    size = scenes.comm_weight * theirs["best_sum_rate"] + theirs["best_crlb"]
    assert np.mean((published - unfold.solve(scenes, "sca").objective) / size) < 5e-4


@pytest.mark.parametrize("settings", [{}, {"tx_array": (4, 16)}, {"users": 12}, {"power": 3e-4}], ids=str)
def test_sca_ends_where_a_general_optimiser_gains_nothing(settings):
    """SciPy's L-BFGS-B on the beamformer's entries, from SCA's answer."""
    scenes = drawn(1, **settings)
    solution, problem = unfold.solve(scenes, "sca"), make_problem(scenes, power_limit="per_antenna")

    def loss(entries):
        beams = torch.tensor(entries.view(complex).reshape(solution.beamformer.shape), requires_grad=True)
        value = -evaluate(problem._replace(per_antenna=False), beams / beams.norm()).objective[0]
        return value.item(), torch.autograd.grad(value, beams)[0].numpy().ravel().view(float)

    start = solution.beamformer.ravel().view(float) / np.sqrt(scenes.power)
    found = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxfun": 40})
    gain = (-found.fun - solution.objective) / (0.25 * solution.sum_rate + solution.crlb)
    assert -1e-12 < gain < 5e-4


def test_a_search_with_a_tolerance_is_never_worse_than_the_tolerance_alone():
    scenes = unfold.draw_scenes(500, seed=0)
    searched, plain = (unfold.solve(scenes, tolerance=1e-6, search_rounds=rounds) for rounds in (1, 0))
    assert (searched.objective >= plain.objective).all()


@pytest.mark.parametrize("power", [1, 100, 1e4])
def test_per_antenna_power_at_high_snr(power):
    scenes = drawn(10, power=power)
    ours, tight = (
        unfold.solve(scenes, method, power_limit="per_antenna") for method in ("unfolded", "lbfgs")
    )
    assert gaps(scenes, ours, tight).mean() < 1e-2


def test_an_answer_far_from_stationary_is_not_ok():
    """The first weights on 8 users and 8 antennas at 40 dBm, where L-BFGS gains much from their answer."""
    scenes = drawn(40, users=8, tx_array=(4, 2), power="40dBm")
    options = {"checkpoint": FIRST_WEIGHTS, "power_limit": "per_antenna"}
    with pytest.warns(unfold.StatusWarning, match="far from a stationary point"):
        solution = unfold.solve(scenes, **options)
    refined = unfold.solve(scenes, "lbfgs", start=solution.beamformer, power_limit="per_antenna")
    poor = gaps(scenes, solution, refined) > 0.05
    assert poor.sum() > 20
    assert (solution.status[poor] == Status.NOT_CONVERGED).mean() > 0.95
    assert (unfold.solve(scenes, start=refined.beamformer, **options).status == Status.OK).mean() > 0.9


@pytest.mark.parametrize(
    ("fields", "limit"), [({}, "total"), ({}, "per_antenna"), ({"min_sinr": 10, "comm_weight": 0}, "total")]
)
def test_ordinary_scenes_are_ok(fields, limit):
    assert (unfold.solve(drawn(300, **fields), power_limit=limit).status == Status.OK).mean() > 0.99
