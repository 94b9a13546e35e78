"""One training run, from checked settings to a weights file."""

import copy
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from unfold.errors import InputError
from unfold.files.output import make_folder
from unfold.files.weights import read_weights
from unfold.model.architecture import BUILT_IN_LAYER
from unfold.training.batches import make_batch
from unfold.training.board import Board, EventLogger
from unfold.training.data import SceneData
from unfold.training.folder import CHECKPOINT, WEIGHTS, open_folder, require_free
from unfold.training.module import Training
from unfold.training.progress import Process, StepBar
from unfold.training.saving import Saving, WholeCheckpoints, steps_done
from unfold.training.settings import build_loss, build_network
from unfold.training.teacher import Teacher, teach
from unfold.training.validation import find


def train(settings: dict[str, Any], folder: Path, folder_named: bool) -> None:
    process = Process(settings["trainer"]["threads"])
    process.prepare()
    data = SceneData(settings)
    done = steps_done(folder, settings, data) if settings["resume"] else None
    network = build_network(settings if done is None else settings | {"initial_weights": None})
    module = Training(network, build_loss(settings), settings)
    trainer = _trainer(settings, folder, [process, Board(data), Saving(folder)], validate_first=done is None)
    launched = _launched_from_outside(trainer, settings["trainer"]["strategy"])
    if launched and not folder_named:
        raise InputError("output_dir: found none, expected the same folder for every process of the launcher")
    _try_a_step(module, data)

    if trainer.is_global_zero:
        if not (settings["resume"] or settings["overwrite"]):
            require_free(folder)
        make_folder(data.cache)
        if settings["overwrite"]:  # The old run stays until the new one can begin.
            make_folder(folder)
            data.prepare_data()
        open_folder(folder, settings)
        going_on = f", from step {done or 0}" if settings["resume"] else ""
        print(f"Training into {folder}{going_on}. Watch it with: tensorboard --logdir {folder}", flush=True)
    if not launched:
        data.prepare_data()  # Once and with every core, before any other process is started.
    if done is None or done < trainer.max_steps:
        with _stoppable(folder):
            checkpoint = None if done is None else folder / CHECKPOINT
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint, weights_only=True)
    if trainer.is_global_zero:
        _report(folder / WEIGHTS)


@contextmanager
def _stoppable(folder: Path) -> Iterator[None]:
    """Lightning would exit with status 0 after SIGTERM, and with 1 after Ctrl-C."""
    try:
        yield
    except SystemExit as stop:
        print(f"\nStopped. Go on with: resume=true output_dir={folder}", file=sys.stderr)
        raise SystemExit(143 if isinstance(stop, SIGTERMException) else 130) from None


def _trainer(settings: dict[str, Any], folder: Path, callbacks: list[Any], validate_first: bool) -> Trainer:
    options = dict(settings["trainer"])
    del options["validate_every"], options["threads"]
    if options["strategy"] == "auto" and options.get("devices") != 1:
        options["strategy"] = "ddp_spawn"
    if (
        options["strategy"] in ("ddp", "ddp_spawn")
        and settings["model"]["layer"]["_target_"] != BUILT_IN_LAYER
    ):
        options["strategy"] += "_find_unused_parameters_true"
    try:
        # Resuming and validation rely on these, so an override of one is refused as a second value.
        return Trainer(
            **options,
            default_root_dir=folder,
            logger=EventLogger(folder, name="", version="", default_hp_metric=False),
            callbacks=callbacks + [StepBar()] * options["enable_progress_bar"],
            plugins=[WholeCheckpoints()],
            max_epochs=-1,
            num_sanity_val_steps=-1 if validate_first else 0,
            check_val_every_n_epoch=1,
            val_check_interval=None,
            limit_train_batches=None,
            limit_val_batches=None,
            fast_dev_run=False,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            accumulate_grad_batches=1,
            precision="64-true",
            enable_checkpointing=False,
            enable_model_summary=False,
        )
    except (TypeError, ValueError, RuntimeError, MisconfigurationException) as error:
        raise InputError(f"trainer: {error}") from None


def _launched_from_outside(trainer: Trainer, name: str) -> bool:
    """Whether torchrun or Slurm started this process as one of several."""
    strategy = trainer.strategy
    if not isinstance(strategy, DDPStrategy):
        return False
    if strategy.cluster_environment and strategy.cluster_environment.creates_processes_externally:
        return True
    if trainer.num_nodes > 1 or name == "ddp":
        raise InputError("trainer: this needs torchrun or srun; for several processes here use trainer=ddp")
    return False


def _try_a_step(module: Training, data: SceneData) -> None:
    """On two scenes, so that a layer or loss that cannot work fails before the labelling."""
    group = replace(data.training[0], scenes=data.training[0].scenes[:2], start_error=None)
    labels, index = teach(group, Teacher(0, 1.0, 0, 0)), np.arange(len(group.scenes))
    batch, network = make_batch(group, labels, index, np.random.default_rng(0)), copy.deepcopy(module.network)
    trajectory = network(batch.problem)
    if not trajectory.points[-1].beams.isfinite().any():
        raise InputError(f"model.layer: {network.layer_name} gives beams that are not finite")
    module.loss(trajectory, batch if data.needs_teacher else batch._replace(teacher=None)).backward()
    with torch.no_grad(), tempfile.TemporaryDirectory() as scratch:
        find(network(batch.problem), batch)
        network.save(Path(scratch, WEIGHTS))


def _report(path: Path) -> None:
    record = read_weights(path).training
    best, skipped = record["best"], record["skipped_steps"]
    print(
        f"Wrote {path}: the network of step {best['step']}, whose validation gap has mean "
        f"{best['mean_gap']:.1e} and median {best['median_gap']:.1e}."
        + (f" {skipped} steps were skipped, as their gradient was not finite." if skipped else "")
    )
