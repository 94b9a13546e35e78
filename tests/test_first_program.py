"""A program written against the manual of release 0.1. It passes on that release too, and must stay so."""

import csv
import inspect
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

import unfold
from unfold import nn
from unfold.cli import main
from unfold.training import losses
from unfold.training.batches import Answer, Batch

FIRST_WEIGHTS = str(Path(__file__).parent / "releases" / "0.1" / "network.safetensors")
FIELDS = {
    "tx_array": (3, 2),
    "rx_array": (4, 3),
    "power": 0.1,
    "comm_noise": 0.002,
    "radar_noise": 0.003,
    "snapshots": 32,
    "comm_weight": 0.5,
    "sensing_weight": 2,
    "known_zenith": True,
}
DRAW = FIELDS | {
    "users": 3,
    "targets": 2,
    "azimuth_range": (-1, 1),
    "zenith_range": (1, 2),
    "reflection_scale": 0.2,
    "path_loss_db": (0, 10),
    "rician_factor": 3,
    "user_azimuth_range": (-0.3, 0.3),
    "user_zenith_range": (-0.2, 0.2),
    "users_near_targets": True,
}
GENERATE = (
    "--tx-array 3x2 --rx-array 4x3 --power 20dBm --comm-noise 2mW --radar-noise 0.003 --snapshots 32 "
    "--comm-weight 0.5 --sensing-weight 2 --known-zenith --users 3 --targets 2 --azimuth-range=-1,1 "
    "--zenith-range=1,2 --reflection-scale 0.2 --path-loss-db 0,10 --rician-factor 3 "
    "--user-azimuth-range=-0.3,0.3 --user-zenith-range=-0.2,0.2 --users-near-targets"
)
SOLUTION = ["rates", "sum_rate", "crlb", "objective", "beamformer", "iterations", "residual", "status"]

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")


class MyLayer(torch.nn.Module):
    def __init__(self, index, step_size=2.0):
        super().__init__()
        self.constants = torch.nn.Parameter(torch.tensor([step_size]))

    def forward(self, problem, point, last):
        size = self.constants[0]
        step = nn.structure_step(problem, point, step_size=size, strength=1, relief=1) + 0.1 * last.step
        move = nn.move_to(problem, point, beams=point.beams + step, step_size=size)
        return nn.Move(move.beams, move.step, move.origin, move.promise, move.step_size)


def my_loss(trajectory, batch, scale=1.0):
    assert isinstance(batch, Batch) and isinstance(batch.problem, nn.Problem)
    return scale * losses.teacher_gap(trajectory.points[-1], batch.teacher).mean()


def run(command):
    assert main(command.split()) == 0


def assert_same_scenes(found, expected):
    assert found.fields().keys() == expected.fields().keys()
    for name, value in expected.fields().items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=1e-12)


@pytest.fixture
def scenes(tmp_path, monkeypatch):
    """They are also in scenes.npz, in an otherwise empty current folder."""
    monkeypatch.chdir(tmp_path)
    drawn = unfold.draw_scenes(10, seed=4, **DRAW)
    unfold.write_scenes("scenes.npz", drawn)
    return drawn


def test_scenes(scenes):
    run(f"generate --output drawn.npz --count 10 --seed 4 {GENERATE}")
    assert_same_scenes(unfold.read_scenes("drawn.npz"), scenes)
    given = {name: getattr(scenes, name) for name in ("azimuth", "zenith", "reflection")}
    assert_same_scenes(unfold.Scene(channels=torch.tensor(scenes.channels), **given, **FIELDS), scenes)
    assert scenes[0].channels.shape == (6, 3) and len(scenes[2:5]) == 3
    assert scenes.replace(power=1).power.tolist() == [1] * 10
    with pytest.raises(ValueError, match="power") as caught:
        scenes.replace(power=-1)
    assert caught.type is unfold.InputError and isinstance(unfold.__version__, str)


