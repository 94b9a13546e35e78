"""What must hold for every scene, and what must not matter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import SHAPES, assert_full_power, drawn

import unfold
from unfold import Status
from unfold.methods.baselines.covariances import is_installed
from unfold.methods.table import able_methods

needs_cvxpy = pytest.mark.skipif(not is_installed(), reason="the extra sdr is not installed")
METHODS = [pytest.param(name, marks=[needs_cvxpy] * ("sdr" in name)) for name in able_methods(drawn(1))]
pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
RESTARTABLE = ["unfolded", "sca", "lbfgs"]


def in_other_units(scenes, random):
    watts, gain = 10.0 ** random.uniform(-6, 6, 2)
    return 1, scenes.replace(
        power=scenes.power * watts,
        radar_noise=scenes.radar_noise * watts,
        channels=scenes.channels * gain,
        comm_noise=scenes.comm_noise * watts * gain**2,
    )


def users_reordered(scenes, random):
    return 1, scenes.replace(channels=scenes.channels[..., random.permutation(scenes.users)])


def phases_turned(scenes, random):
    return 1, scenes.replace(channels=scenes.channels * np.exp(2j * np.pi * random.random(scenes.users)))


def weights_scaled(scenes, random):
    factor = 10.0 ** random.uniform(-6, 6)
    return factor, scenes.replace(comm_weight=factor * scenes.comm_weight, sensing_weight=factor)


@pytest.mark.parametrize("change", [in_other_units, users_reordered, phases_turned, weights_scaled])
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_objective_does_not_depend_on_how_a_scene_is_written(change, shape):
    scenes = drawn(30, **shape)
    factor, changed = change(scenes, np.random.default_rng(0))
    np.testing.assert_allclose(
        unfold.solve(changed).objective, factor * unfold.solve(scenes).objective, rtol=1e-6
    )


@pytest.mark.parametrize("method", RESTARTABLE)
@pytest.mark.parametrize(
    "options", [{}, {"search_rounds": 2}, {"tolerance": 1e-3, "power_limit": "per_antenna"}]
)
def test_a_scene_gives_the_same_bits_alone_and_in_a_batch(method, options):
    scenes = unfold.draw_scenes(11, seed=3)
    together = unfold.solve(scenes, method, max_iterations=60, **options)
    for index in (0, 5, 10):
        for name, values in vars(unfold.solve(scenes[index], method, max_iterations=60, **options)).items():
            np.testing.assert_array_equal(values, getattr(together, name)[index], strict=True)


def powers_of_ten(low, high):
    return st.integers(low, high).map(lambda power: 10.0**power)


arrays = st.tuples(st.integers(1, 5), st.integers(1, 4))
any_scenes = st.builds(
    unfold.draw_scenes,
    st.just(3),
    seed=st.integers(0, 1000),
    users=st.integers(0, 7),
    targets=st.integers(1, 4),
    tx_array=arrays,
    rx_array=arrays,
    known_zenith=st.booleans(),
    power=powers_of_ten(-20, 3),
    radar_noise=powers_of_ten(-29, 29),
    reflection_scale=powers_of_ten(-40, 10),
    comm_weight=powers_of_ten(-29, 29),
    sensing_weight=powers_of_ten(-29, 29) | st.just(0),
    path_loss_db=st.tuples(st.integers(-110, 0), st.integers(0, 200) | st.just(300)),
    rician_factor=st.sampled_from([0, 1e30]),
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(any_scenes, st.sampled_from(RESTARTABLE), st.sampled_from(["total", "per_antenna"]), st.integers(0, 1))
def test_any_valid_scene_gives_a_finite_beamformer_at_full_power(scenes, method, power_limit, rounds):
    solution = unfold.solve(scenes, method, power_limit=power_limit, search_rounds=rounds, max_iterations=30)
    assert_full_power(scenes, solution)
    assert np.isfinite(solution.rates).all() and np.isfinite(solution.residual).all()
    np.testing.assert_array_equal(np.isfinite(solution.objective), solution.status != Status.UNIDENTIFIABLE)


def with_middle_changed(name, change):
    scenes = drawn(3)
    values = getattr(scenes, name).copy()
    change(values[1])
    return scenes.replace(**{name: values})


def put(place, value):
    return lambda values: values.__setitem__(place, value(values) if callable(value) else value)


HARD_USERS = {
    "one blocked": put(np.s_[:, 1], 0),
    "all blocked": put(np.s_[:], 0),
    "two alike": put(np.s_[:, 1], lambda channels: channels[:, 0]),
    "120 dB apart": put(np.s_[:], lambda channels: channels * [1e3, 1, 1, 1e-3]),
}


def solved_among_others(scenes, method):
    """The middle scene's solution, after checking that it left its neighbours as they were."""
    options = {"max_iterations": 2} if method == "wmmse_sdr" else {}
    solution, usual = unfold.solve(scenes, method, **options), unfold.solve(drawn(3)[::2], method, **options)
    assert_full_power(scenes, solution)
    np.testing.assert_allclose(solution.objective[::2], usual.objective, rtol=1e-12)
    return unfold.Solution(**{name: values[1] for name, values in vars(solution).items()})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", HARD_USERS)
