"""The general layer in PyTorch: equal to the kernel, within the constraints, and differentiable."""

import copy

import numpy as np
import pytest
import torch
from networks import shaken
from truth import drawn, random_beamformer

import unfold
from unfold.errors import InputError
from unfold.files.weights import read_weights
from unfold.kernels.network.packing import pack_general
from unfold.methods.compiled import compiled_network
from unfold.methods.general import run_layers
from unfold.metrics import Gain, Linear, PatternMatch
from unfold.model.options import Options
from unfold.model.power import station_loads
from unfold.model.sensing_cost import with_metric
from unfold.nn import (
    Network,
    StructureLayer,
    check_gradients,
    evaluate,
    make_problem,
    move_to,
    structure_step,
)

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
FLOORS = {"min_sinr": 4, "comm_weight": 0}
GRID = np.linspace(-1.5, 1.5, 61)
PATTERN = PatternMatch(GRID, 1.0 * (np.abs(GRID) < 0.4), cross_weight=1.0)


def with_deviations(scenes, directions=2, size=0.05):
    shape = (len(scenes), directions, *scenes.channels.shape[1:], 2)
    return scenes.replace(
        channel_deviations=size * np.random.default_rng(0).normal(size=shape).view(complex)[..., 0]
    )


def with_ceiling(scenes, metric=None):
    cost = unfold.solve(scenes.replace(comm_weight=0, sensing_weight=1), metric=metric).sensing_cost
    cost = cost + 0.3 * np.abs(cost)
    return scenes.replace(max_sensing_cost=np.where(np.arange(len(scenes)) == 1, np.inf, cost))


def indefinite():
    vectors = np.random.default_rng(1).normal(size=(16, 3, 2)).view(complex)[..., 0]
    return Linear((vectors * [1, 0.5, -1]) @ vectors.conj().T)


def uneven():
    """Users without floors, a scene without any, floors that are too high, and an absent user."""
    scenes = drawn(5, stations="2x8", user_weights=[[1, 2, 0.5, 1]])
    channels = scenes.channels.copy()
    channels[4, :, 1] = 0
    floors = [[4, 0, 2, 0], [0] * 4, [1e4] * 4, [0, 0, 0, 9], [4, 0, 4, 4]]
    return scenes.replace(channels=channels, min_sinr=np.array(floors, float))


def illumination(scenes):
    steering = torch.as_tensor(unfold.steering_vectors(scenes))
    return lambda covariance: -(steering.mH @ covariance @ steering).diagonal(0, 1, 2).real.log().sum(1)


CASES = {
    "one_station": lambda: (drawn(stations="1x16", path_loss_db=(-30, 0), **FLOORS), None),
    "deviations": lambda: (with_deviations(drawn(**FLOORS)), None),
    "deviations_without_floors": lambda: (with_deviations(drawn(channel_nmse=0.01)), None),
    "amplifiers": lambda: (drawn(stations="each", channel_nmse=0.01, **FLOORS), None),
    "interleaved_panels": lambda: (
        with_deviations(drawn(stations=np.arange(16) % 3, station_shares=[1, 2, 3], min_sinr=2)),
        None,
    ),
    "reduced_panels": lambda: (drawn(tx_array=(8, 4), stations="2x16", users=2, targets=3, **FLOORS), None),
    "uneven": lambda: (uneven(), None),
    "no_users": lambda: (drawn(users=0, stations="4x4"), None),
    "ceiling": lambda: (with_ceiling(drawn(stations="4x4", min_sinr=2, sensing_weight=0)), None),
    "gain": lambda: (drawn(stations="4x4", **FLOORS), Gain()),
    "gain_with_ceiling": lambda: (with_ceiling(drawn(sensing_weight=0, min_sinr=1), Gain()), Gain()),
    "indefinite": lambda: (drawn(channel_nmse=0.01, **FLOORS), indefinite()),
    "worst_gain": lambda: (drawn(**FLOORS), Gain(worst=True)),
    "full_power": lambda: (drawn(stations="each", **FLOORS), PATTERN),
    "function": lambda: (drawn(stations="2x8", **FLOORS), illumination),
}