def test_solving(scenes):
    start = unfold.solve(scenes, method="rzf", sensing_streams=1).beamformer
    solution = unfold.solve(
        scenes,
        "unfolded",
        checkpoint=FIRST_WEIGHTS,
        layer=None,
        sensing_streams=1,
        tolerance=1e-5,
        max_iterations=500,
        search_rounds=1,
        start=start,
        power_limit="per_antenna",
        threads=1,
        progress=True,
    )
    run("solve scenes.npz -o start.npz --method rzf --sensing-streams 1")
    words = (
        "solve scenes.npz --output result.mat --sensing-streams 1 --tolerance 1e-5 --max-iterations 500 "
        "--search-rounds 1 --start start.npz --power-limit per_antenna --threads 1"
    )
    assert main([*words.split(), "--checkpoint", FIRST_WEIGHTS]) == 0
    result = scipy.io.loadmat("result.mat", squeeze_me=True)
    for name in SOLUTION:
        np.testing.assert_array_equal(result[name], getattr(solution, name))
    score = unfold.evaluate(scenes, beamformer=solution.beamformer)
    assert isinstance(score, unfold.Score) and isinstance(solution, unfold.Solution)
    np.testing.assert_allclose(score.objective, 0.5 * score.sum_rate - 2 * score.crlb)
    assert unfold.Score(score.rates, score.sum_rate, score.crlb, score.objective).crlb is score.crlb
    assert unfold.Solution(*[getattr(solution, name) for name in SOLUTION]).status is solution.status
    assert (unfold.Status.OK, unfold.Status.NOT_CONVERGED, unfold.Status.UNIDENTIFIABLE) == (0, 1, 2)
    for method in ("lbfgs", "sca", "sca_full", "fp_sgda"):
        with pytest.warns(unfold.StatusWarning):
            assert (unfold.solve(scenes, method, tolerance=1e-9, max_iterations=2).status == 1).all()
    assert all(unfold.solve(scenes[0], method).beamformer.shape == (6, 3) for method in ("mrt", "zf"))
    assert main(["solve", "missing.npz", "-o", "result.npz"]) == 2


def test_converting(scenes):
    rows = scenes.channels.conj().reshape(10, 3, 2, 3).transpose(0, 3, 2, 1).reshape(10, 3, 6)
    stored = {name: value for name, value in scenes.fields().items() if name not in ("channels", "power")}
    np.savez("work.npz", H=rows, **stored)
    options = {"axes": "scene,user,antenna", "conjugate": True, "fastest": "horizontal", "power": "20dBm"}
    assert_same_scenes(
        unfold.convert("work.npz", preset=None, variables={"channels": "H"}, **options), scenes
    )
    run(
        "convert work.npz -o mine.npz --map channels=H --set power=100mW --axes scene,user,antenna "
        "--conjugate --fastest horizontal"
    )
    assert_same_scenes(unfold.read_scenes("mine.npz"), scenes)
    for preset, shape in {
        "sionna": (10, 3, 6),
        "deepmimo": (10, 3, 1, 6, 1),
        "quadriga": (3, 6, 10, 1),
    }.items():
        np.savez("tool.npz", channels=rows.reshape(shape), power=0.1, **stored)
        run(f"convert tool.npz --output mine.npz --from {preset}")
        assert_same_scenes(unfold.read_scenes("mine.npz"), unfold.convert("tool.npz", preset=preset))


def test_the_network_and_the_losses(scenes):
    network = nn.Network.load(FIRST_WEIGHTS)
    problem = nn.make_problem(scenes, sensing_streams=1, power_limit="total", device="cpu")
    assert (problem.users, problem.targets, problem.streams, problem.per_antenna) == (3, 2, 4, False)
    assert problem.channels.shape == (10, 6, 3) and problem.steering.shape == (10, 6, 4)
    assert (problem.comm_weight[0], problem.sensing_weight[0]) == (0.5, 2)
    trajectory = network(problem)
    assert isinstance(trajectory, nn.Trajectory) and isinstance(network.layers[0], nn.StructureLayer)
    trajectory.objective.sum().backward()
    assert network.state_dict(keep_vars=True)["layers.0.controller.constants"].grad.any()
    score = unfold.evaluate(scenes, problem.to_beamformer(trajectory.beams).detach())
    best = nn.evaluate(problem, beams=trajectory.beams.detach())
    np.testing.assert_allclose(best.objective, score.objective, rtol=1e-9)
    names = "beams gradient residual gains sinr interference prices rates crlb objective multiplier sound"
    assert nn.Point(*[getattr(best, name) for name in names.split()]).sound.all()

    sum_rate = best.rates.sum(-1)
    teacher = Answer(
        beams=best.beams,
        rates=best.rates,
        sum_rate=sum_rate,
        crlb=best.crlb,
        objective=best.objective,
        size=0.5 * sum_rate + 2 * best.crlb,
        usable=best.sound,
    )
    batch = Batch(problem, teacher, None)
    found = [
        losses.gap(trajectory, batch, scale=1e-2, floor=-1e-2, all_layers=0.5, guidance=10.0),
        losses.imitation(trajectory, batch, scale=0.1, all_layers=0.5),
        losses.objective(trajectory, batch, all_layers=0.5),
        losses.over_layers(losses.teacher_gap(trajectory.points[1], teacher)[None], all_layers=0.5).mean(),
    ]
    released = [0.3211686008543492, 0.06105284883780722, -1.4401094394604943, 0.03603434984948885]
    np.testing.assert_allclose([loss.item() for loss in found], released, rtol=1e-9)


