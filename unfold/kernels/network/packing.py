"""A weights file as the few dense arrays that the network's kernels read."""

from typing import NamedTuple

import numpy as np

from unfold.files.weights import Weights
from unfold.model.architecture import LayerOptions
from unfold.model.constants import (
    CONSTRAINT_CONTROLS,
    CONSTRAINT_FEATURES,
    CONTROL_BOUND,
    GATE_FEATURES,
    SCENE_FEATURES,
)


class Widths(NamedTuple):
    """Of the perceptrons. A kernel for one shape has them built in."""

    controller: int
    gate: int
    choice: int


class Packed(NamedTuple):
    """For scenes with constraints, or for those without.

    A perceptron's first matrix takes raw features and then a 1. Its second takes the hidden values and then
    a 1, for the constants. Each array has a row for each layer that has this part.
    """

    start: tuple[float, float]  # the regulariser, and the sensing columns' norm
    scales: tuple[float, ...]  # of the controls
    widths: Widths
    row_corrections: int
    controller: np.ndarray
    gate: np.ndarray
    choice: np.ndarray


def pack_weights(weights: Weights, constrained: bool) -> Packed:
    options, layers = LayerOptions.checked(weights.options), range(weights.layers)
    tensors = {name: tensor.astype(float) for name, tensor in weights.tensors.items()}
    start = tensors["start.constants"]
    regulariser, sensing_norm = (1 + start / np.hypot(1, start / CONTROL_BOUND) / 32) ** 32
    if constrained:
        name, features, scales = "constraint_controller", CONSTRAINT_FEATURES, [*CONSTRAINT_CONTROLS.values()]
        widths = Widths(options.constraint_width, 0, 0)
    else:
        name, features, scales = "controller", SCENE_FEATURES, options.scales
        widths = Widths(options.controller_width, options.gate_width, options.choice_width)
    controllers = [f"layers.{index}.{name}" for index in layers]
    gates = [f"layers.{index}.gate" for index in layers if widths.gate and options.is_gated(index)]
    return Packed(
        (float(regulariser), float(sensing_norm)),
        tuple(scales),
        widths,
        options.row_corrections,
        _pack_perceptrons(tensors, controllers, features, widths.controller, len(scales)),
        _pack_perceptrons(tensors, gates, GATE_FEATURES, widths.gate, 2),
        _pack_perceptrons(tensors, ["choice"] * (widths.choice > 0), GATE_FEATURES, widths.choice, 2),
    )


def _pack_perceptrons(
    tensors: dict[str, np.ndarray],
    names: list[str],
    features: dict[str, tuple[float, float]],
    width: int,
    outputs: int,
) -> np.ndarray:
    """A row for each perceptron: its matrix [features + 1, width], then its matrix [width + 1, outputs].

    The features' centres and spreads go into the first.
    """
    centres, spreads = np.array(list(features.values())).T
    hidden, output = (
        np.zeros((len(names), len(features) + 1, width)),
        np.zeros((len(names), width + 1, outputs)),
    )
    for index, name in enumerate(names):
        output[index, -1] = tensors.get(f"{name}.constants", 0)
        if width:
            slopes = tensors[f"{name}.perceptron.hidden.weight"] / spreads
            hidden[index] = np.vstack(
                [slopes.T, tensors[f"{name}.perceptron.hidden.bias"] - slopes @ centres]
            )
            output[index, :-1] = tensors[f"{name}.perceptron.output.weight"].T
    return np.hstack([part.reshape(len(names), part.shape[1] * part.shape[2]) for part in (hidden, output)])
