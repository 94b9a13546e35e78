"""One training run, from checked settings to a weights file."""

import copy
import inspect
import secrets
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from unfold.errors import InputError
from unfold.files.console import shell_word
from unfold.files.output import make_folder
from unfold.training.batches import make_sample, run_network
from unfold.training.board import Board, EventLogger
from unfold.training.data import SceneData
from unfold.training.folder import CHECKPOINT, WEIGHTS, holds_a_run, locked, open_folder, require_free
from unfold.training.launching import (
    accelerator_for,
    environment_for,
    needs_launcher,
    require_launcher,
    strategy_for,
)
from unfold.training.module import Training
from unfold.training.progress import Process, StepBar
from unfold.training.report import report
from unfold.training.saving import Saving, WholeCheckpoints, steps_done, with_stored_layer
from unfold.training.settings import build_loss, build_network, naming, selected_measure
from unfold.training.stopping import Stopping, stoppable
from unfold.training.teacher import Teacher, teach
from unfold.training.validation import MEASURES, find


def train(settings: dict[str, Any], folder: Path, folder_named: bool) -> None:
    process = Process(settings["trainer"]["threads"])
    process.prepare()
    data = SceneData(settings)
    done = steps_done(folder, settings, data) if settings["resume"] else None
    of_network = settings if done is None else with_stored_layer(folder, settings)
    module = Training(build_network(of_network), build_loss(settings), settings)
    callbacks = [process, Stopping(), Board(data), Saving(folder)]
    trainer = _trainer(settings, folder, callbacks, validate_first=done is None)
    if launched := needs_launcher(settings["trainer"]):
        require_launcher(trainer)
    if launched and not folder_named:
        raise InputError("output_dir: found none, expected the same folder for every process of the launcher")
    _try_a_step(module, data)
    with naming("data.cache"):
        make_folder(data.cache)

    with ExitStack() as held:
        if trainer.is_global_zero:
            held.enter_context(locked(folder))
            _begin(settings, folder, data, done)
        held.enter_context(stoppable(folder, may_requeue=trainer.is_global_zero))
        if not launched:
            data.prepare_data()  # Once and with every core, before any other process is started.
            if trainer.world_size > 1:
                data.label_all()
        if done is None or done < trainer.max_steps:
            checkpoint = None if done is None else folder / CHECKPOINT
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint, weights_only=True)
    if trainer.is_global_zero:
        report(folder / WEIGHTS, of_network, data)


def _begin(settings: dict[str, Any], folder: Path, data: SceneData, done: int | None) -> None:
    if not (settings["resume"] or settings["overwrite"]):
        require_free(folder)
    if settings["overwrite"]:  # The old run stays until the new one can begin.
        data.prepare_data()
    if settings["resume"] and not holds_a_run(folder):
        print(f"{folder} holds no run to resume, so a new one starts there.")
    open_folder(folder, settings)
    since, measure = f", from step {done}" if done else "", selected_measure(settings)
    print(
        f"Training into {folder}{since}. Watch it with: tensorboard --logdir {shell_word(folder)}\n"
        f"The run keeps the network with the lowest validation {MEASURES[measure]} (select_by={measure}).",
        flush=True,
    )


def _trainer(settings: dict[str, Any], folder: Path, callbacks: list[Any], validate_first: bool) -> Trainer:
    options = {"inference_mode": False} | settings["trainer"]
    del options["validate_every"], options["threads"]
    options |= {"accelerator": accelerator_for(options["accelerator"]), "strategy": strategy_for(options)}
    # Resuming and validation rely on these.
    fixed: dict[str, Any] = {
        # Under Slurm, Lightning resumes from any hpc_ckpt in this folder. It never exists.
        "default_root_dir": Path(tempfile.gettempdir(), f"unfold-{secrets.token_hex(8)}"),
        "logger": EventLogger(folder),
        "callbacks": callbacks + [StepBar()] * options["enable_progress_bar"],
        "max_epochs": -1,
        "num_sanity_val_steps": -1 if validate_first else 0,
        "check_val_every_n_epoch": 1,
        "val_check_interval": None,
        "limit_train_batches": None,
        "limit_val_batches": None,
        "fast_dev_run": False,
        "reload_dataloaders_every_n_epochs": 1,
        "use_distributed_sampler": False,
        "accumulate_grad_batches": 1,
        "precision": "64-true",
        "enable_checkpointing": False,
        "enable_model_summary": False,
    }
    for name in options:
        if name in fixed or name == "plugins":
            raise InputError(f"trainer.{name}: cannot be set, since resuming and validation rely on it")
        if name not in inspect.signature(Trainer).parameters:
            raise InputError(f"trainer.{name}: no such setting, here or in Lightning's Trainer")
    try:
        return Trainer(
            **options, **fixed, plugins=[WholeCheckpoints(), *environment_for(settings["trainer"])]
        )
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError, MisconfigurationException) as error:
        text = str(error).lower()
        blamed = min((name for name in options if name in text), key=text.index, default=None)
        raise InputError(f"trainer{f'.{blamed}' if blamed else ''}: {error}") from None


def _try_a_step(module: Training, data: SceneData) -> None:
    """On two scenes, so that a layer or loss that cannot work fails before the labelling."""
    group = replace(data.training[0], scenes=data.training[0].scenes[:2], start_error=None)
    labels, index = teach(group, Teacher(0, 1.0, 0, 0)), np.arange(len(group.scenes))
    sample = make_sample(group, labels, index, np.random.default_rng(0), data.estimation_nmse)
    trajectory = run_network(network := copy.deepcopy(module.network), sample)
    if not trajectory.points[-1].beams.isfinite().any():
        raise InputError(f"model.layer: {network.layer_name} gives beams that are not finite")
    module.loss_of(trajectory, sample.truth).backward()
    find(network, sample)
    with tempfile.TemporaryDirectory() as scratch:
        network.save(Path(scratch, WEIGHTS))