def assert_kernel_equals_torch(module, path, scenes, metric=None, start=None, power_limit="total"):
    problem, weights = make_problem(scenes, metric=metric, power_limit=power_limit), read_weights(path)
    options = Options(
        problem.streams - problem.users,
        max_iterations=99,
        per_antenna=power_limit != "total",
        start=start,
        skip_absent=True,
    )
    solution = run_layers(with_metric(scenes, metric), options, pack_general(weights, len(module.general)))
    with torch.no_grad():
        trajectory = module.eval()(problem, None if start is None else problem.to_beams(torch.tensor(start)))
    np.testing.assert_allclose(
        solution.beamformer, problem.to_beamformer(trajectory.beams), rtol=0, atol=1e-8
    )
    np.testing.assert_allclose(solution.objective, trajectory.objective, rtol=1e-7)
    assert not torch.equal(trajectory.beams, trajectory.points[0].beams)
    return solution


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_equals_pytorch(tmp_path, case):
    path, (scenes, metric) = tmp_path / "weights", CASES[case]()
    assert_kernel_equals_torch(shaken(path, 1, general_layers=6, general_width=11), path, scenes, metric)


@pytest.mark.parametrize("case", ["deviations", "amplifiers", "ceiling", "indefinite", "full_power"])
def test_the_kernel_equals_pytorch_from_a_warm_start(tmp_path, case):
    path, (scenes, metric) = tmp_path / "weights", CASES[case]()
    module, problem = shaken(path, 6, 0.03), make_problem(scenes, metric=metric)
    near = problem.to_beamformer(module(problem).beams).detach().numpy()
    near = 0.9 * near + 0.3 * random_beamformer(scenes, problem.streams)
    assert_kernel_equals_torch(module, path, scenes, metric, near)


def test_the_kernel_equals_pytorch_where_scenes_converge_early(tmp_path):
    path, (scenes, _) = tmp_path / "weights", CASES["deviations"]()
    solution = assert_kernel_equals_torch(shaken(path, 1, 0.01, general_layers=40), path, scenes)
    assert solution.iterations.min() < solution.iterations.max() < 40


def test_the_kernel_equals_pytorch_with_deviations_and_equal_rows(tmp_path):
    path, scenes = tmp_path / "weights", with_deviations(drawn())
    assert_kernel_equals_torch(shaken(path), path, scenes, power_limit="per_antenna")


def test_the_kernel_equals_pytorch_where_a_metric_gives_nan(tmp_path):
    def with_hole(scenes):
        cost = illumination(scenes)
        edge = torch.tensor(unfold.solve(scenes, metric=illumination).sensing_cost + 0.02)
        return lambda covariance: cost(covariance) + 0 * (cost(covariance) - edge).sqrt()

    path, scenes = tmp_path / "weights", drawn(**FLOORS)
    module = shaken(path, 8, 0.02)
    assert_kernel_equals_torch(module, path, scenes, with_hole)
    points = module(make_problem(scenes, metric=with_hole), restored=False).points
    assert not all(point.identifiable.all() for point in points)


@pytest.mark.parametrize("skip_absent", [0, 1])
def test_on_the_sphere_the_kernel_equals_pytorch_with_a_white_error_and_an_absent_user(tmp_path, skip_absent):
    path, scenes = tmp_path / "weights", uneven().replace(stations=None, channel_nmse=0.02)
    problem, options = make_problem(scenes), Options(0, max_iterations=99, skip_absent=bool(skip_absent))
    beams = shaken(path, skip_absent=skip_absent)(problem).beams.detach()
    solution = compiled_network(read_weights(path))(scenes, options)
    np.testing.assert_allclose(solution.beamformer, problem.to_beamformer(beams), rtol=0, atol=1e-9)
    assert problem.general is None and beams[4, :, 1].any() != bool(skip_absent)


class Plain(torch.nn.Module):
    def __init__(self, index):
        super().__init__()

    def forward(self, problem, point, last):
        step = structure_step(problem, point, point.objective.new_tensor(2.0))
        return move_to(problem, point, point.beams + step + 0.4 * last.step)


class Wild(Plain):
    def forward(self, problem, point, last):
        return last._replace(
            beams=5 * torch.randn_like(point.beams), multipliers=point.constraints.multipliers
        )


class Around(torch.nn.Module):
    def __init__(self, index):
        super().__init__()
        self.inner = StructureLayer(index)

    def forward(self, problem, point, last):
        return self.inner(problem, point, last)


