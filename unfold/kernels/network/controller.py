"""The small networks: the controller's numbers, and the gate's factors on the columns."""

from typing import NamedTuple

import numpy as np

from unfold.kernels.network.packing import UNITS, Packed
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import bounded, growth, larger
from unfold.kernels.simd.lanes import add_product
from unfold.kernels.simd.matrix import Matrix, part, view_at, zero
from unfold.kernels.simd.memory import Scratch, real_matrix
from unfold.model.constants import CONSTRAINT_CONTROLS, CONTROL_BOUND, GATE_BOUND

STEP_SIZE, STRUCTURE, DAMPING, MOMENTUM, ROTATION, RETENTION, RIDGE, FIRST_PULL, SECOND_PULL, CEILING_AIM = (
    range(len(CONSTRAINT_CONTROLS))
)
"""A layer without constraints has the first five."""
ON_STEP, ON_BEAMS = range(2)


class Perceptron(NamedTuple):
    """A row for each case: one for the controller, and one for each stream for the gate."""

    features: Matrix
    output: Matrix
    width: int


@routine
def new_perceptron(scratch: Scratch, cases: int, features: int, width: int, outputs: int) -> Perceptron:
    return Perceptron(real_matrix(scratch, cases, features), real_matrix(scratch, cases, outputs), width)


@routine
def _add_units(output: Matrix, features: Matrix, block: Matrix) -> None:
    """Eight hidden units, whose sums stay in registers and hide each other's latency."""
    none, bias = zero(features), features.columns
    a, b, c, d = none + block[bias, 0], none + block[bias, 1], none + block[bias, 2], none + block[bias, 3]
    e, f, g, h = none + block[bias, 4], none + block[bias, 5], none + block[bias, 6], none + block[bias, 7]
    for k in range(features.columns):
        value = features[k]
        a, b = add_product(a, value, block[k, 0]), add_product(b, value, block[k, 1])
        c, d = add_product(c, value, block[k, 2]), add_product(d, value, block[k, 3])
        e, f = add_product(e, value, block[k, 4]), add_product(f, value, block[k, 5])
        g, h = add_product(g, value, block[k, 6]), add_product(h, value, block[k, 7])
    a, b, c, d = larger(a, none), larger(b, none), larger(c, none), larger(d, none)
    e, f, g, h = larger(e, none), larger(f, none), larger(g, none), larger(h, none)
    for index in range(output.columns):
        row = bias + 1 + index
        first, second = (
            add_product(a * block[row, 0], e, block[row, 4]),
            add_product(b * block[row, 1], f, block[row, 5]),
        )
        third, fourth = (
            add_product(c * block[row, 2], g, block[row, 6]),
            add_product(d * block[row, 3], h, block[row, 7]),
        )
        output[index] += (first + third) + (second + fourth)


@routine
def respond(perceptron: Perceptron, weights: np.ndarray, layer: int) -> None:
    features, output, width = perceptron
    rows = features.columns + 1 + output.columns
    for case in range(output.rows):
        said = part(output, case, case + 1, 0, output.columns)
        for index in range(output.columns):
            said[index] = weights[layer, index]
        for first in range(0, width, UNITS):
            block = view_at(weights, layer, output.columns + first * rows, rows, UNITS)
            _add_units(said, part(features, case, case + 1, 0, features.columns), block)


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
