"""What a run prints."""

import gc
import logging
import warnings
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm import tqdm

from unfold.training.module import Training
from unfold.training.validation import join

_NEEDLESS_ADVICE = (
    r".*does not have many workers",
    r".*is smaller than the logging interval",
    r".*isinstance\(treespec, LeafSpec\)",
    r".*Total length of .* across ranks is zero",
)


class Process(Callback):
    """Sets up each process, since a spawned one inherits nothing."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def prepare(self) -> None:
        torch.set_num_threads(self.threads)
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.WARNING)
        for message in _NEEDLESS_ADVICE:
            warnings.filterwarnings("ignore", message)

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        self.prepare()

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        gc.freeze()  # Or the collector would walk all of Lightning's and Numba's objects every few steps.

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        gc.unfreeze()


class StepBar(ProgressBar):
    """One bar over all steps. Lightning's own would start again after every validation."""

    def __init__(self) -> None:
        super().__init__()
        self.bar: Any = None
        self.is_enabled = True

    def disable(self) -> None:
        self.is_enabled = False

    def enable(self) -> None:
        self.is_enabled = True

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        steps, done = trainer.max_steps, trainer.global_step
        self.bar = tqdm(
            total=steps,
            initial=done,
            desc="Training",
            unit="step",
            disable=not self.is_enabled,
            smoothing=0.02,
            mininterval=1,
        )

    def on_train_batch_end(self, *_: Any) -> None:
        self.bar.update()

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.bar is not None and isinstance(module, Training):
            gap = join(module.findings).gap
            self.bar.set_postfix_str(f"validation gap: mean {gap.mean():.1e}, median {np.median(gap):.1e}")

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.bar.close()
