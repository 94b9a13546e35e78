"""Training runs, each a few steps of a small network."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from truth import drawn

import unfold
from unfold.cli import main
from unfold.files.resources import CONFIGS, SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.nn import Network, Trajectory, evaluate
from unfold.training import losses, teacher
from unfold.training.batches import make_batch
from unfold.training.data import Batches, SceneData
from unfold.training.mix import Group, draw_groups
from unfold.training.scene_files import split_file
from unfold.training.settings import build_loss, build_network, check_settings

ROOT = Path(__file__).resolve().parents[1]
SMALL = [
    "experiment=quick",
    "data=paper",
    "model.layers=3",
    "trainer.max_steps=6",
    "trainer.validate_every=3",
]
TEACHER = teacher.Teacher(10, 1e-4, 50, 0)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def train(*overrides, folder="run"):
    assert main(["train", *SMALL, f"output_dir={folder}", *overrides]) == 0
    return read_weights(Path(folder, "network.safetensors"))


def last_state(folder):
    state = torch.load(Path(folder, "last.ckpt"), weights_only=True)["state_dict"]
    return torch.cat([tensor.flatten() for tensor in state.values()])


def events(folder):
    return EventAccumulator(str(folder)).Reload()


@pytest.mark.parametrize(
    "path", sorted(CONFIGS.glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}={path.stem}"
)
def test_every_config_composes(path):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = compose(
            "train", [f"{path.parent.name}={path.stem}", "data.scenes=1", "data.validation_scenes=1"]
        )
    settings = OmegaConf.to_container(config, resolve=True)
    check_settings(settings)
    data = SceneData(settings)
    group = data.validation[0]
    batch = make_batch(group, teacher.teach(group, TEACHER), np.arange(1), np.random.default_rng(0))
    assert build_loss(settings)(build_network(settings)(batch.problem), batch).isfinite()


@pytest.mark.parametrize("choice", ["loss=gap", "loss=imitation", "loss=objective", "model=plain"])
def test_a_short_run_lowers_the_validation_gap(choice):
    longer = ["model.layers=6", "data.scenes=1024", "trainer.max_steps=100", "trainer.validate_every=50"]
    best = train(choice, *longer).training["best"]
    before, *_, after = (event.value for event in events("run").Scalars("validation/median_gap"))
    assert after < 0.8 * before
    assert best["step"] > 0


def test_a_run_leaves_its_files_and_charts():
    train()
    assert yaml.safe_load(Path("run/config.yaml").read_text())["trainer"]["max_steps"] == 6
    assert unfold.solve(drawn(1)[0], checkpoint="run/network.safetensors").iterations == 3
    tags = events("run").Tags()
    assert {"gap_after_each_layer", "beam_pattern"} == set(tags["images"])
    wanted = {"validation/mean_gap", "mean_sum_rate/teacher", "median_crlb/network", "median_lambda/layer_03"}
    assert wanted <= set(tags["scalars"])
    assert [event.step for event in events("run").Scalars("validation/score")] == [0, 3, 6]


def test_the_weights_file_holds_the_best_network_and_not_the_last():
    weights = train("optimizer.rate=50", "optimizer.constants_rate=50")
    assert weights.training["best"]["step"] == 0
    assert not weights.tensors["start.constants"].any()


def test_no_steps_give_the_first_network():
    layers = f"model.layers={read_weights(SHIPPED_WEIGHTS).layers}"
    tensors = train("trainer.max_steps=0", "initial_weights=shipped", layers).tensors
    np.testing.assert_equal(tensors, read_weights(SHIPPED_WEIGHTS).tensors)


def test_a_seed_decides_the_weights():
    for folder, seed in (("first", 0), ("again", 0), ("other", 1)):
        train(f"seed={seed}", folder=folder)
    assert torch.equal(last_state("first"), last_state("again"))
    assert not torch.equal(last_state("first"), last_state("other"))


@pytest.mark.parametrize(
    ("blow", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
)
def test_a_stopped_run_resumes_to_the_weights_of_an_unbroken_one(blow, status):
    longer = ["trainer.max_steps=60", "trainer.validate_every=20"]
    command = [sys.executable, ROOT / "train.py", *SMALL, *longer]
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    ) as run:
        while not list(Path().glob("runs/*/last.ckpt")):
            assert run.poll() is None
            time.sleep(0.01)
        run.send_signal(blow)
    assert run.returncode == status
    (folder,) = Path("runs").iterdir()
    assert torch.load(folder / "last.ckpt", weights_only=True)["global_step"] < 60
    assert main(["train", "resume=true"]) == 0
    unbroken = train(*longer)
    assert torch.equal(last_state(folder), last_state("run"))
    np.testing.assert_equal(read_weights(folder / "network.safetensors").tensors, unbroken.tensors)


def test_an_old_run_is_kept_unless_asked(capsys):
    train()
    before = last_state("run")
    for overrides, message in [
        (["seed=1"], "already holds a run"),
        (["seed=1", "resume=true"], "seed: found 1"),
    ]:
        assert main(["train", *SMALL, "output_dir=run", *overrides]) == 2
        assert message in capsys.readouterr().err
    train("resume=true")
    assert torch.equal(last_state("run"), before)
    train("resume=true", "trainer.max_steps=8")
    assert torch.load("run/last.ckpt", weights_only=True)["global_step"] == 8
    Path("run/last.ckpt").write_bytes(b"damaged")
    assert main(["train", "output_dir=run", "resume=true"]) == 2
    Path("run/last.ckpt").unlink()
    assert main(["train", "output_dir=run", "resume=true"]) == 2
    unfold.write_scenes("lines.npz", drawn(tx_array=(4, 1), rx_array=(4, 1)))
    assert main(["train", *SMALL, "output_dir=run", "overwrite=true", "data.file=lines.npz"]) == 2
    assert read_weights("run/network.safetensors").training["best"]["step"] > 0
    assert train("seed=1", "overwrite=true").training["settings"]["seed"] == 1


@pytest.mark.parametrize(
    "override",
    [
        "trainer.max_step=3",
        "+optimizer.speed=3",
        "trainer.max_steps=-1",
        "trainer.accelerator=abacus",
        "+trainer.speed=1",
        "trainer.num_nodes=2",
        "model=nothing",
        "model.layers=0",
        "model.layer._target_=no.Layer",
        "+model.layer.width=3",
        "+loss.scale=-1",
        "+loss.size=1",
        "+loss.floor=low",
        "+trainer.limit_val_batches=0",
        "data.kinds.paper=null",
        "loss.needs_teacher=false",
        "seed=one",
        "data.file=missing.npz",
        "data.kinds.paper.users=[5,2]",
        "+data.kinds.paper.user=[2,5]",
        "initial_weights=shipped",
        "resume=true",
        "output_dir=/dev/null/run",
        "seed==1",
    ],
)
def test_a_bad_setting_fails_before_the_labelling(override, capsys):
    assert main(["train", *SMALL, override]) == 2
    assert capsys.readouterr().err.splitlines()[-1]
    assert not list(Path().glob("data/labels/*")) and not list(Path().glob("runs/*"))


def test_a_mistyped_setting_is_named_and_no_plus_is_advised_for_it(capsys):
    assert main(["train", "trainer.max_step=3"]) == 2
    message = capsys.readouterr().err
    assert "trainer.max_step: no such setting" in message and "+trainer" not in message


def test_a_resume_needs_the_same_scenes_but_not_the_first_weights(capsys):
    Network(3).save("first")
    unfold.write_scenes("mine.npz", drawn(10))
    train("data.file=mine.npz", "initial_weights=first")
    Path("first").unlink()
    assert main(["train", "output_dir=run", "resume=true", "trainer.max_steps=7"]) == 0
    unfold.write_scenes("mine.npz", drawn(10, seed=1))
    assert main(["train", "output_dir=run", "resume=true", "trainer.max_steps=8"]) == 2
    assert "mine.npz has changed" in capsys.readouterr().err


def test_a_sweep_gives_each_run_a_folder_and_goes_on():
    assert main(["train", *SMALL, "--multirun", "output_dir=sweep", "seed=3"]) == 0
    assert main(["train", "--multirun", *SMALL, "output_dir=sweep", "seed=3,4", "resume=true"]) == 0
    seeds = [read_weights(f"sweep/{job}/network.safetensors").training["settings"]["seed"] for job in (0, 1)]
    assert seeds == [3, 4]


ONE_RANK_FAILS = """
import torch
from unfold.training.losses import gap

