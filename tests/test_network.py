import re

import numpy as np
import pytest
import torch
from networks import shaken
from truth import SHAPES, WIDER, assert_full_power, drawn, gaps, least_crlb, random_beamformer, with_headroom

import unfold
from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.kernels import launch
from unfold.kernels.network.entries import network_kernel
from unfold.kernels.network.packing import pack_weights
from unfold.kernels.simd.compiling import vector_width
from unfold.methods.compiled import compiled_network
from unfold.model.options import Options
from unfold.nn import (
    Network,
    StructureLayer,
    check_gradients,
    evaluate,
    make_problem,
    move_to,
    structure_step,
)
from unfold.nn.moves import find_rotation

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
PLAIN = dict.fromkeys(["structure", "relief", "momentum", "rotation", "controller_width", "gate_width"], 0)


def layers_alone(path, scenes, **options):
    """The compiled network, without the exact solver that `solve` calls where a constraint is left open."""
    checked = Options(max(0, scenes.targets - scenes.users), max_iterations=99, **options)
    return compiled_network(read_weights(path))(scenes, checked)


def assert_kernel_equals_torch(module, path, scenes, start=None, **options):
    problem = make_problem(scenes, **options)
    trajectory = module(problem, None if start is None else problem.to_beams(torch.tensor(start)))
    solution = unfold.solve(scenes, checkpoint=path, start=start, **options)
    expected = problem.to_beamformer(trajectory.beams).detach()
    np.testing.assert_allclose(solution.beamformer, expected, atol=1e-7 * np.sqrt(scenes.power[0]))
    np.testing.assert_allclose(solution.objective, trajectory.objective.detach(), rtol=1e-8)


@pytest.mark.parametrize("settings", (SHAPES | WIDER).values(), ids=SHAPES | WIDER)
@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
def test_the_kernel_equals_pytorch_on_random_and_on_shipped_weights(tmp_path, settings, power_limit):
    scenes, path = drawn(9, **settings), tmp_path / "weights"
    assert_kernel_equals_torch(shaken(path), path, scenes, power_limit=power_limit)
    assert_kernel_equals_torch(Network.load(), None, scenes, power_limit=power_limit)


@pytest.mark.parametrize(
    "options",
    [
        PLAIN | {"step_size": 20},
        {"controller_width": 7, "gate_width": 5, "gated_layers": 2, "choice_width": 3},
    ],
)
def test_the_kernel_equals_pytorch_for_other_layer_options(tmp_path, options):
    assert_kernel_equals_torch(shaken(tmp_path / "weights", **options), tmp_path / "weights", drawn())


def test_the_kernel_equals_pytorch_from_other_starts(tmp_path):
    path, scenes = tmp_path / "weights", drawn()
    module, channels = shaken(path), scenes.channels.copy()
    channels[1, :, 2] = channels[3, :, :2] = 0
    channels[4] = channels[4][:, [0, 0, 2, 2]] * [1, 1j, 1, 2]
    assert_kernel_equals_torch(module, path, scenes.replace(channels=channels), sensing_streams=4)
    start = np.insert(random_beamformer(scenes, 3), 1, 0, axis=-1)
    assert_kernel_equals_torch(module, path, scenes, start)


def test_the_kernel_equals_pytorch_with_users_left_out(tmp_path):
    module, scenes = shaken(tmp_path / "weights"), drawn(3)
    left_out, problem = np.array([[0, 1, 0, 0], [2, 0, 0, 1], [1, 3, 2, 0]]), make_problem(scenes)
    solution = layers_alone(tmp_path / "weights", scenes, left_out=left_out)
    beams = module(problem, left_out=torch.tensor(left_out)).beams.detach()
    np.testing.assert_allclose(solution.beamformer, problem.to_beamformer(beams), atol=1e-9)


