"""The built-in metrics against their definitions, and how a user's metric is bound to scenes."""

import argparse
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from truth import WIDER, _wave, crlb_by_differences, drawn, random_beamformer

import unfold
from unfold import InputError
from unfold.cli.metric_flags import add_metric_arguments, chosen_metric
from unfold.metrics import CRLB, SCNR, Gain, Linear, PatternMatch
from unfold.model.sensing_cost import FunctionCost, LinearCost, cost_of, with_metric

GRID = np.linspace(-1.5, 1.5, 61)
DESIRED = np.abs(GRID - np.array([[-0.5], [0.1], [0.7]])) < 0.3
CLUTTER = np.array([-0.8, 0.2, 0.5]), np.array([1.0, 3j, 0.4]), np.array([1.4, 1.5, 1.9])
ARRAYS = {"grid": {}, "near_field": WIDER["near_field_weighted"]}


def covariances(scenes, seed=0):
    beamformer = random_beamformer(scenes, 5, seed)
    return beamformer @ beamformer.conj().mT


def sent(scene, azimuth, zenith, distance=0):
    wave = _wave(scene.tx_array, scene.tx_positions, scene.wavelength, azimuth, zenith, distance)
    return wave if scene.tx_array else wave.conj()


def received(scene, azimuth, zenith, distance=0):
    return _wave(scene.rx_array, scene.rx_positions, scene.wavelength, azimuth, zenith, distance)


def places(scene):
    distance = [0] * scene.targets if scene.target_distance is None else scene.target_distance
    return list(zip(scene.azimuth, scene.zenith, distance, strict=True))


def gain(scene, covariance, *place):
    return (sent(scene, *place).conj() @ covariance @ sent(scene, *place)).real


def indefinite(antennas, rank=3):
    vectors = np.random.default_rng(3).standard_normal((3, antennas, 2 * rank)).view(complex)
    return (vectors * np.linspace(-1, 2, rank)) @ vectors.conj().mT


def linear(index, scene, covariance):
    return -np.trace(indefinite(scene.antennas)[index] @ covariance).real


def total_gain(index, scene, covariance):
    return -sum(gain(scene, covariance, *place) for place in places(scene))


def worst_gain(index, scene, covariance):
    return -min(gain(scene, covariance, *place) for place in places(scene))


def pattern_match(index, scene, covariance):
    pattern = scene.antennas * np.array([gain(scene, covariance, azimuth, 1.3) for azimuth in GRID])
    scale = pattern @ DESIRED[index] / DESIRED[index].sum()
    first, second = (sent(scene, *place) for place in places(scene))
    cross = abs(scene.antennas * first.conj() @ covariance @ second) ** 2
    return np.mean((scale * DESIRED[index] - pattern) ** 2) + 0.7 * cross


def scnr(index, scene, covariance):
    disturbance = scene.radar_noise * np.eye(len(received(scene, 0, 1)))
    for azimuth, reflection, zenith in zip(*CLUTTER, strict=True):
        echo = reflection * received(scene, azimuth, zenith)
        disturbance = disturbance + gain(scene, covariance, azimuth, zenith) * np.outer(echo, echo.conj())
    echoes = [
        alpha * received(scene, *place) for alpha, place in zip(scene.reflection, places(scene), strict=True)
    ]
    return -sum(
        gain(scene, covariance, *place) * (echo.conj() @ np.linalg.solve(disturbance, echo)).real
        for echo, place in zip(echoes, places(scene), strict=True)
    )


def mean_crlb(index, scene, covariance):
    values, vectors = np.linalg.eigh(covariance)
    beamformer = vectors * np.sqrt(values.clip(0))
    offsets = 0.03 * np.linspace(-1, 1, 13)
    crlbs = [crlb_by_differences(scene.replace(azimuth=scene.azimuth + at), beamformer) for at in offsets]
    return np.average(crlbs, weights=[1, *[4, 2] * 5, 4, 1])  # Simpson's rule