calls = 0

def loss(trajectory, batch):
    global calls
    rank = torch.distributed.get_rank() if torch.distributed.is_initialized() else None
    calls += 1
    with open(f"seen_by_{rank}", "a") as file:
        print(*batch.problem.reflection_power[:, 0].tolist(), file=file)
    return gap(trajectory, batch) * (torch.nan if rank == 1 and calls == 2 else 1)
"""


@pytest.mark.parametrize(
    ("launcher", "trainer"),
    [
        ([], "ddp"),
        (["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"], "cluster"),
    ],
)
def test_two_processes_see_other_scenes_and_skip_together(launcher, trainer):
    Path("failing.py").write_text(ONE_RANK_FAILS)
    overrides = [*SMALL, f"trainer={trainer}", "output_dir=run", "loss._target_=failing.loss"]
    output = subprocess.check_output([sys.executable, *launcher, ROOT / "train.py", *overrides], text=True)
    assert "All 2 processes ended with equal weights" in output
    assert read_weights("run/network.safetensors").training["skipped_steps"] == 1
    first, second = (Path(f"seen_by_{rank}").read_text().splitlines()[-6:] for rank in (0, 1))
    assert not set(" ".join(first).split()) & set(" ".join(second).split())
    assert last_state("run").isfinite().all()
    assert len(list(Path("run").glob("events*"))) == 1


def test_a_file_with_hard_scenes_trains_without_nan():
    fields = {name: np.array(values) for name, values in drawn(24).fields().items()}
    fields["channels"][:4] = fields["channels"][4:8, :, 0] = fields["reflection"][8:12, 0] = 0
    fields["zenith"][12:14] = fields["sensing_weight"][0] = 0
    fields["channels"][14:18, :, 1] = fields["channels"][14:18, :, 0]
    fields["channels"][18:20] *= [1e3, 1, 1, 1e-3]
    unfold.write_scenes("hard.npz", unfold.Scene(**fields))
    for loss in ("gap", "imitation", "objective"):
        weights = train("data.file=hard.npz", f"loss={loss}", folder=loss)
        assert weights.training["skipped_steps"] == 0
        assert last_state(loss).isfinite().all()


def test_a_files_validation_scenes_are_not_trained_on():
    training, validation = (
        np.concatenate([group.scenes.azimuth[:, 0] for group in groups])
        for groups in split_file(drawn(50), 0.2, 16, 0)
    )
    assert (len(training), len(validation), len({*training, *validation})) == (40, 10, 50)


def test_a_pass_takes_every_scene_once():
    batches = Batches(draw_groups({"any": {}}, 24, 8, [0]), None, 4, 0, range(6))
    taken = [(group, scene) for group, scenes in map(batches.locate, range(6)) for scene in scenes]
    assert len(taken) == len(set(taken)) == 24


def test_labels_are_cached_by_all_that_shapes_them_and_rebuilt_when_damaged(tmp_path, monkeypatch):
    group, taught, teach = Group("any", drawn(), 0), [], teacher.teach
    monkeypatch.setattr(teacher, "teach", lambda *arguments: taught.append(1) or teach(*arguments))
    (first,) = teacher.label([group], TEACHER, tmp_path)
    (path,) = tmp_path.glob("*.npz")
    whole = path.read_bytes()
    for count, content in enumerate([whole, whole[:500], whole[:300] + b"?" + whole[301:], b""], 1):
        path.write_bytes(content)
        np.testing.assert_equal(teacher.label([group], TEACHER, tmp_path), [first])
        assert len(taught) == count
    teacher.label([Group("any", drawn(power=0.02), 0), Group("any", drawn(), 1)], TEACHER, tmp_path)
    teacher.label([group], teacher.Teacher(10, 1e-5, 50, 0), tmp_path)
    assert len(taught) == 7


def test_imitation_ignores_the_phases_of_the_columns():
    group = Group("any", drawn(), 0)
    batch = make_batch(group, teacher.teach(group, TEACHER), np.arange(5), np.random.default_rng(0))

    def loss(beams):
        point = evaluate(batch.problem, beams)
        return losses.imitation(Trajectory(beams, point.objective, [point, point], [None]), batch).item()

    assert loss(batch.teacher.beams * torch.exp(1j * torch.arange(4))) == pytest.approx(0, abs=1e-4)
    assert loss(batch.teacher.beams.flip(-1)) > 1


def test_a_layer_of_ones_own_trains_solves_and_compares(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT)
    name, path = "examples.heavy_ball.HeavyBall", "run/network.safetensors"
    overrides = [
        f"model.layer._target_={name}",
        "+model.layer.step_size=9.0",
        "loss._target_=examples.heavy_ball.residual",
    ]
    assert train(*overrides).training["best"]["step"] > 0
    with pytest.raises(unfold.InputError, match=r"HeavyBall.*layer="):
        Network.load(path)
    scenes = drawn()
    plain = unfold.solve(scenes, checkpoint=path, layer=name)
    assert "slower path" in capsys.readouterr().err
    options = {"search_rounds": 1, "tolerance": 1e-5, "start": plain.beamformer}
    assert (unfold.solve(scenes, checkpoint=path, layer=name, **options).objective > plain.objective).all()
    unfold.write_scenes("scenes.npz", scenes)
    flags = ["--methods", "unfolded,rzf", "--checkpoint", path, "--layer", name]
    assert main(["compare", "scenes.npz", "-o", "compared", *flags]) == 0
