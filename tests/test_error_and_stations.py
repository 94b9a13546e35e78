"""Channel error and stations, with each other and with all else, judged by the definitions."""

import warnings

import numpy as np
import pytest
from networks import shipped_with
from truth import (
    SHAPES,
    WIDER,
    assert_guarantees,
    deviations_for,
    drawn,
    loads_by_definition,
    random_beamformer,
    sinr_by_definition,
    with_headroom,
)

import unfold
from unfold import InputError, Status
from unfold.methods.table import METHODS

pytestmark = pytest.mark.filterwarnings("error", "ignore::unfold.StatusWarning")


def uneven_stations(scenes):
    """Three, whose antennas are not neighbours."""
    return scenes.replace(stations=np.arange(scenes.antennas) % 3, station_shares=[1, 5, 2])


def with_deviations(scenes):
    return scenes.replace(channel_deviations=deviations_for(scenes))


KINDS = {
    "nmse": lambda scenes: scenes.replace(channel_nmse=0.02),
    "deviations": with_deviations,
    "stations": uneven_stations,
    "each": lambda scenes: scenes.replace(stations="each"),
    "all": lambda scenes: with_deviations(uneven_stations(scenes)).replace(channel_nmse=0.01),
}
both_methods = pytest.mark.parametrize("method", ["unfolded", "lbfgs"])


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


def assert_ok(solution):
    assert np.all(solution.status == Status.OK), solution.status


@pytest.mark.parametrize("shape", [*SHAPES, *WIDER])
def test_the_least_crlb_under_floors_is_reached_in_every_shape(kind, shape):
    scenes = kind(drawn(2, comm_weight=0, **(SHAPES | WIDER)[shape]))
    scenes = with_headroom(scenes, 2) if scenes.users else scenes
    quick = unfold.solve(scenes, sensing_streams=3)
    exact = unfold.solve(scenes, "lbfgs", sensing_streams=3, tolerance=1e-6)
    for solution in (quick, exact):
        assert_guarantees(scenes, solution)
        assert_ok(solution)
    np.testing.assert_allclose(exact.crlb, unfold.certify(scenes, exact.beamformer), rtol=1e-3)
    assert (quick.crlb < 1.1 * exact.crlb).all()


@both_methods
@pytest.mark.parametrize(
    "fields",
    [{}, {"user_weights": [[3, 1, 0, 0.2]]}, {"min_sinr": [[20, 0, 1, 5]]}, {"sensing_weight": 0}],
    ids=["plain", "weights", "floors", "rate_only"],
)
def test_with_a_rate_term_no_nearby_beamformer_is_better(kind, method, fields):
    scenes = kind(drawn(3, **fields))
    solution = unfold.solve(scenes, method, tolerance=1e-6)
    assert_guarantees(scenes, solution)
    assert_ok(solution)
    stations = np.zeros(16, int) if scenes.stations is None else scenes.stations
    for seed in range(10):
        near = solution.beamformer + 1e-3 * random_beamformer(scenes, 4, seed)
        near /= np.sqrt(loads_by_definition(scenes, near))[:, stations, None]
        score = unfold.evaluate(scenes, near)
        allowed = (score.sinr >= fields.get("min_sinr", 0)).all(axis=1)
        assert (score.objective <= solution.objective + 1e-8)[allowed].all()


@both_methods
@pytest.mark.parametrize("floor", [None, 3])
def test_a_ceiling_is_met_just_above_the_least_crlb_and_not_below(kind, method, floor):
    scenes = kind(drawn(3, min_sinr=floor, sensing_weight=0))
    least = unfold.solve(
        scenes.replace(comm_weight=0, sensing_weight=1), tolerance=1e-6, sensing_streams=1
    ).crlb
    scenes = scenes.replace(max_crlb=least * [1.3, 1.002, 0.99])
    solution = unfold.solve(scenes, method, sensing_streams=1)
    assert_guarantees(scenes, solution)
    assert (solution.status == Status.INFEASIBLE).tolist() == [False, False, True]
    np.testing.assert_allclose(solution.crlb, least * [1.3, 1.002, 1], rtol=1e-2)