@pytest.mark.parametrize(
    "settings", [{"users": 8, "tx_array": (4, 2)}, WIDER["weighted"]], ids=["full", "weighted"]
)
@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
def test_the_kernel_equals_pytorch_where_the_choice_drops_users(tmp_path, settings, power_limit):
    path, scenes = tmp_path / "weights", drawn(9, path_loss_db=(0, 15), **settings)
    module, problem = shaken(path), make_problem(scenes, power_limit=power_limit)
    starved = []
    for bonus in (5.0, -2.0):
        module.choice.constants.data[1] = bonus
        module.save(path)
        assert_kernel_equals_torch(module, path, scenes, power_limit=power_limit)
        starved.append((module(problem, depth=0).points[0].rates < 0.05).sum())
    assert starved[1] > starved[0] + 4


def test_the_kernel_equals_pytorch_for_any_number_of_row_corrections(tmp_path):
    path, scenes, objectives = tmp_path / "weights", drawn(users=8, tx_array=(4, 2), power=10), []
    for corrections in range(4):
        module = shaken(path, row_corrections=corrections)
        assert_kernel_equals_torch(module, path, scenes, power_limit="per_antenna")
        objectives.append(unfold.solve(scenes, checkpoint=path, power_limit="per_antenna").objective.mean())
    assert objectives[2] > objectives[0]


def with_ceiling(scenes, factor=1.3):
    return scenes.replace(max_crlb=factor * least_crlb(scenes))


def mixed():
    """Floors, a ceiling, both, neither, floors that are too high, and a floor for one user."""
    scenes = with_headroom(drawn(6), np.array([3, 3, 3, 3, 0.5, 2]))
    floors = scenes.min_sinr * np.array([[1] * 4, [0] * 4, [1] * 4, [0] * 4, [1] * 4, [0, 1, 0, 0]])
    ceilings = 1.3 * least_crlb(scenes) * np.array([np.inf, 1, 1, np.inf, np.inf, np.inf])
    return scenes.replace(min_sinr=floors, max_crlb=ceilings)


CONSTRAINED = {
    "floors": lambda: drawn(min_sinr=10, comm_weight=0),
    "floors_with_rate": lambda: with_headroom(drawn(path_loss_db=(0, 20)), 1.5, [1, 3, 0, 0.2]),
    "few_users": lambda: with_headroom(drawn(users=1, targets=3, comm_weight=0), 2),
    "more_users_than_antennas": lambda: with_headroom(drawn(users=6, tx_array=(2, 2)), 2),
    "ceiling": lambda: with_ceiling(drawn(sensing_weight=0)),
    "ceiling_without_users": lambda: with_ceiling(drawn(users=0)),
    "both": lambda: with_ceiling(drawn(min_sinr=3)),
    "near_field_weighted": lambda: with_ceiling(with_headroom(drawn(**WIDER["near_field_weighted"]), 3)),
    "mixed": mixed,
}


def assert_layers_equal_torch(module, path, scenes, **options):
    problem, given = make_problem(scenes), {name: torch.tensor(value) for name, value in options.items()}
    if "start" in given:
        given["start"] = problem.to_beams(given["start"])
    with torch.no_grad():
        trajectory = module(problem, **given)
    solution = layers_alone(path, scenes, **options)
    np.testing.assert_allclose(
        solution.beamformer, problem.to_beamformer(trajectory.beams), rtol=0, atol=1e-9
    )
    np.testing.assert_allclose(solution.objective, trajectory.objective, rtol=1e-8)
    assert not torch.equal(trajectory.beams, trajectory.points[0].beams)


@pytest.mark.parametrize("case", CONSTRAINED)
@pytest.mark.parametrize("width", [24, 0])
def test_the_kernel_equals_pytorch_under_constraints(tmp_path, case, width):
    path = tmp_path / "weights"
    assert_layers_equal_torch(shaken(path, constraint_width=width), path, CONSTRAINED[case]())