def test_hard_users(method, case):
    solution = solved_among_others(with_middle_changed("channels", HARD_USERS[case]), method)
    assert np.isfinite(solution.objective)
    # The steps of the first-order methods shrink with the SNR, and wmmse_sdr gets only two iterations here.
    crawls = case == "120 dB apart" and method in ("sca", "sca_full", "fp_sgda")
    cut_short = case != "all blocked" and method == "wmmse_sdr"
    assert solution.status == (Status.NOT_CONVERGED if crawls or cut_short else Status.OK)
    assert "blocked" not in case or solution.rates[1] == 0


@pytest.mark.parametrize("case", HARD_USERS)
def test_the_network_is_near_the_solver_for_hard_users(case):
    scene = with_middle_changed("channels", HARD_USERS[case])[1]
    assert unfold.solve(scene).objective > unfold.solve(scene, "lbfgs").objective - 0.01


def coinciding():
    scenes = with_middle_changed("azimuth", put(1, lambda angles: angles[0]))
    return scenes.replace(zenith=with_middle_changed("zenith", put(1, lambda angles: angles[0])).zenith)


HARD_TARGETS = {
    "in one direction": coinciding,
    "no reflection": lambda: with_middle_changed("reflection", put(0, 0)),
    "zenith 0": lambda: with_middle_changed("zenith", put(0, 0)),
    "azimuth π/2": lambda: with_middle_changed("azimuth", put(1, np.pi / 2)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", HARD_TARGETS)
def test_hard_targets_are_unidentifiable_and_the_users_are_served(method, case):
    solution = solved_among_others(HARD_TARGETS[case](), method)
    assert (solution.status, solution.crlb, solution.objective) == (Status.UNIDENTIFIABLE, np.inf, -np.inf)
    assert solution.sum_rate > 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("line", [(8, 1), (1, 8)])
def test_two_lines_need_known_zeniths(method, line):
    with pytest.warns(unfold.StatusWarning, match="2 of 2 scenes.*known_zenith") as caught:
        solution = unfold.solve(drawn(2, tx_array=line, rx_array=line), method)
    assert len(caught) == 1
    assert (solution.status == Status.UNIDENTIFIABLE).all()


def test_a_singular_fisher_matrix_is_no_fault_without_a_sensing_weight():
    solution = unfold.solve(coinciding()[1].replace(sensing_weight=0))
    assert (solution.status, solution.crlb, solution.objective) == (
        Status.OK,
        np.inf,
        0.25 * solution.sum_rate,
    )


@pytest.mark.parametrize("method", RESTARTABLE)
def test_a_target_in_the_null_of_the_start_is_found(method):
    scene = drawn(1, users=1, targets=1, tx_array=(2, 2))[0]
    scene = scene.replace(channels=[[1], [-1], [-1], [1]], azimuth=[0], zenith=[np.pi / 2])
    assert unfold.solve(scene, method).crlb < 1