@both_methods
def test_the_verdict_on_floors_turns_at_a_headroom_of_one(kind, method):
    headroom = np.array([1e3, 1.1, 1.001, 1.00001, 0.9999, 0.5, 1e-6])
    scenes = with_headroom(kind(drawn(7, comm_weight=0)), headroom, [1, 3, 0, 0.2])
    with pytest.warns(unfold.StatusWarning, match="In 3 scenes the floors are .* to 60 dB too high"):
        solution = unfold.solve(scenes, method)
    assert_guarantees(scenes, solution)
    np.testing.assert_array_equal(solution.status == Status.INFEASIBLE, headroom < 1)
    reached = solution.sinr[4:, [0, 1, 3]] / scenes.min_sinr[4:, [0, 1, 3]]
    np.testing.assert_allclose(reached.min(axis=1), headroom[4:], rtol=1e-5)


def test_one_users_headroom_has_a_closed_form():
    scenes = drawn(3, users=1, min_sinr=4)
    channel, noise, power = scenes.channels[..., 0], scenes.comm_noise[:, 0], scenes.power
    split = uneven_stations(scenes)
    coherent = sum(np.linalg.norm(channel[:, s::3], axis=1) * np.sqrt(x / 8) for s, x in enumerate([1, 5, 2]))
    np.testing.assert_allclose(unfold.sinr_headroom(split), coherent**2 * power / noise / 4, rtol=1e-7)
    equal_gain = np.abs(channel).sum(axis=1) ** 2 / 16 * power / noise
    np.testing.assert_allclose(
        unfold.sinr_headroom(scenes.replace(stations="each")), equal_gain / 4, rtol=1e-7
    )
    gain = np.linalg.norm(channel, axis=1) ** 2 * power
    white = unfold.sinr_headroom(scenes.replace(channel_nmse=0.1))
    np.testing.assert_allclose(white, gain / (0.1 * gain / 16 + noise) / 4, rtol=1e-9)
    errors = deviations_for(scenes, 3, 0.5)
    heard = errors[..., 0].mT @ errors[..., 0].conj() + (noise / power)[:, None, None] * np.eye(16)
    quotient = np.vecdot(channel, np.linalg.solve(heard, channel[..., None])[..., 0]).real
    np.testing.assert_allclose(unfold.sinr_headroom(scenes.replace(channel_deviations=errors)), quotient / 4)


def test_evaluate_counts_the_error_at_the_power_that_is_sent(kind):
    scenes = kind(drawn(3))
    beamformer = 0.3 * random_beamformer(scenes, 6)
    np.testing.assert_allclose(
        unfold.evaluate(scenes, beamformer).sinr, sinr_by_definition(scenes, beamformer)
    )
    shared = unfold.evaluate(scenes, beamformer[1])
    np.testing.assert_allclose(shared.sinr, sinr_by_definition(scenes, beamformer[[1, 1, 1]]))
    np.testing.assert_allclose(unfold.evaluate(scenes[1], beamformer[1]).objective, shared.objective[1])


@pytest.mark.parametrize(
    "fields",
    [
        {"channel_nmse": 0},
        {"channel_deviations": np.zeros((3, 0, 16, 4))},
        {"channel_deviations": np.zeros((3, 2, 16, 4))},
        {"stations": np.zeros(16, int)},
    ],
    ids=["nmse", "no_deviations", "zero_deviations", "one_station"],
)
def test_a_neutral_field_changes_no_optimum(fields):
    scenes = drawn(3, min_sinr=10, comm_weight=0)
    found, expected = (unfold.solve(one, tolerance=1e-6) for one in (scenes.replace(**fields), scenes))
    np.testing.assert_allclose(found.crlb, expected.crlb, rtol=1e-5)
    np.testing.assert_allclose(unfold.sinr_headroom(scenes.replace(**fields)), unfold.sinr_headroom(scenes))


def test_a_white_error_equals_deviations_in_every_direction():
    scenes = drawn(3, min_sinr=10, comm_weight=0)
    sizes = np.sqrt(0.05 / 16) * np.linalg.norm(scenes.channels, axis=1)
    spelled_out = scenes.replace(channel_deviations=np.eye(16)[:, :, None] * sizes[:, None, None])
    found, expected = (
        unfold.solve(one, tolerance=1e-6) for one in (spelled_out, scenes.replace(channel_nmse=0.05))
    )
    np.testing.assert_allclose(found.crlb, expected.crlb, rtol=1e-5)


