"""A program written against the manual of release 0.2. It passes on that release too, and must stay so.

It uses what that manual added to the one of 0.1, which test_first_program.py covers.
"""

import csv
import inspect
import logging
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from matplotlib.figure import Figure
from released import assert_no_worse, assert_same

import unfold
from unfold import nn
from unfold.cli import main
from unfold.methods.bounds import ErrorBounds
from unfold.studies.comparison import Comparison
from unfold.training import losses
from unfold.training.batches import Answer, Batch

FOLDER = Path(__file__).parent / "releases" / "0.2"
WEIGHTS = str(FOLDER / "shipped.safetensors")
LAYERS_ONLY = {"checkpoint": WEIGHTS, "max_iterations": 12}
SECTOR = {"azimuth_range": (-1, 1), "zenith_range": (1.1, 2)}
NEAR = SECTOR | {
    "users": 3,
    "tx_positions": "4x2@6cm",
    "rx_positions": "4x3@5cm",
    "wavelength": "3GHz",
    "distance_range": (0.3, 0.6),
    "rician_factor": 2,
    "user_distance_range": (1, 2),
    "power": "20dBm",
    "min_sinr": "2,0,10",
    "max_crlb": 50,
    "user_weights": [[1, 2, 0.5]],
    "angle_weight": [2, 1],
    "distance_weight": 3,
    "reflection_weight": 0.5,
}
GENERATE = (
    "--azimuth-range=-1,1 --zenith-range=1.1,2 --users 3 --tx-positions 4x2@6cm --rx-positions 4x3@5cm "
    "--wavelength 3GHz --distance-range 0.3m,0.6m --rician-factor 2 --user-distance-range 1m,2m "
    "--min-sinr 2,0,10 --max-crlb 50 --user-weights 1,2,0.5 --angle-weight 2,1 --distance-weight 3 "
    "--power 20dBm --reflection-weight 0.5"
)
RADAR = (
    "--set tx_array=2x2 --set rx_array=3x2 --set snapshots=64 --set power=20dBm --set comm_noise=1mW "
    "--set radar_noise=1mW --set azimuth=-42deg,17deg --set zenith=pi/2,2pi/3 --set reflection=0.1,0.05+0.08j"
)
SOLUTION = [
    "sinr",
    "rates",
    "sum_rate",
    "crlb",
    "objective",
    "beamformer",
    "iterations",
    "residual",
    "status",
]
BOUNDS = ["azimuth", "zenith", "distance", "reflection"]

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")


class Released:
    """The numbers that the release gave, by name."""

    def __init__(self, numbers, storing):
        self.numbers, self.storing = numbers, storing

    def stored(self, name, found):
        return self.numbers.setdefault(name, np.array(found)) if self.storing else self.numbers[name]

    def same(self, name, found, accuracy=1e-9):
        assert_same(found, self.stored(name, found), accuracy, name)

    def same_scenes(self, name, scenes):
        assert sorted(scenes.fields()) == self.stored(name, sorted(scenes.fields())).tolist()
        for field, values in scenes.fields().items():
            self.same(f"{name}/{field}", values)

    def same_layers(self, name, solution):
        assert np.max(solution.iterations) <= 12, "more than the layers has run"
        for field in ("beamformer", "objective", "iterations"):
            self.same(f"{name}/{field}", getattr(solution, field))

    def no_worse(self, name, scenes, beamformer, accuracy):
        assert_no_worse(scenes, beamformer, self.stored(name, beamformer), accuracy, name)


@pytest.fixture(scope="module")
def released(request):
    storing = request.config.getoption("--store-numbers")
    numbers = {} if storing else dict(np.load(FOLDER / "program.npz"))
    yield Released(numbers, storing)
    if storing:
        np.savez_compressed(FOLDER / "program.npz", **numbers)


@pytest.fixture
def near(tmp_path, monkeypatch):
    """They are also in near.npz, in an otherwise empty current folder."""
    monkeypatch.chdir(tmp_path)
    scenes = unfold.draw_scenes(4, seed=2, **NEAR)
    unfold.write_scenes("near.npz", scenes)
    return scenes


def run(command, *more):
    assert main([*command.split(), *more]) == 0


def floors(count, seed=0):
    return unfold.draw_scenes(count, seed=seed, min_sinr=10, comm_weight=0, **SECTOR)


