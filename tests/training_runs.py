"""Small training runs, in this process or in one of their own."""

import multiprocessing
import os
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from unfold.cli import main
from unfold.files.weights import read_weights
from unfold.training.board import Board

ROOT = Path(__file__).resolve().parents[1]
BRIEF = ["model.layers=2", "data.batch_size=8", "trainer.max_steps=4", "trainer.validate_every=2"]
SMALL = [*BRIEF, "data=paper", "data.scenes=64", "data.validation_scenes=16"]
DRAW_FIGURES = Board.figures


@pytest.fixture(autouse=True)
def in_an_empty_folder_without_figures(tmp_path, monkeypatch):
    """The figures take longer than all else in a small run. A test of them puts DRAW_FIGURES back."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Board, "figures", lambda *_: {})


def train(*overrides, folder="run", base=SMALL):
    assert main(["train", *base, f"output_dir={folder}", *overrides]) == 0
    return read_weights(Path(folder, "network.safetensors"))


def checkpoint(folder):
    return torch.load(Path(folder, "last.ckpt"), weights_only=True)


def last_state(folder):
    return torch.cat([tensor.flatten() for tensor in checkpoint(folder)["state_dict"].values()])


def events(folder):
    return EventAccumulator(str(Path(folder).absolute())).Reload()


def wait_until(condition, process=None):
    for _ in range(18_000):
        if condition():
            return
        assert process is None or process.is_alive(), Path("output").read_text()
        time.sleep(0.01)
    pytest.fail("waited for three minutes")


def _as_a_program(entry, words, environment, on_interrupt):
    os.environ.update(environment)
    signal.signal(signal.SIGINT, on_interrupt)
    Board.figures = lambda *_: {}
    output = os.open("output", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.exit(entry(words))


@contextmanager
def started(words, environment=(), entry=main, on_interrupt=signal.default_int_handler):
    """A process that runs `entry(words)` and prints into the file "output".

    It is forked from a server that has imported Lightning, which takes longer than the run.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "unfold.training.run", "torch._dynamo"])
    process = context.Process(target=_as_a_program, args=(entry, words, dict(environment), on_interrupt))
    process.start()
    try:
        yield process
        process.join(180)
    finally:
        process.kill()
        process.join()