@both_methods
def test_per_antenna_is_an_upper_limit_with_constraints_and_an_equality_without(method):
    scenes = drawn(4, min_sinr=[[10], [0], [0], [10]], max_crlb=[np.inf, np.inf, 5, np.inf])
    solution = unfold.solve(scenes, method, power_limit="per_antenna")
    assert_guarantees(scenes, solution, per_antenna=True)
    free = unfold.solve(scenes.replace(min_sinr=None, max_crlb=None), method, power_limit="per_antenna")
    np.testing.assert_array_equal(solution.beamformer[1], free.beamformer[1])
    limited = unfold.solve(scenes.replace(stations="each"), method)
    np.testing.assert_array_equal(solution.beamformer[[0, 2, 3]], limited.beamformer[[0, 2, 3]])
    erring = with_deviations(scenes)
    solution = unfold.solve(erring, method, power_limit="per_antenna")
    assert_guarantees(erring, solution, per_antenna=True)
    np.testing.assert_allclose(loads_by_definition(erring, solution.beamformer, True)[1], 1, rtol=1e-9)


@both_methods
def test_zero_channels_and_dead_antennas_harm_nobody_else(kind, method):
    scenes = drawn(3, min_sinr=[[5, 5, 5, 0], [5, 5, 5, 5], [5, 5, 5, 5]], comm_weight=0)
    channels = scenes.channels.copy()
    channels[:2, :, 3] = channels[2, ::3] = 0
    scenes = kind(scenes.replace(channels=channels))
    with pytest.warns(unfold.StatusWarning, match="In scene 1 a user with a floor is blocked"):
        solution = unfold.solve(scenes, method)
    assert_guarantees(scenes, solution)
    assert solution.status.tolist() == [Status.OK, Status.INFEASIBLE, Status.OK]


@both_methods
@pytest.mark.parametrize("iterations", [0, 2, None])
def test_a_warm_start_is_brought_within_the_limits(kind, method, iterations):
    scenes = kind(drawn(3, min_sinr=[10, 10, 0]))
    start = random_beamformer(scenes, 4) * np.array([100, 1e-6, 3])[:, None, None]
    start[:, :3] *= 30
    start[1, :, 2] = start[2, 1::3] = 0
    solution = unfold.solve(scenes, method, start=start, max_iterations=iterations)
    assert_guarantees(scenes, solution)
    assert Status.INFEASIBLE not in solution.status


@both_methods
def test_neither_a_good_start_nor_a_search_loses_anything(kind, method):
    scenes = kind(drawn(3, tx_array=(3, 2), users=6, min_sinr=[[1, 0, 0, 0, 0, 0]]))
    best = unfold.solve(scenes, method, tolerance=1e-6)
    assert (unfold.solve(scenes, method, start=best.beamformer).objective >= best.objective - 1e-9).all()
    searched = unfold.solve(scenes, method, tolerance=1e-6, search_rounds=2)
    assert_guarantees(scenes, searched)
    assert (searched.objective >= best.objective).all()


@pytest.mark.parametrize(
    "options", [{}, {"early_stop": True}, {"tolerance": 1e-5}, {"method": "lbfgs"}], ids=str
)
def test_a_result_depends_neither_on_its_batch_nor_on_threads(options):
    scenes = KINDS["all"](
        drawn(19, min_sinr=np.resize([10, 0, 1e5], 19), comm_weight=np.resize([0, 0.1], 19))
    )
    whole = unfold.solve(scenes, threads=1, **options)
    for index in (np.arange(19)[::-1], np.arange(19)[3::5], 7):
        for name, values in vars(unfold.solve(scenes[index], threads=3, **options)).items():
            np.testing.assert_array_equal(values, getattr(whole, name)[index], err_msg=name)


@pytest.mark.parametrize("spread", [1, 1e3, 1e30])
def test_the_guarantees_hold_with_any_weights(kind, tmp_path, spread):
    weights = shipped_with(tmp_path / "weights", spread, general_layers=5, general_width=8, high_snr_db=10)
    scenes = with_headroom(kind(drawn(4, comm_weight=[0, 0, 0.1, 0.1])), np.array([3, 1.01, 3, 1.01]))
    for iterations in (3, None):
        solution = unfold.solve(scenes, checkpoint=weights, max_iterations=iterations)
        assert_guarantees(scenes, solution)
        assert Status.INFEASIBLE not in solution.status