def test_scenes(near, released):
    released.same_scenes("near", near)
    run(f"generate -o drawn.npz --count 4 --seed 2 {GENERATE}")
    released.same_scenes("near", unfold.read_scenes("drawn.npz"))
    released.same_scenes("near", unfold.Scene(**near.fields()))
    panels = "--tx-positions 2x2@1 --rx-positions 3x2@1"
    run(f"generate -o at.npz --count 1 --seed 2 {panels} --target-distance 5,9")
    assert unfold.read_scenes("at.npz").target_distance.tolist() == [[5, 9]]
    assert (near.antennas, near.users, near.targets, near.is_single, near[0].is_single) == (8, 3, 2, 0, 1)
    plain = near.replace(min_sinr=None, target_distance=None, distance_weight=None, tx_array=(4, 2))
    assert plain.min_sinr is None and plain.tx_positions is None and "min_sinr" not in plain.fields()
    released.same("panel", unfold.planar_array(horizontal=3, vertical=2, spacing=(0.005, 0.007)))
    released.same(
        "reflection",
        unfold.radar_reflection(
            cross_section=[10, 0.1], distance=[150, 80], wavelength=0.01, tx_antennas=16, rx_antennas=20
        ),
    )


def test_converting(near, released, caplog):
    channels = near.channels[0, :4]
    np.savez("parts.npz", H_re=channels.real, H_im=channels.imag, Nh=2, Nv=2)
    np.savez("polar.npz", H=np.stack([abs(channels), np.angle(channels, deg=True)], -1))
    np.savetxt("table.csv", channels.view(float), delimiter=",")
    scipy.io.savemat("users.mat", {"user": np.array([(h,) for h in channels.T], [("h", object)])})
    for words in (
        "parts.npz --map channels=H_re,H_im --no-conjugate",
        "polar.npz --axes antenna,user,part --phase-unit deg",
        "table.csv --axes antenna,user+part --fastest vertical",
        "users.mat --map channels=user.h",
    ):
        run(f"convert {words} -o mine.npz {RADAR}")
        released.same_scenes("converted", unfold.read_scenes("mine.npz"))
    with caplog.at_level(logging.INFO, "unfold"):
        scenes = unfold.convert(
            "near.npz", phase_unit=None, reflection="10dBsm@150m,-10dBsm@80m", min_sinr=None, power="30dBm"
        )
    released.same_scenes("cross_sections", scenes)
    fields = {name: value for name, value in near.fields().items() if name != "channels"}
    released.same_scenes("near", unfold.convert(torch.tensor(near.channels), **fields))


def test_the_layers_of_the_released_weights(near, released):
    free = near.replace(min_sinr=None, max_crlb=None)
    crowded = unfold.draw_scenes(4, seed=3, users=7, tx_array=(3, 2), path_loss_db=(0, 20))
    for name, (scenes, options) in {
        "near": (near, {}),
        "free": (free, {"sensing_streams": 1}),
        "per_antenna": (free, {"power_limit": "per_antenna"}),
        "crowded": (crowded, {}),
        "floors": (floors(3), {}),
        "early": (floors(3), {"early_stop": True}),
        "warm": (floors(3), {"start": floors(3).channels}),
    }.items():
        released.same_layers(f"layers/{name}", unfold.solve(scenes, **LAYERS_ONLY, **options))


def test_a_solver(released):
    scene, other = floors(1)[0], floors(1, seed=1)[0]
    solver = unfold.Solver(scene, method="unfolded", early_stop=True, **LAYERS_ONLY)
    last = solver()
    released.same_layers("solver/first", last)
    changes = {name: getattr(other, name) for name in ("channels", "azimuth", "zenith", "reflection")}
    released.same_layers("solver/next", solver(**changes, target_distance=None, start=last.beamformer))


def test_the_solvers_and_the_default_weights(near, released):
    ceiling = floors(3).replace(min_sinr=None, comm_weight=1, sensing_weight=0)
    ceiling = ceiling.replace(max_crlb=unfold.solve(floors(3), **LAYERS_ONLY).crlb)
    for name, scenes in {"floors": floors(3), "near": near, "ceiling": ceiling}.items():
        released.no_worse(f"default/{name}", scenes, unfold.solve(scenes).beamformer, 2e-3)
        for method in ("unfolded", "lbfgs"):
            solution = unfold.solve(scenes, method, tolerance=1e-5)
            assert (solution.status == unfold.Status.OK).all() and solution.residual.max() <= 1e-5
            released.no_worse(f"refined/{name}/{method}", scenes, solution.beamformer, 1e-5)
    with pytest.warns(unfold.StatusWarning):
        nearest = unfold.solve(floors(3).replace(min_sinr="60dB"))
    assert (nearest.status == unfold.Status.INFEASIBLE).all() and unfold.Status.INFEASIBLE == 3
    released.same("balanced", nearest.sinr, 1e-6)


def test_the_relaxation(released):
    pytest.importorskip("cvxpy")
    scene = unfold.draw_scenes(1, seed=0, users=2, targets=1, min_sinr=10, comm_weight=0, **SECTOR)[0]
    released.no_worse("sdr", scene, unfold.solve(scene, "sdr", max_iterations=200).beamformer, 1e-5)