BUILT_INS = {
    linear: lambda scenes: Linear(indefinite(scenes.antennas)),
    total_gain: lambda scenes: Gain(),
    worst_gain: lambda scenes: Gain(worst=True),
    pattern_match: lambda scenes: PatternMatch(GRID, DESIRED, 1.3, cross_weight=0.7),
    scnr: lambda scenes: SCNR(*CLUTTER),
    mean_crlb: lambda scenes: CRLB(0.03),
}


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("definition", BUILT_INS, ids=lambda function: function.__name__)
def test_a_built_in_has_the_value_of_its_definition_and_the_slope_of_its_value(definition, array):
    scenes = drawn(3, power=[0.01, 0.1, 2], **ARRAYS[array])
    metric = pickle.loads(pickle.dumps(BUILT_INS[definition](scenes)))
    covariance, bound = covariances(scenes), with_metric(scenes, metric)
    expected = [definition(*case) for case in zip(range(3), scenes, covariance, strict=True)]
    value, slope = cost_of(bound).value_and_slope(covariance)
    np.testing.assert_allclose(value, expected, rtol=1e-4 if definition is mean_crlb else 1e-9)
    np.testing.assert_allclose(metric(scenes)(torch.tensor(covariance)), value, rtol=1e-9)
    np.testing.assert_allclose(slope, slope.conj().mT, atol=1e-12 * np.abs(slope).max())
    step = 1e-6 * covariances(scenes, seed=1)
    above, below = (cost_of(bound).value_and_slope(covariance + sign * step)[0] for sign in (1, -1))
    np.testing.assert_allclose(np.einsum("bij,bji->b", slope, step).real, (below - above) / 2, rtol=1e-5)
    chosen = [2, 0, 2]
    part = cost_of(bound[chosen]).value_and_slope(covariance[chosen])
    np.testing.assert_allclose(part[0], value[chosen], rtol=1e-10)
    np.testing.assert_allclose(part[1], slope[chosen], atol=1e-10 * np.abs(slope).max())
    assert cost_of(bound).convex == (definition is not scnr)
    assert cost_of(bound).full_power == (definition is pattern_match)
    assert isinstance(cost_of(bound), LinearCost if definition in (linear, total_gain) else FunctionCost)


def test_the_crlb_as_a_function_is_the_crlb_and_infinite_where_singular():
    scenes = drawn(2)
    beamformer = random_beamformer(scenes, 4) * np.array([1, 0])[:, None, None]
    covariance = torch.tensor(beamformer @ beamformer.conj().mT, requires_grad=True)
    value = CRLB()(scenes)(covariance)
    np.testing.assert_allclose(value.detach(), [crlb_by_differences(scenes[0], beamformer[0]), np.inf], 1e-6)
    assert torch.autograd.grad(value.sum(), covariance)[0].isfinite().all()


@pytest.mark.parametrize("rank", [0, 1, 4, 7, 32])
def test_a_linear_cost_has_as_few_vectors_as_its_matrix_has_rank(rank):
    matrix = 1e-20 * indefinite(32, rank)
    cost = cost_of(with_metric(drawn(3, tx_array=(8, 4)), Linear(matrix[0])))
    rank = np.linalg.matrix_rank(matrix[0])
    assert cost.vectors.shape == (3, 32, max(rank, 1)) and cost.vectors.flags.c_contiguous
    np.testing.assert_allclose(cost.value_and_slope(matrix)[1], matrix[[0, 0, 0]], atol=1e-31)


def test_the_soft_minima_rise_to_the_hard_one_at_any_scale():
    scenes = drawn(3, targets=3)
    cost = cost_of(with_metric(scenes, Gain(worst=True)))
    equal = np.eye(16, dtype=complex) * np.array([1e-12, 1, 1e12])[:, None, None]
    values = np.array([stage.value_and_slope(equal)[0] for stage in [*cost.stages(), cost]])
    assert (np.diff(values, axis=0) < 0).all()
    np.testing.assert_allclose(values[-2], values[-1], rtol=1e-4)
    for stage in cost.stages():
        covariance = torch.tensor(covariances(scenes), requires_grad=True)
        value, slope = stage.value_and_slope(covariance.detach().numpy())
        (tensor := stage.tensor_cost(covariance)).sum().backward()
        np.testing.assert_allclose(tensor.detach(), value, rtol=1e-12)
        np.testing.assert_allclose(-covariance.grad, slope, atol=1e-9)
        assert np.isfinite(stage.value_and_slope(0 * equal)[1]).all()


