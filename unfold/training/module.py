"""The Lightning module: the steps, the optimiser, and the best network so far."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from unfold.nn.network import Network, Trajectory
from unfold.training.batches import Batch
from unfold.training.choice_loss import choose_and_score
from unfold.training.validation import Findings, find, join

CHECKPOINT_VERSION = 1


def one_cycle(step: int, steps: int, warmup_share: float) -> float:
    """The share of the peak rate: up from 4% in a line, then down to zero along a cosine."""
    progress = step / max(steps, 1)
    if progress < warmup_share:
        return 0.04 + 0.96 * progress / warmup_share
    return 0.5 + 0.5 * math.cos(math.pi * (progress - warmup_share) / (1 - warmup_share))


class Training(LightningModule):
    def __init__(
        self, network: Network, loss: Callable[[Trajectory, Batch], Tensor], settings: Mapping[str, Any]
    ) -> None:
        super().__init__()
        self.network, self.loss, self.settings = network.train(), loss, dict(settings)
        self.skipped_steps = 0
        self.best: dict[str, Any] = {}
        """The best validated network's `state`, and its `step`, `score`, `mean_gap` and `median_gap`."""
        self.findings: list[Findings] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        options, named = self.settings["optimizer"], dict(self.named_parameters())
        constants = [named.pop(name) for name in list(named) if name.endswith(".constants")]
        groups = [
            {"params": constants, "peak": options["constants_rate"]},
            {"params": list(named.values()), "peak": options["rate"]},
        ]
        fused = not any(parameter.is_complex() for parameter in self.parameters())
        return torch.optim.Adam(groups, betas=tuple(options["betas"]), fused=fused)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        # A layer that draws noise then draws the same after a resume.
        torch.default_generator.manual_seed(hash((self.settings["seed"], self.global_step, self.global_rank)))
        batch = batch if self.settings["loss"]["needs_teacher"] else batch._replace(teacher=None)
        left_out, choice = choose_and_score(self.network, batch)
        loss = self.loss(self.network(batch.problem, batch.start, left_out=left_out), batch)
        self.log("train/loss", loss, batch_size=1)
        if choice is None:
            return loss
        self.log("train/choice_loss", choice, batch_size=1)
        return loss + choice

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Set the rates, and skip a step whose gradient is not finite.

        The gradients have been averaged over the processes by now, so all of them skip or none.
        """
        share = one_cycle(
            self.global_step,
            self.settings["trainer"]["max_steps"],
            self.settings["optimizer"]["warmup_share"],
        )
        for group in optimizer.param_groups:
            group["lr"] = share * group["peak"]
        gradients = [parameter.grad for parameter in self.parameters() if parameter.grad is not None]
        if not torch.nn.utils.get_total_norm(gradients).isfinite():
            self.skipped_steps += 1
            optimizer.zero_grad(set_to_none=True)
        self.log("train/skipped_steps", float(self.skipped_steps), batch_size=1)

    def on_validation_epoch_start(self) -> None:
        self.findings = []

    def validation_step(self, batch: Batch, index: int) -> None:
        self.findings.append(find(self.network(batch.problem, batch.start), batch))

    def on_validation_epoch_end(self) -> None:
        found = join(self.findings)
        if not self.best or found.score < self.best["score"]:
            self.best = {
                "state": {name: tensor.cpu().clone() for name, tensor in self.network.state_dict().items()},
                "step": self.global_step,
                "score": found.score,
                "mean_gap": float(found.gap.mean()),
                "median_gap": float(np.median(found.gap)),
            }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Only tensors and plain values, so that the file loads with weights_only=True."""
        checkpoint["unfold"] = {
            "format_version": CHECKPOINT_VERSION,
            "best": self.best,
            "skipped_steps": self.skipped_steps,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best, self.skipped_steps = checkpoint["unfold"]["best"], checkpoint["unfold"]["skipped_steps"]