def test_training_and_comparing_a_layer_of_ones_own(scenes):
    assert nn.check_gradients(nn.Network(2, MyLayer)) < 1e-4
    layer = f"{__name__}.MyLayer"
    run(
        f"train experiment=quick trainer=default model.layers=2 model.layer._target_={layer} "
        f"+model.layer.step_size=3.0 loss=objective loss._target_={__name__}.my_loss +loss.scale=0.5 "
        "loss.needs_teacher=true data.file=scenes.npz data.validation_share=0.3 data.batch_size=4 "
        "data.cache=labels teacher.sca_iterations=5 teacher.search_rounds=1 optimizer.rate=1e-3 "
        "optimizer.constants_rate=1e-2 trainer.max_steps=1 seed=1 overwrite=true output_dir=run"
    )
    run("train resume=true output_dir=run trainer.max_steps=2")
    assert {"network.safetensors", "last.ckpt", "config.yaml"} <= {
        path.name for path in Path("run").iterdir()
    }
    nn.Network.load("run/network.safetensors", layer=MyLayer).save("mine.safetensors")
    options = {"checkpoint": "mine.safetensors", "layer": MyLayer, "progress": False}
    comparison = unfold.compare(scenes, methods=["unfolded", "mrt"], folder=None, **options)
    assert comparison.summary["mrt"]["mean_gap"] == pytest.approx(comparison.gaps["mrt"].mean())
    assert "unfolded" in str(comparison)
    run(f"solve scenes.npz -o result.npz --checkpoint mine.safetensors --layer {layer}")
    np.testing.assert_allclose(np.load("result.npz")["objective"], comparison.solutions["unfolded"].objective)
    run(f"compare scenes.npz -o out --methods unfolded,mrt --checkpoint mine.safetensors --layer {layer}")
    columns = {
        "summary": "method scenes mean_sum_rate median_crlb mean_gap mean_gap_low mean_gap_high "
        "seconds_per_scene ok not_converged unidentifiable",
        "scenes": "scene method sum_rate crlb objective iterations residual gap status",
    }
    for name, expected in columns.items():
        assert set(expected.split()) <= set(
            next(csv.reader(Path(f"out/{name}.csv").read_text().splitlines()))
        )
    for name in ("gap_against_time", "gap_distribution", "beam_patterns"):
        assert Path(f"out/{name}.png").exists() and Path(f"out/{name}.pdf").exists()


def test_the_layers_options():
    options = {"structure": 0.5, "relief": 0, "momentum": 0, "rotation": 0, "step_size": 3, "gated_layers": 1}
    network = nn.Network(layers=2, layer=nn.StructureLayer, controller_width=3, gate_width=5, **options)
    assert network.state_dict()["layers.0.gate.perceptron.hidden.bias"].shape == (5,)


def test_the_slow_commands_take_their_arguments(capsys):
    """Their own tests run them."""
    inspect.signature(unfold.reproduce).bind(["table1"], folder="results", count=10, progress=False)
    experiments = "convergence tradeoff streams table1 time users power depth estimator"
    for command, words in {"reproduce": f"-o --output --count {experiments}", "benchmark": "--quick"}.items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(words.split()) <= set(capsys.readouterr().out.replace(",", " ").split())
