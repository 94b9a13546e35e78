"""What users stored with an earlier release opens, and gives that release's numbers as released.py says."""

import importlib
import pickle
import shutil

import numpy as np
import pytest
import safetensors.torch
import scipy.io
import torch
from released import assert_no_worse, assert_same, gaps_between
from truth import FIRST_WEIGHTS, RELEASES

import unfold
from unfold.cli import main
from unfold.files.resources import NAMED_WEIGHTS
from unfold.nn import Network, StructureLayer, make_problem

FIRST, SECOND, THIRD = (RELEASES / name for name in ("0.1", "0.2", "0.3"))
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
    if rounds:
        assert_no_worse(scenes, solution.beamformer, expected[f"{name}/{limit}/{rounds}"], 1e-9)
    else:
        assert_same(solution.beamformer, expected[f"{name}/{limit}/{rounds}"])


@pytest.mark.parametrize("method", ["mrt", "zf", "rzf"])
def test_the_closed_forms(scenes, expected, method):
    assert_same(unfold.solve(scenes, method).beamformer, expected[method])


@pytest.mark.parametrize("method", ["sca", "lbfgs", "fp_sgda"])
def test_eight_iterations_of_a_solver(scenes, expected, method):
    """Their accuracy is the gap that they left to the stationary point."""
    converged = unfold.solve(scenes, "lbfgs", start=expected[method], tolerance=1e-6).beamformer
    accuracy = gaps_between(scenes, expected[method], converged).mean()
    found = unfold.solve(scenes, method, max_iterations=8).beamformer
    assert_no_worse(scenes, found, expected[method], accuracy)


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


@pytest.mark.parametrize("case", ["white_error", "on_air", "gain"])
def test_weights_of_format_3(case):
    with np.load(THIRD / "expected.npz") as file:
        assert_same(importlib.import_module("pin_format_3").solve_case(THIRD, case).beamformer, file[case])


def test_a_scene_file_of_0_3_keeps_its_errors_and_limits():
    scenes = unfold.read_scenes(THIRD / "limits.npz")
    with np.load(THIRD / "limits.npz") as file:
        for name in ("channel_deviations", "channel_nmse", "max_outage", "max_sensing_cost", "stations"):
            np.testing.assert_array_equal(getattr(scenes, name), file[name])
    assert scenes.station_shares[1] == 2 * scenes.station_shares[0]


@pytest.fixture
def second(pinning_scripts_can_be_imported):
    return importlib.import_module("pin_0_2")


def test_the_released_weights_stay_in_the_package():
    assert NAMED_WEIGHTS["shipped-0.1"].read_bytes() == FIRST_WEIGHTS.read_bytes()
    assert NAMED_WEIGHTS["shipped-0.2"].read_bytes() == (SECOND / "shipped.safetensors").read_bytes()


def test_the_scene_files_and_pickles_of_0_2():
    batches, solutions, single, score, bounds = pickle.loads((SECOND / "objects.pickle").read_bytes())
    assert len({field for batch in batches.values() for field in batch.fields()}) == 23
    for name, batch in batches.items():
        with np.load(SECOND / f"{name}.npz") as file:
            assert_same_fields(unfold.read_scenes(SECOND / f"{name}.npz").fields(), dict(file))
            assert_same_fields(batch.fields(), dict(file))
        stored, again = solutions[name], unfold.solve(batch)
        assert isinstance(stored, unfold.Solution) and vars(stored).keys() >= {*SOLUTION, "status"}
        assert_same(unfold.evaluate(batch, stored.beamformer).objective, stored.objective)
        met = stored.status != unfold.Status.INFEASIBLE
        np.testing.assert_array_equal(again.status != unfold.Status.INFEASIBLE, met)
        assert_no_worse(batch[met], again.beamformer[met], stored.beamformer[met], 2e-3, name)
    assert_same_fields(single.fields(), batches["constrained"][1].fields())
    beamformer = solutions["constrained"].beamformer[1]
    assert_same(unfold.evaluate(single, beamformer).sinr, score.sinr)
    assert_same(unfold.error_bounds(single, beamformer).distance, bounds.distance)


@pytest.mark.parametrize(
    ("source", "name", "load"),
    [("constrained.npz", "result.npz", np.load), ("line.npz", "result.mat", scipy.io.loadmat)],
)
def test_a_result_of_0_2_keeps_its_entries_and_serves_as_a_start(tmp_path, source, name, load):
    solve = ["solve", str(SECOND / source), "-o", str(tmp_path / name), "--set", "comm_weight=0"]
    assert main([*solve, "--start", str(SECOND / name)]) == 0
    found, stored = dict(load(tmp_path / name)), dict(load(SECOND / name))
    for field in (field for field in stored if not field.startswith("__")):
        assert (found[field].shape, found[field].dtype) == (stored[field].shape, stored[field].dtype)
    met = stored["status"] != unfold.Status.INFEASIBLE
    assert met.any() and (found["crlb"][met] <= stored["crlb"][met] * (1 + 1e-9)).all()


@pytest.mark.parametrize("name", ["network", "batch", "own_layer", "refining", "lbfgs"])
def test_a_pickled_solver_of_0_2(second, name):
    scenes, method, options = second.solver_cases()[name]
    scenes = scenes.replace(channels=scenes.channels.conj())
    solver = pickle.loads((SECOND / f"solver_{name}.pickle").read_bytes())
    with np.load(SECOND / "solver_answers.npz") as file:
        stored = file[name]
    for solution in (solver(channels=scenes.channels), unfold.solve(scenes, method, **options)):
        if "tolerance" in options:
            assert np.max(solution.residual) <= options["tolerance"]
            assert_no_worse(scenes, solution.beamformer, stored, options["tolerance"])
        else:
            assert_same(solution.beamformer, stored)


def test_the_stopped_run_of_0_2_resumes_toward_the_weights_of_its_unbroken_one(tmp_path, monkeypatch):
    """The labels are made anew by today's teacher, so the two agree only to its accuracy."""

    def flat(path):
        return torch.cat(
            [tensor.flatten() for _, tensor in sorted(safetensors.torch.load_file(path).items())]
        )

    monkeypatch.chdir(tmp_path)
    run = shutil.copytree(SECOND / "stopped", tmp_path / "run")
    assert torch.load(run / "last.ckpt", weights_only=True)["global_step"] == 5
    assert main(["train", "resume=true", "output_dir=run"]) == 0
    assert torch.load(run / "last.ckpt", weights_only=True)["global_step"] == 10
    unbroken, stopped = flat(SECOND / "unbroken.safetensors"), flat(SECOND / "stopped/network.safetensors")
    assert (flat(run / "network.safetensors") - unbroken).norm() < 0.05 * (stopped - unbroken).norm()