@pytest.mark.parametrize("case", ["floors", "floors_with_rate", "both", "mixed"])
def test_the_kernel_equals_pytorch_under_constraints_from_other_starts(tmp_path, case):
    path, scenes = tmp_path / "weights", CONSTRAINED[case]()
    module, near = (
        shaken(path),
        unfold.solve(scenes, "lbfgs").beamformer + 0.05 * random_beamformer(scenes, 4),
    )
    assert_layers_equal_torch(module, path, scenes, start=near)
    assert_layers_equal_torch(module, path, scenes, start=random_beamformer(scenes, 4))
    assert_layers_equal_torch(module, path, scenes, left_out=np.tile([0, 2, 1, 0], (len(scenes), 1)))


def test_another_width_gives_the_same_bits_in_vector_instructions(monkeypatch):
    """Compiles anew, since Numba cannot show the assembly of what it loads from its cache."""
    scenes, weights, checked = (
        drawn(11),
        pack_weights(read_weights(SHIPPED_WEIGHTS), False),
        Options(0, None, 99),
    )
    narrow = launch.launch(network_kernel, 1, scenes, checked, weights)
    usual = launch.launch(network_kernel, vector_width(), scenes, checked, weights)
    other = {4: 8, 8: 4}[vector_width()]
    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.enable_caching", lambda _: None)
    monkeypatch.setattr(launch, "_compiled", {})
    wide = launch.launch(network_kernel, other, scenes, checked, weights)
    np.testing.assert_array_equal(wide.beamformer, narrow.beamformer)
    np.testing.assert_array_equal(usual.beamformer, narrow.beamformer)
    assembly = launch._compiled[network_kernel, other, None].library.get_asm_str()
    packed = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d+)pd\b|fm(?:ul|l[as])\S*\s.*\.2d", assembly))
    scalar = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d+)sd\b|fm(?:ul|add)\s+d\d", assembly))
    assert packed > 20 * max(scalar, 1)


def test_the_plain_step_is_algorithm_1():
    problem = make_problem(drawn())
    beams = Network(1).start(problem).detach()
    point = evaluate(problem, beams)
    papers_lambda = torch.linspace(3, 40, 5, dtype=torch.float64)
    expected = point.gradient + papers_lambda[:, None, None] * beams
    expected /= expected.norm(dim=(1, 2), keepdim=True)
    step_sizes = 1 + papers_lambda / point.multiplier
    step = structure_step(problem, point, step_sizes, strength=0.0)
    torch.testing.assert_close(move_to(problem, point, beams + step).beams, expected, rtol=0, atol=1e-12)
    layer = StructureLayer(0, step_size=step_sizes[2].item(), **PLAIN)
    moved = layer(problem, point, move_to(problem, point, beams)).beams
    torch.testing.assert_close(moved[2], expected[2], rtol=0, atol=1e-12)


def test_the_structure_step_solves_its_system_column_by_column():
    problem = make_problem(drawn(1), sensing_streams=1)
    point = evaluate(problem, Network(1).start(problem).detach())
    step, channels = (
        structure_step(problem, point, torch.tensor(1.7, dtype=torch.float64), 0.8, 0.6)[0],
        problem.channels[0],
    )
    for column in range(5):
        relief = 1 + 0.6 * point.sinr[0] * (torch.arange(4) == column)
        weights = 0.8 * 0.25 * point.prices[0] / point.multiplier[0] / relief
        found = 1.7 * step[:, column] + channels * weights @ channels.mH @ step[:, column]
        torch.testing.assert_close(found, point.residual[0, :, column])


def test_a_small_rotation_keeps_the_bound_and_raises_the_rates():
    scenes = drawn()
    problem = make_problem(scenes, sensing_streams=1)
    before = evaluate(problem, problem.to_beams(torch.tensor(random_beamformer(scenes, 5))))
    after = evaluate(
        problem, before.beams @ find_rotation(problem, before.beams, torch.ones(5, 4), torch.full((5,), 1e-3))
    )
    torch.testing.assert_close(after.crlb, before.crlb)
    assert (after.rates.sum(-1) > before.rates.sum(-1)).all()


