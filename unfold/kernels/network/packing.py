"""A weights file as the few dense arrays that the network kernel reads."""

from typing import NamedTuple

import numpy as np

from unfold.files.weights import Weights
from unfold.model.architecture import LayerOptions
from unfold.model.constants import CONTROL_BOUND, CONTROLS, GATE_FEATURES, SCENE_FEATURES


class Packed(NamedTuple):
    """A perceptron's first matrix takes raw features and then a 1, and its second the hidden values."""

    start: tuple[float, float]  # the regulariser, and the sensing columns' norm
    scales: tuple[float, ...]  # of the controls
    constants: np.ndarray  # [layers, controls]
    controller_hidden: np.ndarray  # [layers, features + 1, width]
    controller_output: np.ndarray  # [layers, width, controls]
    gate_hidden: np.ndarray  # [gated layers, features + 1, width]
    gate_output: np.ndarray  # [gated layers, width, 2]


def pack_weights(weights: Weights) -> Packed:
    options, layers = LayerOptions.checked(weights.options), range(weights.layers)
    tensors = {name: tensor.astype(float) for name, tensor in weights.tensors.items()}
    start = tensors["start.constants"]
    regulariser, sensing_norm = (1 + start / np.hypot(1, start / CONTROL_BOUND) / 32) ** 32
    controllers = [f"layers.{index}.controller" for index in layers]
    gates = [f"layers.{index}.gate" for index in layers if options.is_gated(index)]
    return Packed(
        (float(regulariser), float(sensing_norm)),
        tuple(options.scales),
        np.array([tensors[f"{name}.constants"] for name in controllers]),
        *_pack_perceptrons(tensors, controllers, SCENE_FEATURES, options.controller_width, len(CONTROLS)),
        *_pack_perceptrons(tensors, gates, GATE_FEATURES, options.gate_width, 2),
    )


def _pack_perceptrons(
    tensors: dict[str, np.ndarray],
    names: list[str],
    features: dict[str, tuple[float, float]],
    width: int,
    outputs: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The features' centres and spreads go into the first matrix."""
    centres, spreads = np.array(list(features.values())).T
    hidden, output = np.zeros((len(names), len(features) + 1, width)), np.zeros((len(names), width, outputs))
    for index, name in enumerate(names if width else []):
        slopes = tensors[f"{name}.perceptron.hidden.weight"] / spreads
        hidden[index] = np.vstack([slopes.T, tensors[f"{name}.perceptron.hidden.bias"] - slopes @ centres])
        output[index] = tensors[f"{name}.perceptron.output.weight"].T
    return hidden, output
