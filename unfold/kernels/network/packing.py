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
    GENERAL_CONTROLS,
    GENERAL_FEATURES,
    SCENE_FEATURES,
)

UNITS = 8
"""Hidden units that a kernel computes at a time."""


class Widths(NamedTuple):
    """Of the perceptrons. A kernel for one shape has them built in."""

    controller: int
    gate: int
    choice: int


class Packed(NamedTuple):
    """For scenes with constraints, or for those without. An array has a row for each layer with that part."""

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
    """A row for each perceptron: its constants, and then a block for every eight hidden units.

    A block's rows are the slopes by each raw feature, the biases, and the weights in each output.
    """
    centres, spreads = np.array(list(features.values())).T
    rows, blocks = len(features) + 1 + outputs, -(-width // UNITS)
    packed = np.zeros((len(names), outputs + blocks * rows * UNITS))
    for index, name in enumerate(names):
        packed[index, :outputs] = tensors.get(f"{name}.constants", 0)
        if width:
            slopes = tensors[f"{name}.perceptron.hidden.weight"] / spreads
            biases = tensors[f"{name}.perceptron.hidden.bias"] - slopes @ centres
            units = np.vstack([slopes.T, biases, tensors[f"{name}.perceptron.output.weight"]])
            units = np.pad(units, ((0, 0), (0, -width % UNITS)))
            packed[index, outputs:] = units.reshape(rows, blocks, UNITS).swapaxes(0, 1).ravel()
    return packed


def pack_general(weights: Weights | None, layers: int) -> Packed:
    """The general layers' controllers. Without weights they are untrained."""
    width = LayerOptions.checked(weights.options).general_width if weights else 0
    tensors = {name: tensor.astype(float) for name, tensor in weights.tensors.items()} if weights else {}
    names, scales, none = (
        [f"general.{index}" for index in range(layers)],
        (*GENERAL_CONTROLS.values(),),
        np.zeros((0, 2)),
    )
    controllers = _pack_perceptrons(tensors, names, GENERAL_FEATURES, width, len(scales))
    return Packed((1.0, 1.0), scales, Widths(width, 0, 0), 0, controllers, none, none)
