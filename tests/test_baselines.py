"""The baselines through `solve`: what defines each one, and the scenes that could trip any of them."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest

import unfold
from unfold import InputError, Status, draw_scenes, solve
from unfold.model.reduced import target_steering

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning", "error::RuntimeWarning")
needs_cvxpy = pytest.mark.skipif(find_spec("cvxpy") is None, reason="the extra sdr is not installed")

LINEAR = ["mrt", "zf", "rzf"]
ITERATIVE = ["fp_sgda", pytest.param("wmmse_sdr", marks=needs_cvxpy)]


def small_scenes(count=1, **settings):
    """Well separated targets at a low SNR, where WMMSE-SDR needs few iterations."""
    small = {"users": 2, "tx_array": (3, 3), "comm_noise": 0.01, "snapshots": 256}
    scenes = draw_scenes(count, seed=5, **small | settings)
    return scenes.replace(azimuth=[-0.5, 0.6], zenith=[1.2, 1.9])


def gains(scenes, beamformer):
    return np.abs(scenes.channels.conj().mT @ beamformer)


def shortfall(scenes, solution, best):
    weights = scenes.user_weights
    rate = best.sum_rate if weights is None else (weights * best.rates).sum(axis=1)
    scale = 2 * scenes.comm_weight * rate - best.objective
    return (best.objective - solution.objective) / scale


def assert_full_power(scenes, solution):
    np.testing.assert_allclose(
        np.linalg.norm(solution.beamformer, axis=(1, 2)) ** 2, scenes.power, rtol=1e-12
    )


@pytest.mark.parametrize(("method", "regulariser"), [("mrt", 1e12), ("zf", 0), ("rzf", 4 * 0.001 / 0.01)])
def test_linear_precoders_are_the_textbook_ones(method, regulariser):
    scenes = draw_scenes(5, seed=1)
    channels = scenes.channels
    columns = channels @ np.linalg.inv(channels.conj().mT @ channels + regulariser * np.eye(4))
    expected = np.sqrt(0.01 / 4) * columns / np.linalg.norm(columns, axis=1, keepdims=True)
    np.testing.assert_allclose(solve(scenes, method).beamformer, expected, atol=1e-10)


def test_zero_forcing_leaves_no_interference_from_users_or_sensing_streams():
    scenes = draw_scenes(5, seed=1, users=3, targets=5, path_loss_db=(0, 120))
    heard = gains(scenes, solve(scenes, "zf").beamformer) / np.linalg.norm(scenes.channels, axis=1)[..., None]
    assert heard.shape == (5, 3, 5)
    assert (np.diagonal(heard, axis1=1, axis2=2) > 0.01).all()
    assert (heard * (1 - np.eye(3, 5))).max() < 1e-14


def test_zero_forcing_still_protects_the_others_from_duplicate_users():
    scenes = draw_scenes(3, seed=1)
    scenes = scenes.replace(channels=scenes.channels[:, :, [0, 0, 2, 3]])
    solution = solve(scenes, "zf")
    assert gains(scenes, solution.beamformer)[:, 2:, :2].max() < 1e-14
    assert solution.rates.min() > 0.5


def test_zero_forcing_refuses_more_users_than_antennas():
    with pytest.raises(InputError, match="5 users on 4 antennas"):
        solve(draw_scenes(1, seed=1, users=5, tx_array=(2, 2)), "zf")


@pytest.mark.parametrize("method", LINEAR)
def test_linear_precoders_spend_nothing_on_blocked_users_or_unwanted_sensing(method):
    scenes = draw_scenes(2, seed=1, users=3, sensing_weight=0)
    blocked = scenes.replace(channels=scenes.channels * [1, 1, 0])
    alone = solve(scenes.replace(channels=scenes.channels[:, :, :2], comm_noise=0.001), method)
    beamformer = solve(blocked, method, sensing_streams=2).beamformer
    np.testing.assert_allclose(beamformer[:, :, :2], alone.beamformer, atol=1e-14)
    assert not beamformer[:, :, 2:].any()


TURNS = np.arange(9) * 2 * np.pi / 9
RING = np.stack([0.3 * np.cos(2 * TURNS), np.cos(TURNS), np.sin(TURNS)], axis=1)
AWKWARD = {
    "no users": lambda scenes: scenes.replace(channels=scenes.channels[:, :, :0], comm_noise=1),
    "one user": lambda scenes: scenes.replace(channels=scenes.channels[:, :, :1], comm_noise=0.01),
    "one blocked": lambda scenes: scenes.replace(channels=scenes.channels * [0, 1]),
    "all blocked": lambda scenes: scenes.replace(channels=scenes.channels * 0),
    "nothing to gain": lambda scenes: scenes.replace(channels=scenes.channels * 0, sensing_weight=0),
    "duplicates": lambda scenes: scenes.replace(channels=scenes.channels[:, :, [0, 0]]),
    "120 dB apart": lambda scenes: scenes.replace(channels=scenes.channels * [1, 1e-6]),
    "rates only": lambda scenes: scenes.replace(sensing_weight=0),
    "sensing only": lambda scenes: scenes.replace(comm_weight=0),
    "line arrays": lambda scenes: scenes.replace(tx_array=(9, 1), rx_array=(8, 1), known_zenith=True),
    "weights": lambda scenes: scenes.replace(
        user_weights=[[3, 0.5]], angle_weight=[20, 0], reflection_weight=0
    ),
    "near field": lambda scenes: scenes.replace(
        tx_positions=RING, rx_positions=2 * RING, target_distance=[3, 5], distance_weight=0.1
    ),
}


def assert_textbook_quality(method, scenes, solution):
    """Each user whom the precoder can tell from the others gets what its closed form promises."""
    channels = scenes.channels[0] * np.sqrt(scenes.power[0] / scenes.comm_noise[0])
    reached = channels.any(axis=0)
    channels, shares = (
        channels[:, reached],
        np.linalg.norm(solution.beamformer[0], axis=0) ** 2 / scenes.power,
    )
    np.testing.assert_allclose(shares[shares > 0], shares.max())
    assert (shares[: scenes.users][reached] > 0).all()
    if reached.any():
        gram = channels.conj().T @ channels
        regulariser = {"mrt": 1e20, "zf": 1e-7 * gram.diagonal().real, "rzf": reached.sum()}[method]
        columns = channels @ np.linalg.inv(gram + regulariser * np.eye(len(gram)))
        expected = (
            shares.max() * np.abs(np.vecdot(channels, columns, axis=0) / np.linalg.norm(columns, axis=0)) ** 2
        )
        received = np.diagonal(gains(scenes, solution.beamformer)[0]) ** 2 / scenes.comm_noise[0]
        np.testing.assert_allclose(received[reached], expected, rtol=1e-5)
    elif scenes.sensing_weight[0]:
        assert solution.crlb < 1.5 * solve(scenes, "lbfgs").crlb


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("method", [*LINEAR, *ITERATIVE])
def test_awkward_scenes_are_solved(method, case):
    scenes = AWKWARD[case](small_scenes())
    solution = solve(scenes, method)
    assert_full_power(scenes, solution)
    assert np.isfinite(solution.objective).all()
    assert solution.status == Status.OK
    if method in LINEAR:
        assert_textbook_quality(method, scenes, solution)
    elif case not in ("nothing to gain", "duplicates"):
        assert shortfall(scenes, solution, solve(scenes, "lbfgs")) < 1e-3


@pytest.mark.parametrize("method", LINEAR)
def test_linear_precoders_ignore_the_weights_but_report_them(method):
    scenes = small_scenes(2)
    plain = solve(scenes, method)
    weighted = solve(scenes.replace(user_weights=[[3, 0]], angle_weight=2, reflection_weight=2), method)
    np.testing.assert_array_equal(weighted.beamformer, plain.beamformer)
    np.testing.assert_allclose(weighted.objective, 0.25 * 3 * plain.rates[:, 0] - 2 * plain.crlb)


@pytest.mark.parametrize("method", ["mrt", "zf", "rzf", "fp_sgda", "wmmse_sdr"])
@pytest.mark.parametrize("field", ["min_sinr", "max_crlb"])
def test_a_constraint_is_refused_with_the_methods_that_honour_it(method, field):
    with pytest.raises(InputError, match=f"{field}: method {method} cannot honour it.*unfolded, lbfgs, sdr"):
        solve(small_scenes(comm_weight=0).replace(**{field: 2}), method)


UNIDENTIFIABLE = {
    "coinciding targets": {"azimuth": [0.3, 0.3], "zenith": [1.0, 1.0]},
    "no reflection": {"reflection": [0.1, 0]},
    "zenith 0": {"zenith": [0, 1.0]},
    "azimuth π/2": {"azimuth": [np.pi / 2, 0.2]},
    "line arrays": {"tx_array": (9, 1), "rx_array": (8, 1)},
    "no weight on the rates": {"reflection": [0, 0], "comm_weight": 0},
    "no weight on any user": {"reflection": [0, 0], "user_weights": 0},
}


@pytest.mark.parametrize("case", UNIDENTIFIABLE)
@pytest.mark.parametrize("method", [*LINEAR, *ITERATIVE])
def test_unidentifiable_scenes_still_serve_the_users(method, case):
    scenes = small_scenes().replace(**UNIDENTIFIABLE[case])
    solution = solve(scenes, method)
    assert solution.status == Status.UNIDENTIFIABLE
    assert_full_power(scenes, solution)
    rates_only = solve(small_scenes(sensing_weight=0), method)
    np.testing.assert_allclose(solution.sum_rate, rates_only.sum_rate, rtol=1e-4)


@pytest.mark.parametrize("method", [*LINEAR, *ITERATIVE])
def test_a_scene_does_not_depend_on_its_batch(method):
    scenes = small_scenes(3)
    scenes = scenes.replace(reflection=scenes.reflection * [[1], [0], [1]])
    together, alone = solve(scenes, method), solve(scenes[2], method)
    np.testing.assert_allclose(together.objective[2], alone.objective, rtol=1e-10)
    assert together.iterations[2] == alone.iterations
    assert list(together.status) == [Status.OK, Status.UNIDENTIFIABLE, Status.OK]


@pytest.mark.parametrize("method", ITERATIVE)
def test_targets_in_the_users_nulls_are_found(method):
    scenes = small_scenes(tx_array=(4, 4))
    lit = np.concatenate(target_steering(scenes)[0], axis=-1)
    scenes = scenes.replace(channels=scenes.channels - lit @ np.linalg.pinv(lit) @ scenes.channels)
    solution = solve(scenes, method)
    assert solution.status == Status.OK
    assert solution.crlb < 1


@pytest.mark.parametrize("method", ITERATIVE)
def test_iterations_only_improve_and_the_cap_is_reported(method):
    scenes = small_scenes()
    runs = [solve(scenes, method, max_iterations=cap, tolerance=1e-9) for cap in (1, 3, 6)]
    assert [int(run.iterations[0]) for run in runs] == [1, 3, 6]
    assert solve(scenes, "rzf").objective < runs[1].objective
    assert runs[0].objective < runs[1].objective < runs[2].objective
    assert all(run.status == Status.NOT_CONVERGED for run in runs)


@needs_cvxpy
def test_wmmse_sdr_returns_the_streams_that_its_covariance_needs():
    scenes = small_scenes(users=0)
    solution = solve(scenes, "wmmse_sdr")
    assert solution.beamformer.shape == (1, 9, 2)
    assert solution.crlb == pytest.approx(solve(scenes, "lbfgs", sensing_streams=6).crlb, rel=1e-4)


@needs_cvxpy
def test_wmmse_sdr_copes_with_a_badly_conditioned_fisher_matrix():
    scenes = small_scenes().replace(azimuth=[0.3, 0.33], zenith=[1.0, 1.02])
    solution = solve(scenes, "wmmse_sdr")
    assert solution.crlb > 20
    assert solution.status == Status.OK
    assert shortfall(scenes, solution, solve(scenes, "lbfgs")) < 1e-4


@needs_cvxpy
def test_a_failed_semidefinite_program_marks_only_its_scene(monkeypatch):
    from unfold.methods.baselines.wmmse_program import Program

    real_solve, calls = Program.solve, iter(range(1000))
    monkeypatch.setattr(Program, "solve", lambda *given: real_solve(*given) if next(calls) else None)
    scenes = small_scenes(2)
    solution = solve(scenes, "wmmse_sdr", threads=1)
    assert list(solution.status) == [Status.NOT_CONVERGED, Status.OK]
    assert solution.objective[0] == solve(scenes[0], "wmmse_sdr", max_iterations=0).objective


@needs_cvxpy
def test_ctrl_c_inside_scs_is_not_taken_for_a_failure(monkeypatch):
    import scs

    monkeypatch.setattr(scs, "solve", lambda *_, **__: {"info": {"status_val": scs.SIGINT}})
    with pytest.raises(KeyboardInterrupt):
        solve(small_scenes(), "wmmse_sdr")


def test_wmmse_sdr_says_how_to_install_cvxpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r'pip install "\.\[sdr\]"'):
        solve(small_scenes(), "wmmse_sdr")


@needs_cvxpy
def test_wmmse_sdr_refuses_a_program_that_would_not_finish():
    with pytest.raises(InputError, match="20 targets"):
        solve(draw_scenes(1, seed=1, targets=20), "wmmse_sdr")


@pytest.mark.parametrize(
    ("method", "name", "count"),
    [
        pytest.param("wmmse_sdr", "table1_nt16", 1, marks=needs_cvxpy),
        pytest.param("wmmse_sdr", "sensing_only", 1, marks=needs_cvxpy),
        ("fp_sgda", "users_k4", 20),
        ("fp_sgda", "users_k12", 20),
        ("fp_sgda", "power_20dbm", 20),
    ],
)
def test_baselines_are_as_good_as_the_published_runs(shared, method, name, count):
    path = shared / "reference" / f"{name}.npz"
    scenes, saved = unfold.read_scenes(path)[:count], np.load(path)
    rate, crlb = (saved[f"published_{method}_{figure}"][:count] for figure in ("sum_rate", "crlb"))
    published = unfold.Score(rate[:, None], rate, crlb, scenes.comm_weight * rate - crlb)
    assert shortfall(scenes, solve(scenes, method), published).mean() < 2e-3
