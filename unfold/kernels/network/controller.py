"""The small networks: the controller's numbers, and the gate's factors on the columns."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.network.packing import Packed
from unfold.kernels.simd.algebra import multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import bounded, growth
from unfold.kernels.simd.lanes import where
from unfold.kernels.simd.matrix import Matrix, part, view_at
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import CONSTRAINT_CONTROLS, CONTROL_BOUND, GATE_BOUND

STEP_SIZE, STRUCTURE, RELIEF, MOMENTUM, ROTATION, RETENTION, RIDGE, FIRST_PULL, SECOND_PULL, CEILING_AIM = (
    range(len(CONSTRAINT_CONTROLS))
)
"""A layer without constraints has the first five."""
ON_STEP, ON_BEAMS = range(2)


class Perceptron(NamedTuple):
    """A row for each case: one for the controller, and one for each stream for the gate."""

    features: Matrix
    hidden: Matrix
    output: Matrix


@routine
def new_perceptron(scratch: Scratch, cases: int, features: int, width: int, outputs: int) -> Perceptron:
    return Perceptron(
        real_matrix(scratch, cases, features + 1),
        real_matrix(scratch, cases, width + 1),
        real_matrix(scratch, cases, outputs),
    )


@routine
def respond(perceptron: Perceptron, weights: np.ndarray, layer: int) -> None:
    features, hidden, output = perceptron
    width = hidden.columns - 1
    for case in range(hidden.rows):
        features[case, features.columns - 1] = hidden[case, width] = 1.0
    multiply(
        part(hidden, 0, hidden.rows, 0, width), features, view_at(weights, layer, 0, features.columns, width)
    )
    for case in range(hidden.rows):
        for index in range(width):
            hidden[case, index] = where(hidden[case, index] > 0.0, hidden[case, index], 0.0)
    multiply(output, hidden, view_at(weights, layer, features.columns * width, width + 1, output.columns))


@routine
def choose_controls(controller: Perceptron, weights: Packed, layer: int) -> None:
    """From the features to the controls, which are left in `controller.output`."""
    respond(controller, weights.controller, layer)
    for index in range(controller.output.columns):
        value = bounded(controller.output[index], CONTROL_BOUND)
        controller.output[index] = weights.scales[index] * (value if index == MOMENTUM else growth(value))


@routine
def choose_gates(gate: Perceptron, weights: Packed, layer: int) -> None:
    """From the features to each stream's two factors, which are left in `gate.output`."""
    respond(gate, weights.gate, layer)
    for index in range(gate.output.rows * gate.output.columns):
        gate.output[index] = growth(bounded(gate.output[index], GATE_BOUND))


@routine
def apply_gates(matrix: Matrix, gate: Perceptron, which: int) -> None:
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            matrix[i, j] *= gate.output[j, which]
