"""The small networks: the controller's five numbers, and the gate's factors on the columns."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.network.packing import Packed
from unfold.kernels.simd.algebra import multiply
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import bounded, growth
from unfold.kernels.simd.lanes import where
from unfold.kernels.simd.matrix import Matrix, slab
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import CONTROL_BOUND, CONTROLS, GATE_BOUND

STEP_SIZE, STRUCTURE, RELIEF, MOMENTUM, ROTATION = range(len(CONTROLS))
ON_STEP, ON_BEAMS = range(2)


class Perceptron(NamedTuple):
    """A row for each case: one for the controller, and one for each stream for the gate."""

    features: Matrix
    hidden: Matrix
    output: Matrix


@routine
def new_perceptron(scratch: Scratch, cases: int, hidden: np.ndarray, output: np.ndarray) -> Perceptron:
    return Perceptron(
        real_matrix(scratch, cases, hidden.shape[1]),
        real_matrix(scratch, cases, hidden.shape[2]),
        real_matrix(scratch, cases, output.shape[2]),
    )


@routine
def _respond(perceptron: Perceptron, first: Matrix, second: Matrix) -> None:
    hidden = perceptron.hidden
    multiply(hidden, perceptron.features, first)
    for index in range(hidden.rows * hidden.columns):
        hidden[index] = where(hidden[index] > 0.0, hidden[index], 0.0)
    multiply(perceptron.output, hidden, second)


@routine
def choose_controls(controller: Perceptron, weights: Packed, layer: int) -> None:
    """From the features to the controls, which are left in `controller.output`."""
    _respond(controller, slab(weights.controller_hidden, layer), slab(weights.controller_output, layer))
    for index in range(controller.output.columns):
        value = bounded(controller.output[index] + weights.constants[layer, index], CONTROL_BOUND)
        controller.output[index] = weights.scales[index] * (value if index == MOMENTUM else growth(value))


@routine
def choose_gates(gate: Perceptron, weights: Packed, layer: int) -> None:
    """From the features to each stream's two factors, which are left in `gate.output`."""
    _respond(gate, slab(weights.gate_hidden, layer), slab(weights.gate_output, layer))
    for index in range(gate.output.rows * gate.output.columns):
        gate.output[index] = growth(bounded(gate.output[index], GATE_BOUND))


@routine
def apply_gates(matrix: Matrix, gate: Perceptron, which: int) -> None:
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            matrix[i, j] *= gate.output[j, which]