def test_judging_a_beamformer(near, released):
    beamformer = unfold.solve(near, **LAYERS_ONLY).beamformer
    score, bounds = unfold.evaluate(near, beamformer), unfold.error_bounds(near, beamformer=beamformer)
    for name in SOLUTION[:5]:
        released.same(f"score/{name}", getattr(score, name))
    assert isinstance(bounds, ErrorBounds)
    for name in BOUNDS:
        released.same(f"bounds/{name}", getattr(bounds, name))
    released.same("headroom", unfold.sinr_headroom(scenes=near), 1e-6)
    best = unfold.solve(floors(3), "lbfgs", tolerance=1e-7, sensing_streams=1).beamformer
    released.same("certificate", unfold.certify(floors(3), beamformer=best), 1e-4)
    axes = Figure().add_subplot()
    assert unfold.plot_beam_pattern(scene=floors(3)[0], beamformer=best[0], axes=axes) is axes


def test_the_solve_and_compare_commands(near, released):
    changes = "--set comm_weight=0 --set max_crlb=inf"
    run(f"solve near.npz -o result.npz {changes} --early-stop --max-iterations 12 --checkpoint", WEIGHTS)
    with np.load("result.npz") as result:
        for name in [*SOLUTION[:7], *(f"{name}_bound" for name in BOUNDS)]:
            released.same(f"result/{name}", result[name])
        assert (result["crlb_lower_bound"] <= result["crlb"]).all()
    run(f"compare near.npz -o out --methods unfolded,lbfgs {changes}")
    bounds = ["azimuth_bound_deg", "zenith_bound_deg", "distance_bound_m", "reflection_bound"]
    columns = {
        "summary": ["infeasible", "worst_miss", *(f"median_{name}" for name in bounds)],
        "scenes": ["worst_miss", "sinr_0", "sinr_2", *(f"{name}_1" for name in bounds)],
    }
    for name, expected in columns.items():
        assert set(expected) <= set(next(csv.reader(Path(f"out/{name}.csv").read_text().splitlines())))
    comparison = unfold.compare(near, progress=False)
    assert isinstance(comparison, Comparison) and list(comparison.solutions) == ["unfolded", "lbfgs"]


def test_the_network_in_pytorch(near, released):
    channels = torch.tensor(near.channels, requires_grad=True)
    network, problem = nn.Network.load(WEIGHTS), nn.make_problem(near, channels=channels)
    trajectory = network(problem)
    trajectory.objective.sum().backward()
    released.same("layers/near/beamformer", problem.to_beamformer(trajectory.beams).detach().numpy())
    released.same("torch/gradient", channels.grad.numpy(), 1e-7)
    released.same("torch/weights", problem.weights.numpy())
    released.same("torch/bounds", problem.bounds.numpy())
    assert len(trajectory.points) == 13 and len(trajectory.step_sizes) == 12

    best = nn.evaluate(problem, problem.to_beams(problem.to_beamformer(trajectory.beams)).detach())
    size = best.objective + 2 * best.crlb
    teacher = Answer(best.beams, best.rates, best.rates.sum(-1), best.crlb, best.objective, size, best.sound)
    batch = Batch(problem, teacher, None, scenes=near)
    found = [loss(trajectory, batch).item() for loss in (losses.gap, losses.imitation, losses.objective)]
    released.same("torch/losses", found, 1e-7)

    options = {"choice_width": 3, "constraint_width": 5, "row_corrections": 1}
    assert options.items() <= nn.Network(2, **options).options.items()
    inspect.signature(nn.check_gradients).bind(network, scenes=near, tolerance=1e-4)


def test_training_on_files(near):
    free = near.replace(min_sinr=None, max_crlb=None)
    unfold.write_scenes("free.npz", free[:2])
    unfold.write_scenes("other.npz", free[2:])
    short = "trainer.max_steps=1 trainer.validate_every=1 data.batch_size=2"
    run(
        f"train {short} data.file=free.npz data.validation_file=other.npz data.power_limit=per_antenna "
        "data.sensing_streams=1 initial_weights=shipped-0.1 output_dir=first"
    )
    run(f"train {short} data.file=near.npz data.split_block=2 initial_weights=shipped output_dir=second")
    solution = unfold.solve(near, checkpoint="second/network.safetensors")
    assert (solution.sinr >= near.min_sinr * (1 - 1e-9)).all()


def test_the_slow_commands_take_their_arguments(capsys):
    """Their own tests run them."""
    for command, words in {"reproduce": "floors distance", "benchmark": "-o --output --against"}.items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(words.split()) <= set(capsys.readouterr().out.replace(",", " ").split())
