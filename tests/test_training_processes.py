"""Training as a job: signals, several processes, and Slurm's environment variables."""

import os
import shutil
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.utilities import rank_zero_only
from torch.distributed import run as torchrun
from training_runs import (
    ROOT,
    SMALL,
    checkpoint,
    events,
    in_an_empty_folder_without_figures,  # noqa: F401
    last_state,
    started,
    train,
    wait_until,
)

from unfold.cli import main
from unfold.files.weights import read_weights
from unfold.training.launching import accelerator_for

LOSSES = """
import os, time, torch
from pathlib import Path
from unfold.training.losses import gap

calls = 0

def failing(trajectory, batch):
    global calls
    rank = torch.distributed.get_rank() if torch.distributed.is_initialized() else None
    rank = rank if trajectory.points[-1].beams.shape[0] == 8 else None  # Validation takes 16 scenes.
    calls += rank is not None
    with open(f"seen_by_{rank}", "a") as file:
        print(*batch.problem.reflection_power[:, 0].tolist(), file=file)
    return gap(trajectory, batch) * (torch.nan if rank == 1 and calls == 2 else 1)

def pausing(trajectory, batch):
    while Path("pause").exists() and list(Path().glob("**/last.ckpt")):
        Path(f"paused_{os.getpid()}").touch()
        time.sleep(0.02)
    return gap(trajectory, batch)
"""
PAUSING = "loss._target_=test_losses_of_jobs.pausing"
FAILING = [*SMALL, "output_dir=run", "loss._target_=test_losses_of_jobs.failing"]


@pytest.fixture(autouse=True)
def losses(tmp_path):
    (tmp_path / "test_losses_of_jobs.py").write_text(LOSSES)
    (tmp_path / "pause").touch()


def paused():
    return [int(path.name.removeprefix("paused_")) for path in Path().glob("paused_*")]


def slurm(tasks, task=0, **more):
    """What Slurm sets for a job of --ntasks on one node."""
    job = {"JOB_ID": 77, "JOB_NAME": "train", "NNODES": 1, "NODEID": 0, "NODELIST": "127.0.0.1"}
    job |= {"NTASKS": tasks, "PROCID": task, "LOCALID": task, **more}
    return {f"SLURM_{name}": str(value) for name, value in job.items()}


def enter(monkeypatch, environment):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


