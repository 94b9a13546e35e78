"""One SCA iteration as a layer."""

from typing import Any

import torch
from torch import nn

from unfold.model.architecture import LayerOptions
from unfold.nn.controller import Controller, Gate
from unfold.nn.features import column_features, scene_features
from unfold.nn.moves import Move, move_to
from unfold.nn.objective import Point
from unfold.nn.problem import Problem
from unfold.nn.steps import apply_structure, make_tangent, prepare_structure, stream_rotation


class StructureLayer(nn.Module):
    """W ← Π(W + D + m·(last step))·U, with D the structure's step and U a rotation of the streams.

    `index` is the layer's place in the network, and `options` are those of `LayerOptions`. In training
    mode the features are detached, which is faster and steadier. In eval mode the gradients are exact.
    """

    def __init__(self, index: int, **options: Any) -> None:
        super().__init__()
        self.options = LayerOptions.checked(options)
        self.controller = Controller(self.options.scales, self.options.controller_width)
        self.gate = Gate(self.options.gate_width) if self.options.is_gated(index) else None

    def forward(self, problem: Problem, point: Point, last: Move) -> Move:
        through_features = torch.is_grad_enabled() and not self.training
        with torch.set_grad_enabled(through_features):
            features = scene_features(problem, point, last)
        controls = self.controller(features)
        structure = prepare_structure(problem, point, controls.step_size, controls.structure, controls.relief)
        step = apply_structure(problem, structure, point.residual)
        on_beams = None
        if self.gate is not None:
            with torch.set_grad_enabled(through_features):
                features = column_features(problem, point, structure, features)
            on_step, on_beams = self.gate(features)
            step = step * on_step
        step = step + controls.momentum[:, None, None] * last.step
        beams = point.beams + make_tangent(problem, structure, point.beams, step)
        move = move_to(problem, point, beams if on_beams is None else beams * on_beams, controls.step_size)
        if not self.options.rotation:
            return move
        rotation = stream_rotation(problem, move.beams, controls.rotation)
        return move._replace(beams=move.beams @ rotation, step=move.step @ rotation)
