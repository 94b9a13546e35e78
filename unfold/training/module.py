"""The Lightning module: the steps, the optimiser, and the best network so far."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from unfold.model.architecture import BUILT_IN_LAYER
from unfold.nn.network import Network, Trajectory
from unfold.training.batches import Batch, Sample, run_network
from unfold.training.choice_loss import choose_and_score
from unfold.training.losses import long_steps
from unfold.training.settings import has_own_loss, selected_measure
from unfold.training.validation import Findings, find, join

CHECKPOINT_VERSION = 1
_PENALISED_SHARE = 0.3
"""Of a run's steps: those with a penalty on long steps."""


def one_cycle(step: int, steps: int, warmup_share: float) -> float:
    """The share of the peak rate: up from 4% in a line, then down to zero along a cosine."""
    progress = step / max(steps, 1)
    if progress < warmup_share:
        return 0.04 + 0.96 * progress / warmup_share
    return 0.5 + 0.5 * math.cos(math.pi * (progress - warmup_share) / (1 - warmup_share))


def share_gradients(layers: torch.nn.ModuleList, reach: float) -> None:
    """Give each layer the mean of all layers' gradients, with the weights exp(−distance/reach).

    Neighbours have much the same job, and one layer's own gradient is mostly noise. They then learn about as
    fast as if they shared their weights, and can still differ along the network.
    """
    places = torch.arange(len(layers), dtype=torch.float64)
    shares = torch.softmax(-(places[:, None] - places).abs() / reach, 1)
    for alike in zip(*(layer.parameters() for layer in layers), strict=True):
        if alike[0].grad is not None:
            own = torch.stack([torch.zeros_like(each) if each.grad is None else each.grad for each in alike])
            for each, gradient in zip(alike, torch.tensordot(shares.to(own), own, 1), strict=True):
                each.grad = gradient


class Training(LightningModule):
    def __init__(
        self, network: Network, loss: Callable[[Trajectory, Batch], Tensor], settings: Mapping[str, Any]
    ) -> None:
        super().__init__()
        self.network, self.loss, self.settings = network.train(), loss, dict(settings)
        self.skipped_steps = 0
        self.best: dict[str, Any] = {}
        """The best validated network's `state`, and its `step` and measures."""
        self.step_losses: dict[str, float] = {}
        self.findings: list[Findings] = []
        self.validation_losses: list[float] = []
        self.measures: dict[str, float] = {}
        """Of the latest validation."""

    def configure_optimizers(self) -> torch.optim.Optimizer:
        options, named = self.settings["optimizer"], dict(self.named_parameters())
        constants = [named.pop(name) for name in list(named) if name.endswith(".constants")]
        general = [named.pop(name) for name in list(named) if name.startswith("network.general.")]
        groups = [
            {"params": constants, "peak": options["constants_rate"]},
            {"params": list(named.values()), "peak": options["rate"]},
        ]
        groups += [{"params": general, "peak": options["general_rate"]}] * bool(general)
        fused = not any(parameter.is_complex() for parameter in self.parameters())
        return torch.optim.Adam(groups, betas=tuple(options["betas"]), fused=fused)

    def loss_of(self, trajectory: Trajectory, batch: Batch) -> Tensor:
        return self.loss(
            trajectory, batch if self.settings["loss"]["needs_teacher"] else batch._replace(teacher=None)
        )

    def training_step(self, sample: Sample, index: int) -> Tensor:
        # A layer that draws noise then draws the same after a resume.
        torch.default_generator.manual_seed(hash((self.settings["seed"], self.global_step, self.global_rank)))
        left_out, choice = None, None
        if self.settings["loss"]["needs_teacher"]:
            left_out, choice = choose_and_score(self.network, sample)
        trajectory = run_network(self.network, sample, left_out)
        loss = self.loss_of(trajectory, sample.truth)
        self.step_losses = {"loss": loss.item()} | ({} if choice is None else {"choice_loss": choice.item()})
        problem = sample.given.problem  # The general layer limits the length of its step itself.
        if problem.bounds is not None and problem.general is None and (penalty := self._long_step_penalty()):
            loss = loss + penalty * long_steps(trajectory)
        return loss if choice is None else loss + choice

    def _long_step_penalty(self) -> float:
        """For an untrained built-in layer. It fades out, since long steps pay once they are stable."""
        settings = self.settings
        if settings["initial_weights"] or has_own_loss(settings) or self.network.layer_name != BUILT_IN_LAYER:
            return 0.0
        progress = self.global_step / (_PENALISED_SHARE * settings["trainer"]["max_steps"])
        return settings["optimizer"]["long_step_penalty"] * max(1 - progress, 0)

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
        elif self.network.general is not None and (reach := self.settings["optimizer"]["neighbour_layers"]):
            share_gradients(self.network.general, reach)

    def on_validation_epoch_start(self) -> None:
        self.findings, self.validation_losses = [], []

    def validation_step(self, sample: Sample, index: int) -> None:
        with torch.set_grad_enabled(has_own_loss(self.settings)):  # It may take derivatives itself.
            trajectory = run_network(self.network, sample)
            self.validation_losses.append(self.loss_of(trajectory, sample.truth).item())
        self.findings.append(find(self.network, sample, trajectory))

    def on_validation_epoch_end(self) -> None:
        counts = np.array([len(found.gap) for found in self.findings])
        loss = np.average(np.where(counts > 0, self.validation_losses, 0), weights=counts)
        self.measures = join(self.findings).measures() | {"loss": float(loss)}
        name = selected_measure(self.settings)
        value, best = self.measures[name], self.best.get(name, math.nan)
        if not self.best or value < best or (math.isnan(best) and not math.isnan(value)):
            state = {name: tensor.cpu().clone() for name, tensor in self.network.state_dict().items()}
            self.best = {"state": state, "step": self.global_step, **self.measures}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Only tensors and plain values, so that the file loads with weights_only=True."""
        checkpoint["unfold"] = {
            "format_version": CHECKPOINT_VERSION,
            "best": self.best,
            "skipped_steps": self.skipped_steps,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best, self.skipped_steps = checkpoint["unfold"]["best"], checkpoint["unfold"]["skipped_steps"]