@pytest.mark.parametrize(
    ("blow", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
)
def test_a_stopped_run_resumes_to_the_weights_of_an_unbroken_one(blow, status):
    with started(["train", *SMALL, PAUSING, "select_by=score"]) as run:
        wait_until(paused, run)
        os.kill(run.pid, blow)
    assert run.exitcode == status
    (folder,) = Path("runs").iterdir()
    assert (f"resume=true output_dir={folder}" in Path("output").read_text()) == (status > 0)
    assert checkpoint(folder)["global_step"] == 2
    Path("pause").unlink()
    assert main(["train", "resume=true"]) == 0
    unbroken = train()
    assert torch.equal(last_state(folder), last_state("run"))
    np.testing.assert_equal(read_weights(folder / "network.safetensors").tensors, unbroken.tensors)


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")
@pytest.mark.parametrize(("blow", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_the_workers_end_with_their_parent(blow, status):
    """In a batch job, which ignores SIGINT. Forked workers start sooner than spawned ones, and end alike."""
    words = ["train", *SMALL, PAUSING, "trainer=ddp", "trainer.strategy=ddp_fork"]
    with started(words, on_interrupt=signal.SIG_IGN) as run:
        wait_until(lambda: len(paused()) == 2, run)
        assert all(map(is_running, paused()))
        os.kill(run.pid, blow)
    assert run.exitcode == status
    if blow == signal.SIGKILL:
        wait_until(lambda: not any(map(is_running, paused())))
    assert not any(map(is_running, paused()))


def assert_two_processes_saw_other_scenes_and_skipped_together(*runs):
    output = Path("output").read_text()
    assert [run.exitcode for run in runs] == [0] * len(runs), output
    assert "All 2 processes ended with equal weights" in output
    assert read_weights("run/network.safetensors").training["skipped_steps"] == 1
    first, second = (set(Path(f"seen_by_{rank}").read_text().split()) for rank in (0, 1))
    assert len(first) == len(second) == 32 and not first & second
    assert last_state("run").isfinite().all()
    assert len(list(Path("run").glob("events*"))) == 1


def test_ddp_is_two_processes_even_in_a_job_of_one_task():
    with started(["train", *FAILING, "trainer=ddp"], slurm(1)) as run:
        pass
    assert_two_processes_saw_other_scenes_and_skipped_together(run)


def test_torchrun_starts_two_processes():
    launcher = ["--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    script = ["--start-method=fork", "--run-path", str(ROOT / "train.py"), *FAILING, "trainer=cluster"]
    with started([*launcher, *script], entry=torchrun.main) as run:
        pass
    assert_two_processes_saw_other_scenes_and_skipped_together(run)


def test_two_tasks_of_srun_train_one_network():
    words, port = ["train", *FAILING, "trainer=cluster", "resume=true"], {"MASTER_PORT": free_port()}
    with (
        started(words, slurm(2, 0, NTASKS_PER_NODE=2) | port) as first,
        started(words, slurm(2, 1, NTASKS_PER_NODE=2) | port) as second,
    ):
        pass
    assert_two_processes_saw_other_scenes_and_skipped_together(first, second)


@pytest.mark.parametrize("job", [slurm(4), slurm(4, 2, NTASKS_PER_NODE=2, NNODES=2)])
def test_one_device_trains_whatever_the_jobs_tasks(monkeypatch, job):
    enter(monkeypatch, job)
    monkeypatch.setattr(rank_zero_only, "rank", int(job["SLURM_PROCID"]))  # As Lightning's import sets it.
    train()
    assert [event.step for event in events("run").Scalars("validation/score")] == [0, 2, 4]


@pytest.mark.parametrize(
    ("environment", "overrides", "message"),
    [
        (slurm(4), ["trainer=cluster"], "--ntasks-per-node=4"),
        (slurm(2, NTASKS_PER_NODE=2), ["trainer=cluster", "trainer.devices=3"], "trainer.devices"),
        (slurm(2, NTASKS_PER_NODE=2), ["trainer=cluster"], "output_dir: found none"),
        ({"TORCHELASTIC_RUN_ID": "1", "WORLD_SIZE": "2"}, [], "needs trainer=cluster"),
        ({}, ["trainer=cluster"], "needs torchrun or srun"),
    ],
)
def test_a_launcher_that_does_not_fit_is_named(monkeypatch, capsys, environment, overrides, message):
    enter(monkeypatch, environment)
    monkeypatch.setattr(rank_zero_only, "rank", 0)
    assert main(["train", *SMALL, *overrides]) == 2
    assert message in capsys.readouterr().err


def test_one_job_script_starts_is_requeued_and_resumes(monkeypatch, capsys, tmp_path):
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > draft; mv draft asked')
    Path("scontrol").chmod(0o755)
    words = ["train", *SMALL, PAUSING, "output_dir=run", "resume=true"]
    with started(words, slurm(1) | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}) as run:
        wait_until(paused, run)
        assert main(["train", *SMALL, "output_dir=run", "overwrite=true"]) == 2
        assert "another process is training into run" in capsys.readouterr().err
        os.kill(run.pid, signal.SIGUSR1)
        wait_until(Path("asked").exists, run)
        run.terminate()
    assert (run.exitcode, Path("asked").read_text()) == (143, "requeue 77\n")
    assert "run holds no run to resume, so a new one starts there" in Path("output").read_text()
    Path("pause").unlink()
    enter(monkeypatch, slurm(1, RESTART_COUNT=1))
    assert main(words) == 0
    assert "from step 2" in capsys.readouterr().out and checkpoint("run")["global_step"] == 4


@pytest.mark.parametrize("override", ["overwrite=true", "resume=true"])
def test_lightnings_own_checkpoint_of_a_requeue_is_never_resumed(monkeypatch, override):
    train("seed=1", "trainer.max_steps=2", folder="fresh")
    shutil.copytree("fresh", "run", ignore=shutil.ignore_patterns("last.ckpt", "*.safetensors"))
    other = checkpoint("fresh")
    other["state_dict"] = {name: tensor + 1 for name, tensor in other["state_dict"].items()}
    torch.save(other, "run/hpc_ckpt_1.ckpt")
    enter(monkeypatch, slurm(1))
    train("seed=1", "trainer.max_steps=2", override)
    assert torch.equal(last_state("run"), last_state("fresh"))


def test_an_automatic_accelerator_is_never_mps(monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    train("trainer.accelerator=auto", "trainer.max_steps=1")
    assert accelerator_for("gpu") == "cuda"
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert accelerator_for("auto") == "cuda"
