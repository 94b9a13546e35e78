"""The learned parts of a layer: the controllers of its numbers, and the gate on its columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from unfold.model.constants import (
    CONSTRAINT_CONTROLS,
    CONSTRAINT_FEATURES,
    CONSTRAINT_MOMENTUM,
    CONTROL_BOUND,
    CONTROLS,
    GATE_BOUND,
    GATE_FEATURES,
    SCENE_FEATURES,
)
from unfold.nn.elementary import as_one_node, growth, identity

_UNCLIPPED_SHARE = 0.85


class Controls(NamedTuple):
    """Each [scenes]."""

    step_size: Tensor  # λ
    structure: Tensor  # a
    damping: Tensor  # b, the own-channel damping
    momentum: Tensor  # m
    rotation: Tensor  # η


class ConstraintControls(NamedTuple):
    """Each [scenes]."""

    step_size: Tensor
    structure: Tensor
    damping: Tensor
    momentum: Tensor
    rotation: Tensor
    retention: Tensor  # κ/(1 − κ), where a multiplier keeps at least the share κ
    ridge: Tensor  # added to the diagonal of A, as a share of it
    first_pull: Tensor  # the factor on c in the step
    second_pull: Tensor  # and in its correction
    ceiling_aim: Tensor  # how far under the ceiling the correction aims


def _squash(constant: tuple[float, Tensor | None], values: Tensor) -> tuple[tuple[Tensor, ...], ...]:
    bound, signed = constant
    shrink = torch.rsqrt(1.0 + (values / bound).square())
    inside = values * shrink
    controls = growth(inside)
    return (controls if signed is None else torch.where(signed, inside, controls),), (
        shrink,
        inside,
        controls,
    )


def _squash_gradient(constant: tuple[float, Tensor | None], kept: list[Tensor], slope: Tensor) -> Tensor:
    signed, (shrink, inside, controls) = constant[1], kept
    growing = controls / (1.0 + inside / 32.0)
    return slope * shrink**3.0 * (growing if signed is None else growing.masked_fill(signed, 1.0))


def to_controls(values: Tensor, scales: Tensor) -> Tensor:
    """growth(bounded(values))·scales. The momentum may have either sign, and so is only bounded.

    values: [scenes, controls].
    """
    signed = identity(len(scales), len(scales), values, torch.bool)[CONTROLS.index("momentum")]
    return as_one_node(_squash, _squash_gradient, (CONTROL_BOUND, signed), values)[0] * scales


def constraint_controls(values: Tensor) -> ConstraintControls:
    """From a controller's outputs, which are zero before training. values: [scenes, controls]."""
    controls = ConstraintControls(
        *to_controls(values, values.new_tensor([*CONSTRAINT_CONTROLS.values()])).unbind(-1)
    )
    return controls._replace(momentum=controls.momentum + CONSTRAINT_MOMENTUM)


def untrained_controls(like: Tensor) -> ConstraintControls:
    """like: real, [scenes, ...]."""
    return constraint_controls(like.new_zeros(len(like), len(CONSTRAINT_CONTROLS)))


def _clip_outliers(gradient: Tensor) -> Tensor:
    """Shorten the longest scenes' gradients to that of the rest. gradient: [scenes, ...]."""
    lengths = torch.linalg.vector_norm(gradient, dim=tuple(range(1, gradient.ndim)), keepdim=True)
    limit = lengths.flatten().kthvalue(math.ceil(_UNCLIPPED_SHARE * len(lengths))).values
    return gradient * torch.where((lengths > limit) & (limit > 0.0), limit / lengths, 1.0)


def with_clipped_gradient(values: Tensor, training: bool) -> Tensor:
    """In training, one ill-conditioned scene would otherwise set the gradient of its whole batch."""
    if training and values.requires_grad:
        values.register_hook(_clip_outliers)
    return values


class Perceptron(nn.Module):
    """One hidden layer of ReLUs on standardised features. Its output is zero until it is trained."""

    centres: Tensor
    spreads: Tensor

    def __init__(self, features: dict[str, tuple[float, float]], width: int, outputs: int) -> None:
        super().__init__()
        centres, spreads = torch.tensor(list(features.values()), dtype=torch.float64).T
        self.register_buffer("centres", centres, persistent=False)
        self.register_buffer("spreads", spreads, persistent=False)
        self.hidden = nn.Linear(len(features), width, dtype=torch.float64)
        self.output = nn.Linear(width, outputs, bias=False, dtype=torch.float64)
        nn.init.zeros_(self.output.weight)

    def forward(self, features: Tensor) -> Tensor:
        return self.output(torch.relu(self.hidden((features - self.centres) / self.spreads)))


class Controller(nn.Module):
    """A learned constant for each control, plus what a perceptron of `width` adds for the scene."""

    scales: Tensor

    def __init__(self, scales: Sequence[float], width: int) -> None:
        super().__init__()
        self.register_buffer("scales", torch.tensor(scales, dtype=torch.float64), persistent=False)
        self.constants = nn.Parameter(torch.zeros(len(CONTROLS), dtype=torch.float64))
        self.perceptron = Perceptron(SCENE_FEATURES, width, len(CONTROLS)) if width else None

    def forward(self, features: Tensor) -> Controls:
        """features: [scenes, features]."""
        values = self.constants.expand(len(features), -1)
        if self.perceptron is not None:
            values = values + self.perceptron(features)
        return Controls(*to_controls(with_clipped_gradient(values, self.training), self.scales).unbind(-1))


class ConstraintController(nn.Module):
    """The same for a scene with floors or a ceiling, with more controls and more features."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.constants = nn.Parameter(torch.zeros(len(CONSTRAINT_CONTROLS), dtype=torch.float64))
        self.perceptron = Perceptron(CONSTRAINT_FEATURES, width, len(CONSTRAINT_CONTROLS))

    def forward(self, features: Tensor) -> ConstraintControls:
        """features: [scenes, features]."""
        return constraint_controls(
            with_clipped_gradient(self.constants + self.perceptron(features), self.training)
        )


class Gate(nn.Module):
    """One perceptron, shared by all columns, that learns which streams to take power from."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.perceptron = Perceptron(GATE_FEATURES, width, 2)

    def forward(self, features: Tensor) -> tuple[Tensor, ...]:
        """Factors on the columns of the step and of the new W.

        features: [scenes, streams, features]. Returns two of [scenes, 1, streams].
        """
        values = with_clipped_gradient(self.perceptron(features), self.training)
        return as_one_node(_squash, _squash_gradient, (GATE_BOUND, None), values)[0].unsqueeze(1).unbind(-1)