def test_gradients_through_the_network_equal_finite_differences():
    assert check_gradients(Network(3)) < 1e-4


@pytest.mark.parametrize("case", ["floors", "ceiling", "both"])
def test_gradients_under_constraints_equal_finite_differences(case):
    network = Network(2)
    assert check_gradients(network, CONSTRAINED[case]()[:2]) < 1e-4
    network(make_problem(CONSTRAINED[case]())).points[-1].objective.sum().backward()
    assert all(layer.constraint_controller.constants.grad.any() for layer in network.layers)


@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
def test_the_gradient_by_the_channels_equals_finite_differences_of_solve(tmp_path, power_limit):
    path, scenes = tmp_path / "weights", drawn(3, comm_noise=[[1e-3, 2e-3, 5e-4, 1e-3]])
    module, channels = shaken(path, 3).eval(), torch.tensor(scenes.channels, requires_grad=True)
    others = scenes.replace(channels=drawn(3, seed=1).channels)
    module(make_problem(others, channels=channels, power_limit=power_limit)).objective.sum().backward()
    direction = drawn(3, seed=2).channels
    up, down = (
        unfold.solve(
            scenes.replace(channels=scenes.channels + step * direction),
            checkpoint=path,
            power_limit=power_limit,
        ).objective
        for step in (1e-6, -1e-6)
    )
    found = np.sum(channels.grad.numpy().conj() * direction, axis=(1, 2)).real
    np.testing.assert_allclose(found, (up - down) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize(
    "channels", [np.ones((5, 16, 4)), torch.ones(5, 16, 3), torch.full((5, 16, 4), np.nan)]
)
def test_channels_that_do_not_fit_a_problem_are_refused(channels):
    with pytest.raises(unfold.InputError, match="channels"):
        make_problem(drawn(), channels=channels)


@pytest.mark.filterwarnings("error")
def test_a_scene_warns_when_it_cuts_a_gradient():
    scenes = drawn()
    channels = torch.tensor(scenes.channels, requires_grad=True)
    for make in (scenes.replace, lambda **fields: unfold.Scene(**scenes.fields() | fields)):
        with pytest.warns(UserWarning, match="channels: .*requires a gradient.*make_problem"):
            make(channels=channels)
        make(channels=channels.detach())
        with torch.no_grad():
            make(channels=channels)
    make_problem(scenes, channels=channels)


def test_the_gradient_check_catches_a_wrong_gradient():
    class Detached(torch.nn.Module):
        def __init__(self, index):
            super().__init__()
            self.size = torch.nn.Parameter(torch.tensor(2.0))

        def forward(self, problem, point, last):
            return move_to(problem, point, point.beams + structure_step(problem, point, self.size).detach())

    with pytest.raises(AssertionError, match="autograd gives"):
        check_gradients(Network(2, Detached))


@pytest.mark.parametrize("settings", SHAPES.values(), ids=SHAPES)
def test_the_shipped_network_is_near_the_solver(settings):
    scenes = drawn(40, seed=9, **settings)
    assert np.median(gaps(scenes, unfold.solve(scenes), unfold.solve(scenes, "lbfgs"))) < 1e-4


class Unruly(torch.nn.Module):
    def __init__(self, index):
        super().__init__()
        self.factor = torch.nn.Parameter(torch.randn((), dtype=torch.complex128) + 5)

    def forward(self, problem, point, last):
        return last._replace(beams=self.factor * (point.beams + 0.01 * point.residual))


def test_another_layer_keeps_complex_weights_and_is_held_to_the_power_limit(tmp_path):
    module, scenes = Network(2, Unruly), drawn()
    module.save(tmp_path / "weights")
    assert Network.load(tmp_path / "weights", Unruly).layers[1].factor == module.layers[1].factor
    assert_full_power(scenes, unfold.solve(scenes, checkpoint=tmp_path / "weights", layer=Unruly))
