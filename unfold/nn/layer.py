"""One SCA iteration as a layer."""

from typing import Any

import torch
from torch import Tensor, nn

from unfold.model.architecture import FIRST_FORMAT, LayerOptions
from unfold.nn.constraints import is_constrained
from unfold.nn.controller import ConstraintController, Controller, Gate, untrained_controls
from unfold.nn.elementary import per_scene
from unfold.nn.features import column_features, constraint_features, scene_features
from unfold.nn.general.network import general_move
from unfold.nn.moves import Move, constrained_step, either, find_rotation, move_to, rotated
from unfold.nn.power import take_step
from unfold.nn.problem import Point, Problem, prepared
from unfold.nn.structure import apply_structure, prepare_structure


def is_first_format(state: dict[str, Any], prefix: str) -> bool:
    """Whether `state` holds at `prefix` a built-in layer as weights format 1 had it."""
    return (
        f"{prefix}controller.constants" in state and f"{prefix}constraint_controller.constants" not in state
    )


class StructureLayer(nn.Module):
    """W ← Π(W + D + m·(last step))·U, with D = P·r the structure's step and U a rotation of the streams.

    Under floors or a ceiling the step is bent to keep them, and their multipliers are one more state.
    With deviations, stations or another metric it takes the general layer's step, untrained, since those
    controllers belong to the network.

    `index` is the layer's place in the network, and `options` are those of `LayerOptions`. In training
    mode the features are detached, which is faster and steadier. In eval mode the gradients are exact.

    >>> from unfold.nn import Network
    >>> len(Network(8, StructureLayer, gate_width=0).layers)
    8
    """

    def __init__(self, index: int, **options: Any) -> None:
        super().__init__()
        self.options = LayerOptions.checked(options)
        self._first_format = index, FIRST_FORMAT | options
        self.controller = Controller(self.options.scales, self.options.controller_width)
        self.gate = Gate(self.options.gate_width) if self.options.is_gated(index) else None
        width = self.options.constraint_width
        self.constraint_controller = ConstraintController(width) if width else None

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any
    ) -> None:
        """Take the form of weights format 1 when loading its tensors, also inside a user's layer."""
        if self.constraint_controller is not None and is_first_format(state_dict, prefix):
            index, options = self._first_format
            self.options, self.constraint_controller = LayerOptions.checked(options), None
            if self.gate is None and self.options.is_gated(index):
                with torch.random.fork_rng(devices=[]):
                    self.gate = (
                        Gate(self.options.gate_width).to(self.controller.constants).train(self.training)
                    )
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)

    def forward(self, problem: Problem, point: Point, last: Move) -> Move:
        if problem.general is not None:
            return general_move(prepared(problem), point, last, None, self.training)
        with self._feature_gradients():
            features = scene_features(problem, point, last)
        if problem.bounds is None:
            return self._free_move(problem, point, last, features)
        move, constrained = (
            self._constrained_move(problem, point, last, features),
            is_constrained(problem.bounds),
        )
        return (
            move
            if constrained.all()
            else either(constrained, move, self._free_move(problem, point, last, features))
        )

    def _feature_gradients(self) -> torch.set_grad_enabled:
        return torch.set_grad_enabled(torch.is_grad_enabled() and not self.training)

    def _free_move(self, problem: Problem, point: Point, last: Move, features: Tensor) -> Move:
        controls = self.controller(features)
        structure = prepare_structure(
            problem, point, controls.step_size, controls.structure, controls.damping
        )
        step = apply_structure(problem, structure, point.residual)
        on_beams = None
        if self.gate is not None:
            with self._feature_gradients():
                features = column_features(problem, point, structure, features)
            on_step, on_beams = self.gate(features)
            step = step * on_step
        step = step + per_scene(controls.momentum) * last.step
        beams = take_step(problem, structure, point.beams, step, on_beams, self.options.row_corrections)
        move = move_to(problem, point, beams, controls.step_size)
        if not self.options.rotation:
            return move
        return rotated(
            move, find_rotation(problem, move.beams, prepared(problem).priorities, controls.rotation)
        )

    def _constrained_move(self, problem: Problem, point: Point, last: Move, features: Tensor) -> Move:
        if self.constraint_controller is None:
            controls = untrained_controls(features)
        else:
            with self._feature_gradients():
                features = constraint_features(problem, point, features)
            controls = self.constraint_controller(features)
        structure = prepare_structure(
            problem, point, controls.step_size, controls.structure, controls.damping
        )
        step = apply_structure(problem, structure, point.residual) + per_scene(controls.momentum) * last.step
        return constrained_step(problem, point, structure, step, controls)
