import re

import numpy as np
import pytest
import torch
from truth import SHAPES, assert_full_power, drawn, gaps, random_beamformer

import unfold
from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.kernels import launch
from unfold.kernels.network import network
from unfold.kernels.network.packing import pack_weights
from unfold.kernels.simd.compiling import vector_width
from unfold.model.request import Request
from unfold.nn import (
    Network,
    StructureLayer,
    check_gradients,
    evaluate,
    make_problem,
    move_to,
    structure_step,
)
from unfold.nn.steps import stream_rotation

PLAIN = dict.fromkeys(["structure", "relief", "momentum", "rotation", "controller_width", "gate_width"], 0)


def shaken(path, layers=5, **options):
    torch.manual_seed(0)
    module = Network(layers, **options)
    for parameter in module.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    module.save(path)
    return module


def assert_kernel_equals_torch(module, path, scenes, start=None, **options):
    problem = make_problem(scenes, **options)
    trajectory = module(problem, None if start is None else problem.to_beams(torch.tensor(start)))
    solution = unfold.solve(scenes, checkpoint=path, start=start, **options)
    expected = problem.to_beamformer(trajectory.beams).detach()
    np.testing.assert_allclose(solution.beamformer, expected, atol=1e-7 * np.sqrt(scenes.power[0]))
    np.testing.assert_allclose(solution.objective, trajectory.objective.detach(), rtol=1e-8)


@pytest.mark.parametrize("settings", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
def test_the_kernel_equals_pytorch_on_random_and_on_shipped_weights(tmp_path, settings, power_limit):
    scenes, path = drawn(9, **settings), tmp_path / "weights"
    assert_kernel_equals_torch(shaken(path), path, scenes, power_limit=power_limit)
    assert_kernel_equals_torch(Network.load(), None, scenes, power_limit=power_limit)


@pytest.mark.parametrize(
    "options", [PLAIN | {"step_size": 20}, {"controller_width": 7, "gate_width": 5, "gated_layers": 2}]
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
    weights = pack_weights(read_weights(tmp_path / "weights"))
    solution = network.solve_block(weights, scenes, Request(0, max_iterations=5, left_out=left_out))
    beams = module(problem, left_out=torch.tensor(left_out)).beams.detach()
    np.testing.assert_allclose(solution.beamformer, problem.to_beamformer(beams), atol=1e-9)


def test_another_width_gives_the_same_bits_in_vector_instructions(monkeypatch):
    """Compiles anew, since Numba cannot show the assembly of what it loads from its cache."""
    scenes, weights, request = drawn(11), pack_weights(read_weights(SHIPPED_WEIGHTS)), Request(0, None, 99)
    narrow = launch.launch(network.network_kernel, 1, scenes, request, weights)
    usual = network.solve_block(weights, scenes, request)
    other = {4: 8, 8: 4}[vector_width()]
    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.enable_caching", lambda _: None)
    monkeypatch.setattr(launch, "_compiled", {})
    wide = launch.launch(network.network_kernel, other, scenes, request, weights)
    np.testing.assert_array_equal(wide.beamformer, narrow.beamformer)
    np.testing.assert_array_equal(usual.beamformer, narrow.beamformer)
    assembly = launch._compiled[network.network_kernel, other].library.get_asm_str()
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
    after = evaluate(problem, before.beams @ stream_rotation(problem, before.beams, torch.full((5,), 1e-3)))
    torch.testing.assert_close(after.crlb, before.crlb)
    assert (after.rates.sum(-1) > before.rates.sum(-1)).all()


def test_gradients_through_the_network_equal_finite_differences():
    assert check_gradients(Network(3)) < 1e-4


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
