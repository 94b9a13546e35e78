"""What users stored with an earlier release opens, and gives the numbers that it gave then."""

import importlib
import pickle

import numpy as np
import pytest
import safetensors.torch
import scipy.io
import torch
from truth import FIRST_WEIGHTS, RELEASES

import unfold
from unfold.cli import main
from unfold.nn import Network, StructureLayer, make_problem

FIRST, SECOND = RELEASES / "0.1", RELEASES / "0.2"
SOLUTION = ["rates", "sum_rate", "crlb", "objective", "beamformer", "iterations", "residual"]

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
both_limits = pytest.mark.parametrize("limit", ["total", "per_antenna"])


@pytest.fixture(autouse=True)
def pinning_scripts_can_be_imported(monkeypatch):
    monkeypatch.syspath_prepend(RELEASES)
    monkeypatch.syspath_prepend(RELEASES.parents[1])


@pytest.fixture
def pin(pinning_scripts_can_be_imported):
    return importlib.import_module("pin")


@pytest.fixture(scope="module")
def scenes():
    return unfold.read_scenes(FIRST / "scenes.npz")


@pytest.fixture(scope="module")
def expected():
    with np.load(FIRST / "expected.npz") as file:
        return dict(file)


def assert_same(found, stored):
    np.testing.assert_allclose(found, stored, rtol=0, atol=1e-9 * np.abs(stored).max())


def assert_same_fields(found, stored):
    assert found.keys() == stored.keys()
    for name, values in stored.items():
        assert np.shape(found[name]) == np.shape(values)
        np.testing.assert_allclose(np.add(found[name], 0.0), np.add(values, 0.0), rtol=1e-9)


def torch_beamformer(network, scenes, limit):
    problem = make_problem(scenes, power_limit=limit)
    return problem.to_beamformer(network(problem).beams).detach()


def test_the_scene_file(scenes, pin):
    with np.load(FIRST / "scenes.npz") as file:
        assert_same_fields(scenes.fields(), {name: file[name] for name in scenes.fields()})
    assert_same_fields(pin.pinned_scenes().fields(), scenes.fields())


@pytest.mark.parametrize("name", ["paper", "rician"])
def test_a_seed_draws_the_same_scenes(expected, pin, name):
    prefix = f"draw/{name}/"
    stored = {key.removeprefix(prefix): values for key, values in expected.items() if key.startswith(prefix)}
    assert_same_fields(unfold.draw_scenes(2, seed=5, **pin.DRAWS[name]).fields(), stored)


@pytest.mark.parametrize(("name", "load"), [("result.npz", np.load), ("result.mat", scipy.io.loadmat)])
def test_a_result_is_written_as_before_and_serves_as_a_start(tmp_path, name, load):
    solve = ["solve", str(FIRST / "scenes.npz"), "-o", str(tmp_path / name)]
    stored = dict(load(FIRST / name))
    assert main([*solve, "--checkpoint", str(FIRST_WEIGHTS)]) == 0
    found = dict(load(tmp_path / name))
    for field in SOLUTION:
        assert (found[field].shape, found[field].dtype) == (stored[field].shape, stored[field].dtype)
        np.testing.assert_allclose(found[field], stored[field], rtol=1e-9, atol=1e-9)
    assert main([*solve, "--method", "lbfgs", "--max-iterations", "0", "--start", str(FIRST / name)]) == 0
    assert (load(tmp_path / name)["objective"] >= stored["objective"] - 1e-9).all()


def test_the_pickles(scenes):
    batch, single, solution = pickle.loads((FIRST / "objects.pickle").read_bytes())
    assert_same_fields(batch.fields(), scenes.fields())
    assert_same_fields(single.fields(), scenes[1].fields())
    assert single.is_single and batch.min_sinr is None and isinstance(solution, unfold.Solution)
    again = unfold.solve(batch, checkpoint=FIRST_WEIGHTS)
    for name in [*SOLUTION, "sinr"]:
        np.testing.assert_allclose(getattr(again, name), getattr(solution, name), rtol=1e-9, atol=1e-9)
    assert_same(unfold.solve(single, checkpoint=FIRST_WEIGHTS).beamformer, solution.beamformer[1])


@both_limits
@pytest.mark.parametrize("rounds", [0, 1])
@pytest.mark.parametrize("name", ["network", "plain", "heavy_ball", "wrapping"])
def test_weights_of_format_1(scenes, expected, pin, name, limit, rounds):
    options = {"layer": pin.LAYERS[name], "power_limit": limit, "search_rounds": rounds}
    solution = unfold.solve(scenes, checkpoint=FIRST / f"{name}.safetensors", **options)
    assert_same(solution.beamformer, expected[f"{name}/{limit}/{rounds}"])


@pytest.mark.parametrize("method", ["sca", "lbfgs", "fp_sgda", "mrt", "zf", "rzf"])
def test_the_other_methods(scenes, expected, method):
    options = {"max_iterations": 8} if method in ("sca", "lbfgs", "fp_sgda") else {}
    assert_same(unfold.solve(scenes, method, **options).beamformer, expected[method])


class Around(torch.nn.Module):
    def __init__(self, index):
        super().__init__()
        self.inner = StructureLayer(index)

    def forward(self, problem, point, last):
        return self.inner(problem, point, last)


@both_limits
@pytest.mark.parametrize("layer", [StructureLayer, Around])
def test_a_state_of_format_1_in_a_new_network_of_twelve_layers(scenes, expected, tmp_path, layer, limit):
    """Its later layers have gates, which a new network lacks, and it has no choice of users."""
    state = safetensors.torch.load_file(FIRST_WEIGHTS)
    if layer is Around:
        state = {
            name.replace(".gate.", ".inner.gate.").replace(".controller.", ".inner.controller."): tensor
            for name, tensor in state.items()
        }
    network = Network(layer=layer)
    network.load_state_dict(state)
    assert_same(torch_beamformer(network, scenes, limit), expected[f"network/{limit}/0"])
    network.save(tmp_path / "again")
    solution = unfold.solve(scenes, checkpoint=tmp_path / "again", layer=layer, power_limit=limit)
    assert_same(solution.beamformer, expected[f"network/{limit}/0"])


@pytest.mark.parametrize("case", ["plain", "per_antenna", "constrained"])
def test_weights_of_format_2(case):
    pin = importlib.import_module("pin_format_2")
    with np.load(SECOND / "expected.npz") as file:
        stored = file[case]
    assert_same(pin.solve_case(SECOND, case).beamformer, stored)
    name, limit = pin.CASES[case]
    network = Network.load(SECOND / "network.safetensors")
    assert_same(torch_beamformer(network, unfold.read_scenes(SECOND / f"{name}.npz"), limit), stored)
