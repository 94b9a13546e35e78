"""`Solver` and `early_stop`. Each shape compiles kernels of its own, so all tests use the paper's."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from networks import shaken
from truth import assert_constraints_hold, drawn, gaps, random_beamformer

import unfold
from unfold import InputError, Solver, Status

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")

KINDS = {
    "one": lambda seed: drawn(1, seed)[0],
    "floors": lambda seed: drawn(1, seed, min_sinr=10, comm_weight=0)[0],
    "batch": lambda seed: drawn(11, seed),
}


@pytest.fixture(params=KINDS)
def draw(request):
    return KINDS[request.param]


def assert_same(found, expected):
    for name, values in vars(expected).items():
        np.testing.assert_allclose(
            getattr(found, name), values, rtol=1e-9, atol=1e-9, strict=True, err_msg=name
        )


@pytest.mark.parametrize(
    "options",
    [{}, {"early_stop": True}, {"max_iterations": 2}, {"max_iterations": 0}, {"threads": 2}],
    ids=str,
)
def test_it_equals_solve(draw, options):
    scenes = draw(0)
    solver = Solver(scenes, **options)
    assert_same(solver(), unfold.solve(scenes, **options))
    for seed in range(1, 9):
        channels = draw(seed).channels
        assert_same(solver(channels=channels), unfold.solve(scenes.replace(channels=channels), **options))


def test_it_refines_to_a_tolerance(draw):
    """L-BFGS magnifies the rounding in which two kernels differ, up to what the tolerance leaves open."""
    scenes = draw(0)
    found, expected = Solver(scenes, tolerance=1e-6)(), unfold.solve(scenes, tolerance=1e-6)
    assert np.all(found.status == Status.OK) and np.max(found.residual) <= 1e-6
    np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-9)


@pytest.mark.parametrize(
    ("method", "options"), [("unfolded", {"search_rounds": 1}), ("rzf", {}), ("sca", {})]
)
def test_it_takes_a_search_and_other_methods(method, options):
    scenes, channels = drawn(11), drawn(11, 1).channels
    expected = unfold.solve(scenes.replace(channels=channels), method, **options)
    assert_same(Solver(scenes, method, **options)(channels=channels), expected)


def test_a_call_takes_new_targets_and_a_start_and_leaves_the_solver_as_it_was(draw):
    scenes, others = draw(0), draw(1)
    solver, start = Solver(scenes), unfold.solve(scenes).beamformer
    for names in (["azimuth"], ["zenith", "reflection"], ["channels", "azimuth", "zenith", "reflection"]):
        changes = {name: getattr(others, name) for name in names}
        assert_same(solver(**changes), unfold.solve(scenes.replace(**changes)))
        assert_same(solver(**changes, start=start), unfold.solve(scenes.replace(**changes), start=start))
    assert_same(solver(), unfold.solve(scenes))
    start = random_beamformer(scenes[:], 4).reshape(start.shape)
    assert_same(Solver(scenes, start=start)(), unfold.solve(scenes, start=start))


def test_a_start_that_the_layers_do_not_beat_comes_back():
    """The network gives an empty column a little power, and with no layer nothing makes up for that."""
    scene = drawn(1, comm_weight=1, sensing_weight=0)[0]
    solver = Solver(scene, max_iterations=0, sensing_streams=1)
    start = np.pad(unfold.solve(scene, tolerance=1e-6).beamformer, ((0, 0), (0, 1)))
    found = solver(start=3 * start)
    np.testing.assert_allclose(found.beamformer, start, rtol=1e-12, atol=0)
    assert_same(found, unfold.solve(scene, max_iterations=0, sensing_streams=1, start=3 * start))


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        np.real,
        torch.tensor,
        lambda channels: channels.astype(np.complex64),
        lambda channels: channels.astype(">c16"),
        lambda channels: np.repeat(channels, 2, axis=-1)[..., ::2],
        lambda channels: channels[..., ::-1],
    ],
)
def test_channels_may_come_in_any_form_that_a_scene_takes(draw, form):
    scenes, channels = draw(0), form(draw(1).channels)
    assert_same(Solver(scenes)(channels=channels), unfold.solve(scenes.replace(channels=channels)))


@pytest.mark.parametrize(
    "options", [{}, {"early_stop": True}, {"tolerance": 1e-3}, {"max_iterations": 0}], ids=str
)
@pytest.mark.filterwarnings("ignore:overflow encountered")
@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf), complex(1, np.nan), 1e10, 1e200])
def test_a_channel_that_is_not_finite_or_too_strong_is_refused(draw, options, value):
    scenes = draw(0)
    solver, start = Solver(scenes, **options), unfold.solve(scenes).beamformer
    for place in (0, 29, -1):
        channels = scenes.channels.copy()
        channels.flat[place] = value
        for others in ({}, {"start": start}):
            with pytest.raises(InputError, match="channels"):
                solver(channels=channels, **others)
    assert np.array_equal(solver(channels=scenes.channels.copy()).beamformer, solver().beamformer)


def test_a_bad_channel_is_named_by_its_place_in_the_whole_batch():
    scenes = drawn(11)
    channels = scenes.channels.copy()
    channels[-1, 2, 1] = np.nan
    with pytest.raises(InputError) as expected:
        scenes.replace(channels=channels)
    with pytest.raises(InputError) as found:
        Solver(scenes)(channels=channels)
    assert str(found.value) == str(expected.value) and str(len(scenes) - 1) in str(found.value)


def test_another_shape_is_refused(draw):
    scenes = draw(0)
    solver, channels = Solver(scenes), scenes.channels
    for wrong in (channels[..., :3], channels.mT, channels[:-1], channels[None], channels.ravel(), "text"):
        with pytest.raises(InputError, match="channels"):
            solver(channels=np.ascontiguousarray(wrong))
    wrong_fields = {
        "azimuth": [0.1, 0.2, 0.3],
        "zenith": [np.nan, 1],
        "target_distance": [5, 6],
        "start": channels.mT,
    }
    for name, wrong in wrong_fields.items():
        with pytest.raises(InputError, match=name):
            solver(**{name: wrong})


def test_an_option_that_does_not_exist_or_cannot_be_honoured_is_refused():
    with pytest.raises(InputError, match="tolerence: no such option"):
        Solver(drawn(), tolerence=1e-3)
    with pytest.raises(InputError, match="early_stop: method sca"):
        Solver(drawn(), "sca", early_stop=True)
    with pytest.raises(InputError, match="start: method rzf"):
        Solver(drawn(), "rzf")(start=random_beamformer(drawn(), 4))


def test_a_channel_that_cannot_carry_the_floors_is_infeasible_with_a_warning():
    scene = KINDS["floors"](0)
    with pytest.warns(unfold.StatusWarning, match="dB too high") as caught:
        found = Solver(scene)(channels=0.01 * scene.channels)
    assert found.status == Status.INFEASIBLE and [warning.filename for warning in caught] == [__file__]
    assert_same(found, unfold.solve(scene.replace(channels=0.01 * scene.channels)))


def test_a_result_is_not_overwritten_and_the_channels_stay_the_callers(draw):
    solver, buffer = Solver(draw(0)), draw(1).channels.copy()
    first = solver(channels=buffer)
    kept = copy.deepcopy(first)
    np.testing.assert_array_equal(buffer, draw(1).channels)
    buffer[:] = draw(2).channels
    assert np.all(solver(channels=buffer).objective != kept.objective)
    np.testing.assert_equal(vars(first), vars(kept))


def test_a_pickle_carries_the_options_and_the_weights(draw, tmp_path):
    shaken(tmp_path / "weights", 3)
    solver, channels = Solver(draw(0), checkpoint=tmp_path / "weights", max_iterations=2), draw(1).channels
    expected = unfold.solve(
        draw(0).replace(channels=channels), checkpoint=tmp_path / "weights", max_iterations=2
    )
    (tmp_path / "weights").unlink()
    assert_same(pickle.loads(pickle.dumps(solver))(channels=channels), expected)


def test_threads_share_one_solver(draw):
    solver, channels = Solver(draw(0)), [draw(seed).channels for seed in range(8)] * 25
    expected = [solver(channels=one).beamformer for one in channels]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(
            list(pool.map(lambda one: solver(channels=one).beamformer, channels)), expected
        )


@pytest.mark.parametrize("fields", [{}, {"min_sinr": 10, "comm_weight": 0}], ids=["plain", "floors"])
def test_early_stop_saves_layers_costs_little_and_does_not_depend_on_the_batch(fields):
    scenes = drawn(41, **fields)
    early, whole = unfold.solve(scenes, early_stop=True), unfold.solve(scenes)
    assert_constraints_hold(scenes, early)
    assert early.iterations.mean() < whole.iterations.mean() and len(set(early.iterations)) > 2
    assert np.median(gaps(scenes, early, whole)) < 1e-4
    for index in (np.arange(41)[::-1], np.arange(41)[3::5], [7]):
        for name, values in vars(unfold.solve(scenes[index], early_stop=True)).items():
            np.testing.assert_array_equal(values, getattr(early, name)[index])
