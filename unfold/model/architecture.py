"""The built-in layer's options, and the weights that they imply. The kernel reads these without torch."""

from dataclasses import dataclass, fields
from typing import Any

from unfold.errors import InputError, positive_number, whole_number
from unfold.model.constants import CONTROLS, GATE_FEATURES, SCENE_FEATURES

BUILT_IN_LAYER = "unfold.nn.StructureLayer"
_WIDEST = 1024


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
    gated_layers: int = 12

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
        for index in range(layers):
            prefix = f"layers.{index}"
            shapes[f"{prefix}.controller.constants"] = (len(CONTROLS),)
            if self.controller_width:
                sizes = len(SCENE_FEATURES), self.controller_width, len(CONTROLS)
                shapes |= _perceptron_shapes(f"{prefix}.controller.perceptron", *sizes)
            if self.is_gated(index):
                sizes = len(GATE_FEATURES), self.gate_width, 2
                shapes |= _perceptron_shapes(f"{prefix}.gate.perceptron", *sizes)
        return shapes


def _perceptron_shapes(prefix: str, inputs: int, width: int, outputs: int) -> dict[str, tuple[int, ...]]:
    return {
        f"{prefix}.hidden.weight": (width, inputs),
        f"{prefix}.hidden.bias": (width,),
        f"{prefix}.output.weight": (outputs, width),
    }
