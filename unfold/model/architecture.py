"""The built-in layer's options, and the weights that they imply. The kernel reads these without torch."""

from dataclasses import dataclass, fields
from typing import Any

from unfold.errors import InputError, positive_number, whole_number
from unfold.model.constants import (
    CONSTRAINT_CONTROLS,
    CONSTRAINT_FEATURES,
    CONTROLS,
    GATE_FEATURES,
    GENERAL_CONTROLS,
    GENERAL_FEATURES,
    SCENE_FEATURES,
)

BUILT_IN_LAYER = "unfold.nn.StructureLayer"
_WIDEST = 1024
SECOND_FORMAT = {"general_layers": 0, "general_width": 0, "high_snr_db": 0, "skip_absent": 0}
"""The defaults under which a layer computes what it did in weights format 2,"""
FIRST_FORMAT = SECOND_FORMAT | {
    "gated_layers": 12,
    "choice_width": 0,
    "constraint_width": 0,
    "row_corrections": 0,
}
"""and in format 1."""


@dataclass(frozen=True)
class LayerOptions:
    """The first five scale the learned controls λ, a, b, m and η. Zero switches a part off."""

    step_size: float = 2.0
    structure: float = 1.0
    relief: float = 1.0
    momentum: float = 1.0
    rotation: float = 1.0
    controller_width: int = 24
    gate_width: int = 16
    gated_layers: int = 6
    choice_width: int = 24
    """Of the perceptron behind the network's choice of whom to serve."""
    constraint_width: int = 24
    """Of the controller under floors or a ceiling. With 0 its controls stay as they are before training."""
    row_corrections: int = 2
    """Of a step under the per-antenna limit."""
    general_layers: int = 0
    """How many layers serve scenes with deviations, stations or another metric. 0 is `layers`."""
    general_width: int = 16
    """Of their controllers. With 0 their controls stay as they are before training."""
    high_snr_db: int = 0
    """Those layers also take a scene with floors in which a user's SNR is above this. 0 is never."""
    skip_absent: int = 1
    """1 if a user with neither a channel nor a floor gets a zero column, and 0 for a sensing column."""

    @classmethod
    def checked(cls, options: dict[str, Any]) -> "LayerOptions":
        names = [field.name for field in fields(cls)]
        for name, value in options.items():
            if name not in names:
                raise InputError(f"layer option {name}: no such option, expected {', '.join(names)}")
            if name not in CONTROLS:
                whole_number(f"layer option {name}", value, 0, _WIDEST)
            elif name == "step_size" or value != 0:
                positive_number(f"layer option {name}", value)
        return cls(**options)

    @property
    def scales(self) -> list[float]:
        return [float(getattr(self, name)) for name in CONTROLS]

    def is_gated(self, index: int) -> bool:
        return self.gate_width > 0 and index < self.gated_layers

    def shapes(self, layers: int) -> dict[str, tuple[int, ...]]:
        """Every tensor of a network of this many layers."""
        shapes: dict[str, tuple[int, ...]] = {"start.constants": (2,)}
        if self.choice_width:
            shapes["choice.constants"] = (2,)
            shapes |= _perceptron_shapes("choice.perceptron", len(GATE_FEATURES), self.choice_width, 2)
        for index in range(layers):
            prefix = f"layers.{index}"
            shapes[f"{prefix}.controller.constants"] = (len(CONTROLS),)
            if self.controller_width:
                sizes = len(SCENE_FEATURES), self.controller_width, len(CONTROLS)
                shapes |= _perceptron_shapes(f"{prefix}.controller.perceptron", *sizes)
            if self.constraint_width:
                shapes[f"{prefix}.constraint_controller.constants"] = (len(CONSTRAINT_CONTROLS),)
                sizes = len(CONSTRAINT_FEATURES), self.constraint_width, len(CONSTRAINT_CONTROLS)
                shapes |= _perceptron_shapes(f"{prefix}.constraint_controller.perceptron", *sizes)
            if self.is_gated(index):
                sizes = len(GATE_FEATURES), self.gate_width, 2
                shapes |= _perceptron_shapes(f"{prefix}.gate.perceptron", *sizes)
        for index in range((self.general_layers or layers) if self.general_width else 0):
            shapes[f"general.{index}.constants"] = (len(GENERAL_CONTROLS),)
            sizes = len(GENERAL_FEATURES), self.general_width, len(GENERAL_CONTROLS)
            shapes |= _perceptron_shapes(f"general.{index}.perceptron", *sizes)
        return shapes


def _perceptron_shapes(prefix: str, inputs: int, width: int, outputs: int) -> dict[str, tuple[int, ...]]:
    return {
        f"{prefix}.hidden.weight": (width, inputs),
        f"{prefix}.hidden.bias": (width,),
        f"{prefix}.output.weight": (outputs, width),
    }