@both_methods
def test_the_guarantees_hold_at_any_snr(kind, method):
    scenes = kind(drawn(6, comm_weight=0))
    scenes = with_headroom(scenes.replace(comm_noise=10.0 ** np.array([5, 0, -6, -9, -12, -15])), 3)
    solution = unfold.solve(scenes, method)
    assert_guarantees(scenes, solution)
    assert Status.INFEASIBLE not in solution.status


@pytest.mark.parametrize(("watts", "gain"), [(1e9, 1e-12), (1e-12, 1e8)])
def test_units_change_nothing(kind, watts, gain):
    scenes = drawn(3, min_sinr=10, comm_weight=0)
    other = scenes.replace(
        channels=gain * scenes.channels,
        power=watts * scenes.power,
        comm_noise=watts * gain**2 * scenes.comm_noise,
        radar_noise=watts * scenes.radar_noise,
        sensing_weight=gain,
    )
    np.testing.assert_allclose(unfold.solve(kind(other)).crlb, unfold.solve(kind(scenes)).crlb, rtol=1e-6)


def test_users_who_share_a_channel_leave_a_singular_start(monkeypatch):
    """Their parallel beams form one stream, which cannot tell three targets apart."""
    scenes = drawn(4, users=3, targets=3, tx_array=(4, 4), rx_array=(2, 2), min_sinr=0.1, comm_weight=0)
    scenes = scenes.replace(channels=scenes.channels[..., [0, 0, 0]])
    assert np.isinf(unfold.evaluate(scenes, scenes.channels).crlb).all()
    for one in (scenes, uneven_stations(scenes)):
        solution = unfold.solve(one)
        assert_guarantees(one, solution)
        assert np.isfinite(solution.crlb).all()
    monkeypatch.setattr("unfold.methods.feasibility._leave_singular_starts", lambda *given: given[2])
    assert Status.UNIDENTIFIABLE in unfold.solve(scenes).status


def test_no_users_effective_sinr_is_below_its_floor_on_multipath_channels():
    band = drawn(6, cell="micro", subcarriers="24x60kHz", power=1, min_sinr=10, comm_weight=0)
    channels = band.channels.reshape(12, 12, 16, 4)
    mean, deviations = unfold.group_subcarriers(channels, 12)
    groups = band[::12].replace(channels=mean[:, 0], channel_deviations=deviations[:, 0])

    def effective_sinr(solution):
        sinr = sinr_by_definition(band, solution.beamformer.repeat(12, axis=0)).reshape(12, 12, 4)
        return np.expm1(np.log1p(sinr).mean(axis=1))[solution.status != Status.INFEASIBLE]

    for scenes in (groups, groups.replace(stations="each")):
        assert len(effective := effective_sinr(unfold.solve(scenes))) > 6 and effective.min() >= 10 * (
            1 - 1e-9
        )
    assert effective_sinr(unfold.solve(groups.replace(channel_deviations=None))).min() < 9


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("unfolded", "lbfgs", "sdr")])
def test_every_other_method_refuses_a_new_field_by_name(method):
    scenes = drawn(2)
    for name, value in {
        "channel_nmse": 0.1,
        "channel_deviations": deviations_for(scenes),
        "stations": "each",
    }.items():
        with pytest.raises(InputError, match=f"{name}: method {method} cannot honour it.*unfolded, lbfgs"):
            unfold.solve(scenes.replace(**{name: value}), method)
    with pytest.raises(InputError, match=f"metric: method {method} cannot honour it"):
        unfold.solve(scenes, method, metric=unfold.metrics.Gain())


def test_limits_that_clash_or_are_too_many_are_refused():
    with pytest.raises(InputError, match="per_antenna with stations"):
        unfold.solve(drawn(stations="each"), power_limit="per_antenna")
    with pytest.raises(InputError, match="found 1024 antennas, the limit"):
        unfold.solve(drawn(1, tx_array=(32, 32), min_sinr=1), power_limit="per_antenna")


def test_64_amplifiers_are_routine():
    scenes = drawn(1, tx_array=(8, 8), users=8, stations="each", min_sinr=30, comm_weight=0)
    with warnings.catch_warnings(action="error"):
        assert_guarantees(scenes, unfold.solve(scenes))