@pytest.mark.parametrize("layer", [StructureLayer, Plain, Wild])
@pytest.mark.parametrize("case", ["interleaved_panels", "indefinite", "full_power"])
def test_every_point_keeps_the_floors_and_the_limits_with_any_weights(tmp_path, layer, case):
    scenes, metric = CASES[case]()
    problem = make_problem(scenes, metric=metric)
    for point in shaken(tmp_path / "weights", 3, 3.0, layer=layer)(problem).points:
        beamformer = problem.to_beamformer(point.beams).detach().numpy()
        score = unfold.evaluate(scenes, beamformer, metric=metric)
        assert (score.sinr >= scenes.min_sinr * (1 - 1e-9)).all()
        assert (station_loads(scenes, beamformer) <= 1 + 1e-9).all()
        np.testing.assert_allclose(point.objective.detach(), score.objective, rtol=1e-8)


@pytest.mark.parametrize("layer", [Plain, Around])
def test_a_layer_of_ones_own_solves_general_scenes(tmp_path, layer):
    scenes = drawn(channel_nmse=0.01, **FLOORS)
    Network(20, layer).save(path := tmp_path / "weights")
    options = {"power_limit": "per_antenna", "max_iterations": 20}
    found, best = (
        unfold.solve(scenes, checkpoint=path, layer=layer, **options),
        unfold.solve(scenes, power_limit="per_antenna", tolerance=1e-5),
    )
    assert np.median(found.crlb / best.crlb) < 1.02 and (found.sinr >= 4 * (1 - 1e-9)).all()


@pytest.mark.parametrize("case", ["interleaved_panels", "function"])
def test_the_gradient_by_the_weights_equals_finite_differences(case):
    scenes, metric = CASES[case]()
    network = Network(2, general_width=3)
    for name, parameter in network.named_parameters():
        parameter.requires_grad_(name.startswith("general."))
    assert check_gradients(network, scenes[:2], metric=metric) < 1e-4


def test_channels_keep_their_gradient_through_the_white_error():
    scenes = with_deviations(drawn(2, stations="4x4", channel_nmse=0.05))
    network, channels = Network(2).eval(), torch.tensor(scenes.channels, requires_grad=True)

    def objective(channels):
        return network(make_problem(scenes, channels=channels)).points[-1].objective.sum()

    direction = torch.randn(channels.shape, dtype=channels.dtype, generator=torch.Generator().manual_seed(0))
    (gradient,) = torch.autograd.grad(objective(channels), channels)
    expected = (objective(channels + 1e-6 * direction) - objective(channels - 1e-6 * direction)) / 2e-6
    torch.testing.assert_close((gradient.conj() * direction).real.sum(), expected, rtol=1e-5, atol=0)


def test_beams_for_other_channels_are_scored_with_the_power_outside_the_basis():
    scenes = drawn(tx_array=(8, 4), stations="2x16", channel_nmse=0.1)
    other = scenes.replace(channels=scenes.channels[::-1])
    made_for = make_problem(other)
    beams = Network(2)(made_for).beams.detach()
    score = unfold.evaluate(scenes, made_for.to_beamformer(beams).numpy())
    np.testing.assert_allclose(
        evaluate(make_problem(scenes), beams, made_for=made_for).sinr, score.sinr, rtol=1e-9
    )


def test_a_state_or_pickle_without_general_layers_keeps_the_meaning_of_format_2():
    state = {name: value for name, value in Network(2).state_dict().items() if "general" not in name}
    loaded, unpickled = Network(2), Network(2, general_width=0)
    loaded.load_state_dict(state)
    for name in ("general", "metric", "_older_format"):
        del vars(unpickled)[name]
    for network in (loaded, copy.deepcopy(unpickled)):
        assert (
            network.general is None
            and network.options["general_width"] == network.options["skip_absent"] == 0
        )


def test_what_the_layers_cannot_state_is_refused_by_name():
    with pytest.raises(InputError, match=r"^max_outage"):
        make_problem(drawn(channel_nmse=0.01, max_outage=0.05, **FLOORS))
    with pytest.raises(InputError, match=r"^power_limit"):
        make_problem(uneven().replace(stations=None), power_limit="per_antenna")
