"""`certify` and the method `sdr`, two routes to the least CRLB under floors."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
from truth import assert_full_power, drawn, random_beamformer, rates_by_definition

import unfold
from unfold import InputError, Scene, Status, certify, planar_array, solve

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning", "error::RuntimeWarning")
needs_cvxpy = pytest.mark.skipif(find_spec("cvxpy") is None, reason="the extra sdr is not installed")

PANEL = planar_array(4, 4, 0.7)
CASES = {
    "floors": lambda scenes: scenes,
    "no floors": lambda scenes: scenes.replace(min_sinr=None),
    "uneven floors": lambda scenes: scenes.replace(min_sinr=[[30, 0, 2]]),
    "tight floors": lambda scenes: scenes.replace(min_sinr=0.999 * 10 * unfold.sinr_headroom(scenes)),
    "no users": lambda scenes: scenes.replace(channels=scenes.channels[..., :0], comm_noise=1, min_sinr=None),
    "80 dB apart": lambda scenes: scenes.replace(channels=scenes.channels * [1, 1e2, 1e4]),
    "one channel twice": lambda scenes: scenes.replace(
        channels=scenes.channels[..., [0, 0, 1]], min_sinr=0.9
    ),
    "more users than antennas": lambda scenes: scenes.replace(
        channels=scenes.channels[:, :2], tx_array=(2, 1), min_sinr=0.3
    ),
    "weights": lambda scenes: scenes.replace(angle_weight=[1e4, 0], reflection_weight=0),
    "near field": lambda scenes: scenes.replace(
        tx_positions=PANEL, rx_positions=PANEL, target_distance=[4, 9]
    ),
}


def floored(count=1):
    return drawn(count, seed=2, users=3, comm_weight=0, min_sinr=10)


def least_crlb(scenes):
    return solve(scenes, "lbfgs", tolerance=1e-7, sensing_streams=3)


def assert_floors_hold(scenes, solution):
    assert_full_power(scenes, solution)
    for scene, beamformer in zip(scenes, solution.beamformer, strict=True):
        floors = 0 if scene.min_sinr is None else scene.min_sinr
        assert (np.expm1(rates_by_definition(scene, beamformer)) >= floors * (1 - 1e-9)).all()


@pytest.mark.parametrize("case", CASES)
def test_the_bound_is_tight_at_the_optimum_and_true_for_any_beamformer(case):
    scenes = CASES[case](floored(4))
    best = least_crlb(scenes)
    assert_floors_hold(scenes, best)
    np.testing.assert_allclose(certify(scenes, best.beamformer), best.crlb, rtol=1e-4)
    noise = random_beamformer(scenes, best.beamformer.shape[-1])
    for share in (0, 1e-6, 1e-3, 1e-1, 1e3):
        bound = certify(scenes, best.beamformer + share * noise)
        assert ((bound > 0) & (bound <= best.crlb)).all()


def test_the_bound_does_not_depend_on_the_beamformers_power_or_its_batch():
    scenes = floored(2)
    beamformer = least_crlb(scenes).beamformer
    bound = certify(scenes[1], 1e-150 * beamformer[1])
    assert np.shape(bound) == () and bound == pytest.approx(certify(scenes, beamformer)[1], rel=1e-8)


def test_the_bound_is_infinite_without_headroom_and_zero_for_a_singular_fisher_matrix():
    scenes = floored(5)
    beamformer = least_crlb(scenes).beamformer
    beamformer[[1, 2]] = 0
    channels = np.array(scenes.channels)
    channels[3, :, 0] = 0
    floors = 10 * unfold.sinr_headroom(scenes) * [1.001, 1.001, 0.5, 0.5, 0.999]
    bound = certify(scenes.replace(channels=channels, min_sinr=floors), beamformer)
    assert bound[:4].tolist() == [np.inf, np.inf, 0, np.inf] and 0 < bound[4] < np.inf


def single_beam_problem(floor):
    """Scenes of one user and one target between centred lines, and the least CRLB of a single beam."""
    power, noise, radar_noise, snapshots, reflection, azimuth, sending, receiving = (
        1,
        0.1,
        0.2,
        30,
        0.3j,
        0.4,
        8,
        10,
    )
    channels = np.random.default_rng(4).standard_normal((6, sending, 2)).view(complex)
    scenes = Scene(
        channels=channels,
        tx_positions=planar_array(sending, 1, 0.5),
        rx_positions=planar_array(receiving, 1, 0.5),
        azimuth=azimuth,
        zenith=np.pi / 2,
        known_zenith=True,
        reflection=reflection * np.sqrt(sending * receiving),
        power=power,
        comm_noise=noise,
        radar_noise=radar_noise,
        snapshots=snapshots,
        comm_weight=0,
        reflection_weight=0,
        min_sinr=floor,
    )
    steering = np.exp(-1j * np.pi * np.arange(sending) * np.sin(azimuth))
    strength = np.sum(np.abs(channels[..., 0]) ** 2, axis=1)
    needed, overlap = floor * noise / strength, np.abs(channels[..., 0].conj() @ steering) ** 2 / strength
    shared = (np.sqrt(needed * overlap) + np.sqrt((power - needed) * (sending - overlap))) ** 2
    gain = np.where(needed <= power * overlap / sending, power * sending, shared)
    slope = (np.pi * np.cos(azimuth)) ** 2 * receiving * (receiving**2 - 1) / 12
    return scenes, radar_noise / (2 * snapshots * abs(reflection) ** 2 * gain * slope)


@pytest.mark.parametrize("floor", [1, 30])
def test_the_closed_form_of_a_single_beam(floor):
    scenes, closed_form = single_beam_problem(floor)
    solution = solve(scenes, "lbfgs", tolerance=1e-6)
    np.testing.assert_allclose(solution.crlb, closed_form, rtol=1e-5)
    variance = unfold.error_bounds(scenes, solution.beamformer).azimuth[:, 0] ** 2
    np.testing.assert_allclose(variance, closed_form, rtol=1e-5)
    ratios = certify(scenes, solution.beamformer) / closed_form
    assert ratios.max() <= 1 and np.median(ratios) > 1 - 1e-4


@needs_cvxpy
@pytest.mark.parametrize("case", CASES)
def test_the_relaxation_meets_the_floors_at_the_least_crlb(case):
    scenes = CASES[case](floored())
    solution = solve(scenes, "sdr")
    assert solution.status == Status.OK
    assert_floors_hold(scenes, solution)
    np.testing.assert_allclose(solution.crlb, least_crlb(scenes).crlb, rtol=1e-5)


@needs_cvxpy
def test_the_full_size_relaxation_has_the_reduced_ones_optimum():
    from unfold.methods.baselines.sdr import relax

    scene = drawn(1, users=2, targets=1, tx_array=(3, 2), comm_weight=0, min_sinr=8)[0]
    full = relax(scene, reduce=False)
    assert full.optimum == pytest.approx(solve(scene, "sdr").crlb, rel=1e-6)
    score = unfold.evaluate(scene, np.sqrt(scene.power) * full.beams)
    assert score.crlb == pytest.approx(full.optimum, rel=1e-6) and score.sinr.min() > 8 * (1 - 1e-6)


@needs_cvxpy
def test_each_scene_of_a_relaxed_batch_gets_its_own_status():
    scenes = floored(5)
    least = least_crlb(scenes).crlb
    scenes = scenes.replace(
        min_sinr=[1e4, 10, 10, 10, 0],
        max_crlb=[np.inf, 0.99 * least[1], 1.01 * least[2], np.inf, np.inf],
        reflection=scenes.reflection * [[1], [1], [1], [0], [1]],
    )
    solution = solve(scenes, "sdr", threads=1)
    names = [Status(status).name for status in solution.status]
    assert names == ["INFEASIBLE", "INFEASIBLE", "OK", "UNIDENTIFIABLE", "OK"]
    np.testing.assert_allclose(solution.sinr[0], 1e4 * unfold.sinr_headroom(scenes[0]), rtol=1e-6)
    np.testing.assert_allclose(solution.crlb[1:3], least[1:3], rtol=1e-5)
    assert solution.sinr[1:4].min() >= 10 * (1 - 1e-9)
    assert_full_power(scenes, solution)


@needs_cvxpy
def test_a_ceiling_that_is_too_low_keeps_the_relaxations_sensing_streams():
    scenes = floored().replace(min_sinr=None)
    least = solve(scenes, "sdr")
    solution = solve(scenes.replace(max_crlb=least.crlb / 2), "sdr")
    assert solution.status == Status.INFEASIBLE and solution.beamformer.shape[-1] > scenes.users
    assert solution.crlb == pytest.approx(least.crlb, rel=1e-5)


@needs_cvxpy
def test_a_panic_of_clarabel_marks_only_its_scene(monkeypatch):
    import clarabel

    class PanicException(BaseException):
        pass

    def solver(*arguments):
        if not next(calls):
            raise PanicException
        return real_solver(*arguments)

    real_solver, calls, scenes = clarabel.DefaultSolver, iter(range(9)), floored(2)
    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    solution = solve(scenes, "sdr", threads=1)
    assert list(solution.status) == [Status.NOT_CONVERGED, Status.OK]
    assert_floors_hold(scenes, solution)


@needs_cvxpy
def test_an_answer_that_clarabel_calls_inaccurate_has_not_converged(monkeypatch):
    from unfold.methods.baselines import sdr_program

    monkeypatch.setitem(sdr_program.SETTINGS, "tol_feas", 1e-30)
    solution = solve(floored(), "sdr")
    assert solution.status == Status.NOT_CONVERGED
    assert_floors_hold(floored(), solution)
    np.testing.assert_allclose(solution.crlb, least_crlb(floored()).crlb, rtol=1e-4)


@needs_cvxpy
@pytest.mark.parametrize("cap", [0, 3])
def test_a_capped_relaxation_still_meets_the_floors(cap):
    solution = solve(floored(), "sdr", max_iterations=cap)
    assert solution.status == Status.NOT_CONVERGED
    assert_floors_hold(floored(), solution)


@needs_cvxpy
def test_the_relaxation_refuses_a_rate_and_a_program_that_would_not_finish():
    with pytest.raises(InputError, match=r"comm_weight: method sdr cannot honour it.*comm_weight=0"):
        solve(drawn(1), "sdr")
    with pytest.raises(InputError, match="30 users with a floor"):
        solve(drawn(1, users=30, comm_weight=0, min_sinr=0.1), "sdr")


def test_the_relaxation_says_how_to_install_cvxpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r'method sdr: .*pip install "\.\[sdr\]"'):
        solve(floored(), "sdr")


@pytest.mark.parametrize("name", ["floors_sector", "floors_uneven", "floors_line_k12", "near_field"])
def test_the_bound_on_the_reference_scenes(shared, name):
    path = shared / "reference" / f"{name}.npz"
    scenes, best = unfold.read_scenes(path)[:20], np.load(path)["best_crlb"][:20]
    bound = certify(scenes, solve(scenes, "lbfgs", tolerance=1e-6).beamformer)
    np.testing.assert_array_equal(np.isinf(bound), np.isnan(best))
    ratios = (bound / best)[np.isfinite(best)]
    assert ratios.max() <= 1 and np.mean(ratios > 1 - 1e-3) >= 0.9