def scaled_power(scenes):
    assert type(scenes) is unfold.Scene and not scenes.is_single
    factors = torch.arange(1.0, len(scenes) + 1)
    return lambda covariance: factors * covariance.diagonal(dim1=1, dim2=2).real.sum(1).log()


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize(
    "index", [slice(None), -1, slice(3, 0, -2), [1, 1, 3, 1], [True, False, False, True]]
)
def test_a_users_metric_follows_its_scenes_through_any_selection(index, mode):
    factors = np.atleast_1d(np.arange(1.0, 5)[index])
    with mode():
        part = with_metric(drawn(4), scaled_power)[index].replace(min_sinr=None, comm_weight=0)
        powers = np.arange(2.0, len(part) + 2)
        covariance = powers[:, None, None] * np.eye(16, dtype=complex) / 16
        value, slope = cost_of(part).value_and_slope(covariance)
        np.testing.assert_allclose(cost_of(part).tensor_cost(torch.tensor(covariance)), value)
    np.testing.assert_allclose(value, factors * np.log(powers))
    np.testing.assert_allclose(slope, -(factors / powers)[:, None, None] * np.eye(16))


def test_the_crlb_needs_no_cost_and_takes_either_ceiling():
    scenes = drawn(2)
    assert with_metric(scenes, None) is scenes and with_metric(scenes, CRLB()) is scenes
    renamed = with_metric(scenes.replace(max_sensing_cost=[0.1, np.inf]), CRLB())
    assert renamed.max_crlb.tolist() == [0.1, np.inf] and renamed.max_sensing_cost is None
    bound = with_metric(scenes[0].replace(max_sensing_cost=-1), Gain())
    assert bound.is_single and with_metric(bound, None) is bound
    assert cost_of(pickle.loads(pickle.dumps(bound))).name == "Gain"


def test_a_subclass_with_its_own_call_is_obeyed():
    class Halved(Gain):
        def __call__(self, scenes):
            whole = super().__call__(scenes)
            return lambda covariance: whole(covariance) / 2

    scenes = drawn(2)
    half, whole = (
        cost_of(with_metric(scenes, kind())).value_and_slope(covariances(scenes)) for kind in (Halved, Gain)
    )
    np.testing.assert_allclose(2 * half[0], whole[0])


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda covariance: covariance.real.sum(), r"shape \[\]"),
        (lambda covariance: covariance.sum((1, 2)), "complex"),
        (lambda covariance: np.zeros(2), "ndarray"),
        (lambda covariance: covariance.detach().real.sum((1, 2)), "no gradient"),
        (lambda covariance: torch.ones(2, requires_grad=True), "no gradient"),
        (3.0, "returned a float"),
    ],
)
def test_a_faulty_cost_function_is_named_with_the_cause(function, cause):
    def mine(scenes):
        return function

    with pytest.raises(InputError, match=f"metric mine: .*{cause}"):
        cost_of(with_metric(drawn(2), mine)).value_and_slope(covariances(drawn(2)))


