"""A `Solver` in a real loop. On the sphere all tests use the paper's shape, which is compiled anyway."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from truth import assert_guarantees, deviations_for, drawn, random_beamformer, sinr_by_definition

import unfold
from unfold import InputError, Solver, Status

pytestmark = pytest.mark.filterwarnings("error")

BASE = drawn(3, min_sinr=10, comm_weight=0, channel_nmse=0.01, user_weights=[[1, 1, 1, 1]])
GENERAL = BASE.replace(channel_deviations=deviations_for(BASE), stations="4x4", station_shares=[1, 2, 3, 4])
KINDS = {
    "one": BASE[0],
    "rate": BASE.replace(comm_weight=0.1)[0],
    "general_one": GENERAL[0],
    "general": GENERAL,
}


def per_watt(scenes):
    """A metric that depends on a field which a call may replace."""
    steering, power = torch.as_tensor(unfold.steering_vectors(scenes)), torch.tensor(scenes.power)
    return lambda covariance: -(steering.mH @ covariance @ steering).diagonal(0, 1, 2).real.sum(1) / power


def assert_same(found, expected):
    for name in ("beamformer", "rates", "objective", "sensing_cost", "crlb", "status"):
        np.testing.assert_allclose(
            getattr(found, name), getattr(expected, name), rtol=1e-7, atol=1e-9, strict=True, err_msg=name
        )


@pytest.mark.parametrize("kind", KINDS)
def test_a_call_replaces_fields_in_any_shape_that_a_scene_takes(kind):
    scenes = KINDS[kind]
    solver, channels = Solver(scenes), np.ascontiguousarray(scenes.channels[..., ::-1, :])
    per_user = np.array([1, 2, 0.5, 1.5]) if scenes.is_single else np.array([[1, 2, 0.5, 1.5]])
    every = {
        "min_sinr": ["8dB", 5 * per_user, 0, per_user - 0.5],
        "comm_noise": ["-3dBm", 1e-3 * per_user],
        "power": ["13dBm", 2 * scenes.power],
        "user_weights": [per_user],
        "channel_nmse": ["-15dB", 0.02 * per_user, 0],
    }
    if scenes.channel_deviations is not None:
        given = scenes.channel_deviations
        every["channel_deviations"] = [2 * given, given[..., :1, :, :], given[..., :0, :, :]]
    singly = [{name: value} for name, values in every.items() for value in values]
    for changes in [*singly, {name: values[0] for name, values in every.items()}]:
        for more in ({}, {"channels": channels}):
            assert_same(solver(**changes, **more), unfold.solve(scenes.replace(**changes, **more)))
    assert_same(solver(), unfold.solve(scenes))


@pytest.mark.parametrize("kind", KINDS)
def test_a_bad_value_in_a_call_is_refused_by_name(kind):
    solver, channels = Solver(KINDS[kind]), KINDS[kind].channels.copy()
    for name, value in [("min_sinr", -1), ("power", 0), ("channel_nmse", np.nan), ("comm_noise", np.ones(7))]:
        with pytest.raises(InputError, match=name):
            solver(channels=channels, **{name: value})
    with pytest.raises(InputError, match="channel_deviations"):
        solver(channel_deviations=np.ones((2, 4, 16)))
    with pytest.raises(InputError, match="channels"):
        solver(channels=channels, comm_noise=1e-30)
    channels.flat[5] = np.nan
    for more in ({}, {"min_sinr": 3}):
        with pytest.raises(InputError, match="channels"):
            solver(channels=channels, **more)


def test_a_field_that_the_scenes_lacked_is_refused():
    solver = Solver(drawn(1)[0])
    for name in ("min_sinr", "user_weights", "channel_nmse", "channel_deviations"):
        with pytest.raises(InputError, match=f"{name}: this Solver was prepared without it"):
            solver(**{name: 1})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-5}], ids=str)
@pytest.mark.parametrize("warm", [False, True])
def test_users_come_and_go(kind, options, warm):
    scenes = KINDS[kind]
    solver = Solver(scenes, **options)
    solution = solver()
    for present in np.array([[1, 0, 1, 1], [1, 1, 1, 1], [0, 1, 1, 0], [1, 0, 0, 1]]):
        changes = {"channels": scenes.channels * present, "min_sinr": scenes.min_sinr * present}
        solution = solver(**changes, start=solution.beamformer if warm else None)
        assert not solution.beamformer[..., present == 0].any()
        sinr = sinr_by_definition(scenes.replace(**changes), solution.beamformer)
        assert (sinr >= changes["min_sinr"] * (1 - 1e-9)).all()


@pytest.mark.parametrize("kind", ["one", "general"])
def test_a_slot_in_which_all_users_are_absent_is_no_fault(kind):
    scenes = KINDS[kind]
    solver = Solver(scenes)
    solution = solver(channels=0 * scenes.channels, min_sinr=0)
    assert np.isfinite(solution.beamformer).all() and not solution.rates.any()


@pytest.mark.parametrize("method", ["unfolded", "lbfgs"])
def test_an_absent_user_changes_nothing_for_the_others(method):
    three = drawn(3, users=3, min_sinr=10, comm_weight=0)
    four = three.replace(
        channels=np.pad(three.channels, ((0, 0), (0, 0), (1, 0))), min_sinr=[[0, 10, 10, 10]], comm_noise=1e-3
    )
    found, expected = (unfold.solve(one, method, tolerance=1e-6) for one in (four, three))
    assert not found.beamformer[..., 0].any()
    np.testing.assert_allclose(found.crlb, expected.crlb, rtol=1e-5)


@pytest.mark.parametrize("method", ["unfolded", "lbfgs"])
def test_a_warm_start_that_wins_has_no_column_for_a_user_who_left(method):
    scenes, present = drawn(3, min_sinr=1, comm_weight=0), np.array([1, 0, 1, 1])
    start = unfold.solve(scenes, tolerance=1e-6).beamformer
    fewer = scenes.replace(channels=scenes.channels * present, min_sinr=[present])
    with warnings.catch_warnings(action="ignore", category=unfold.StatusWarning):
        found = unfold.solve(fewer, method, start=start, max_iterations=1)
    assert not found.beamformer[..., 1].any()
    assert_guarantees(fewer, found)


@pytest.mark.parametrize("present", [[1, 0, 0, 0], [0, 1, 1, 0]], ids=str)
def test_a_lone_scenes_solver_drops_that_column_too(present):
    """In a few of these slots the start would win, with its old beam serving to sense."""
    scenes = drawn(60, seed=1, min_sinr=1, comm_weight=0, azimuth_range=(-1, 1), zenith_range=(1.1, 2))
    scene, solver, present = scenes[0], Solver(scenes[0]), np.array(present)
    for channels in scenes.channels:
        start = unfold.solve(scene.replace(channels=channels), tolerance=1e-6).beamformer
        changes = {"channels": channels * present, "min_sinr": present}
        found = solver(**changes, start=start)
        assert not found.beamformer[:, present == 0].any()
        assert_same(found, unfold.solve(scene.replace(**changes), start=start))


def test_a_slot_may_cross_to_high_snr_and_back():
    scene = drawn(1, min_sinr=10, comm_weight=0)[0]
    for prepared in (1, 1e3):
        solver = Solver(scene.replace(channels=prepared * scene.channels))
        for gain in (1, 1e3, 5, 30):
            expected = unfold.solve(scene.replace(channels=gain * scene.channels))
            assert_same(solver(channels=gain * scene.channels), expected)


@pytest.mark.parametrize("kind", ["one", "general_one", "general"])
@pytest.mark.parametrize(
    "layout",
    [
        {"conjugate": True},
        {"axes": "user,antenna", "conjugate": True},
        {"preset": "sionna"},
        {"preset": "paper"},
    ],
    ids=str,
)
def test_channels_in_a_simulators_layout_get_a_beamformer_that_is_ready_to_apply(kind, layout):
    scenes = KINDS[kind]
    rows = "axes" in layout or layout.get("preset") == "sionna"
    if not scenes.is_single and "axes" in layout:
        layout = layout | {"axes": "scene,user,antenna"}
    theirs = {"channels": scenes.channels.mT if rows else scenes.channels}
    if (deviations := scenes.channel_deviations) is not None:
        theirs["channel_deviations"] = np.moveaxis(deviations.mT if rows else deviations, -3, 0)
    own = {
        name: value
        for name, value in scenes.fields().items()
        if name not in {*theirs, "stations", "station_shares"}
    }
    converted = unfold.convert(theirs, **layout, **own)
    converted = converted.replace(stations=scenes.stations, station_shares=scenes.station_shares)
    solver, expected = Solver(scenes, **layout), unfold.solve(converted)
    found = solver(**theirs)
    np.testing.assert_allclose(found.crlb, np.squeeze(expected.crlb), rtol=1e-7)
    # y = H·x with their H, whose antennas are in their order.
    as_applied = (
        scenes
        if layout.get("preset") == "paper"
        else scenes.replace(
            channels=scenes.channels.conj(),
            channel_deviations=None if deviations is None else deviations.conj(),
        )
    )
    np.testing.assert_allclose(sinr_by_definition(as_applied, found.beamformer), found.sinr)
    assert found.sinr.min() >= 10 * (1 - 1e-9)
    for again in (
        Solver(scenes, max_iterations=0, **layout)(**theirs, start=found.beamformer),
        pickle.loads(pickle.dumps(Solver(scenes, max_iterations=0, start=found.beamformer, **layout)))(
            **theirs
        ),
    ):
        assert np.all(again.crlb <= found.crlb * (1 + 1e-6))


def test_channels_in_another_layout_are_checked_too():
    solver, rows = Solver(BASE[0], axes="user,antenna", conjugate=True), BASE[0].channels.T.copy()
    with pytest.raises(InputError, match="channels"):
        solver(channels=rows.T)
    rows[1, 2] = np.inf
    with pytest.raises(InputError, match="channels"):
        solver(channels=rows)


@pytest.mark.parametrize("metric", [per_watt, unfold.metrics.Gain()], ids=["own", "built_in"])
@pytest.mark.parametrize("scenes", [BASE[0], GENERAL], ids=["one", "general"])
def test_the_metric_follows_the_replaced_fields_and_survives_a_pickle(scenes, metric):
    solver = pickle.loads(pickle.dumps(Solver(scenes, metric=metric)))
    for changes in ({}, {"azimuth": -scenes.azimuth}, {"power": 0.03, "channels": 1j * scenes.channels}):
        assert_same(solver(**changes), unfold.solve(scenes.replace(**changes), metric=metric))


def test_a_metric_is_asked_again_for_new_channels_alone():
    seen = []
    solver = Solver(BASE[0], metric=lambda scenes: seen.append(scenes.channels) or per_watt(scenes))
    solver(channels=BASE.channels[1])
    np.testing.assert_array_equal(seen[-1], BASE.channels[1:2])


def test_the_ceiling_on_the_crlb_under_its_other_name_survives_a_call():
    scenes = GENERAL.replace(
        comm_weight=1, sensing_weight=0, max_sensing_cost=1.2 * unfold.solve(GENERAL).crlb
    )
    assert_guarantees(scenes.replace(min_sinr=5), Solver(scenes)(min_sinr=5))


def test_floors_may_come_to_a_solver_with_a_limit_on_each_antenna():
    scenes = drawn(3, min_sinr=0, channel_deviations=np.zeros((3, 0, 16, 4)))
    with pytest.warns(unfold.StatusWarning):
        solution = Solver(scenes, power_limit="per_antenna")(
            min_sinr=[10, 0, 1e5], start=random_beamformer(scenes, 4)
        )
    assert_guarantees(scenes.replace(min_sinr=[10, 0, 1e5]), solution, per_antenna=True)
    assert (solution.status == Status.INFEASIBLE).tolist() == [False, False, True]


def test_threads_share_one_general_solver():
    solver, floors = Solver(GENERAL), list(range(1, 13))
    expected = [solver(min_sinr=floor).beamformer for floor in floors]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(
            list(pool.map(lambda one: solver(min_sinr=one).beamformer, floors)), expected
        )