def test_an_exception_in_a_cost_function_reaches_the_user_and_nan_passes():
    scenes = drawn(2)
    with pytest.raises(ZeroDivisionError, match="metric <lambda>"):
        cost_of(with_metric(scenes, lambda _: lambda _: 1 / 0)).value_and_slope(covariances(scenes))
    signed = covariances(scenes) * np.array([1, -1])[:, None, None]
    assert np.isnan(cost_of(with_metric(scenes, scaled_power)).value_and_slope(signed)[0]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda scenes: with_metric(scenes, Gain), "the class Gain"),
        (lambda scenes: with_metric(scenes, "gain"), "metric: found 'gain'"),
        (lambda scenes: with_metric(scenes.replace(max_crlb=1), Gain()), "max_crlb: .*max_sensing_cost"),
        (
            lambda scenes: with_metric(scenes.replace(max_sensing_cost=-1), None),
            "max_sensing_cost: .*positive",
        ),
        (lambda scenes: Linear(np.triu(np.ones((16, 16)))), "Hermitian"),
        (lambda scenes: Linear(np.ones(16)), r"matrix: found shape \[16\]"),
        (lambda scenes: Linear(np.eye(4))(scenes), r"matrix: .*\[16, 16\]"),
        (lambda scenes: Linear(indefinite(16))(scenes), "matrix: found 3"),
        (lambda scenes: Gain("maybe"), "worst"),
        (lambda scenes: PatternMatch(np.degrees(GRID), DESIRED), "degrees"),
        (lambda scenes: PatternMatch(GRID, [1, 0]), r"desired: found shape \[2\]"),
        (lambda scenes: PatternMatch(GRID, GRID), "not dB"),
        (lambda scenes: PatternMatch(GRID, 0 * GRID), "0 everywhere"),
        (lambda scenes: PatternMatch(GRID, DESIRED)(scenes), "desired: .*3 scenes"),
        (lambda scenes: PatternMatch(GRID, DESIRED, cross_weight=-1), "cross_weight"),
        (lambda scenes: SCNR([0, 1], [1, 2, 3]), "clutter_reflection"),
        (lambda scenes: SCNR([0, 1], 1, [1, 2, 3]), "clutter_zenith"),
        (lambda scenes: CRLB(2), "angle_spread"),
        (lambda scenes: unfold.steering_vectors(scenes, zenith=1), "without azimuth"),
        (lambda scenes: unfold.steering_vectors(scenes, np.zeros((3, 2))), "3 scenes"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(drawn(2))


@pytest.mark.parametrize("array", ARRAYS)
def test_steering_vectors_follow_the_geometry(array):
    scene = drawn(1, **ARRAYS[array])[0]
    np.testing.assert_allclose(unfold.steering_vectors(scene).T, [sent(scene, *at) for at in places(scene)])
    np.testing.assert_allclose(
        unfold.steering_vectors(scene[:], "30deg")[0, :, 0], sent(scene, np.pi / 6, np.pi / 2)
    )


def from_flags(words):
    add_metric_arguments(parser := argparse.ArgumentParser())
    return chosen_metric(parser.parse_args(words.replace("+ ", "--metric-option=").split()))


class Recorded:
    def __init__(self, **options):
        self.options = options


def test_the_flags_name_a_metric_and_its_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.eye(2))
    assert from_flags("") is None and from_flags("--metric test_metrics.scaled_power") is scaled_power
    assert isinstance(from_flags("--metric pattern_match + azimuth=-9deg,9deg + desired=0,1"), PatternMatch)
    options = from_flags(
        "--metric test_metrics.Recorded + a=a.npy + b=True + c=3 + d=90deg,0 + e=1j + f=x"
    ).options
    np.testing.assert_equal(
        options, {"a": np.eye(2), "b": True, "c": 3, "d": [np.pi / 2, 0], "e": 1j, "f": "x"}
    )
    for words, message in {
        "+ worst=true": "without --metric",
        "--metric gian": "expected one of CRLB",
        "--metric gain + best=1": "are worst",
        "--metric linear": "matrix",
        "--metric linear + matrix=b.npy": "cannot read b.npy",
        "--metric test_metrics.scaled_power + a=1": "no class",
    }.items():
        with pytest.raises(InputError, match=message):
            from_flags(words)


def test_the_compiled_metrics_load_no_torch():
    code = """
import sys, numpy, unfold
from unfold.cli.metric_flags import named_metric
from unfold.model.sensing_cost import with_metric
for metric in unfold.metrics.Linear(numpy.eye(16)), named_metric("gain", {}), named_metric("CRLB", {}):
    with_metric(unfold.draw_scenes(2, seed=0), metric)[1]
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
