"""The convex sensing costs in CVXPY, each as a function of some linear forms of the covariance Rx."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from unfold.methods.baselines.cones import inverse_trace, unpack
from unfold.methods.baselines.covariances import whitened_forms
from unfold.model.beam_costs import PatternCost, WorstGainCost
from unfold.model.fisher import invert_fisher, isotropic_fisher
from unfold.model.reduced import scene_matrices, variance_weights
from unfold.model.sensing_cost import LinearCost, cost_of
from unfold.scene.scene import Scene


class Objective(NamedTuple):
    """cost = unit·function(Re tr(forms_i·Rx)), for Rx at unit power. The solver sees numbers near 1."""

    forms: np.ndarray  # [any, dimensions, dimensions]
    function: Callable[[Any], tuple[Any, list[Any]]]  # gives an expression, and the constraints that it needs
    unit: float


def objective_of(scene: Scene, basis: np.ndarray) -> Objective | None:
    """Of a batch of one, in a basis [antennas, dimensions]. None if no beamformer has a finite CRLB."""
    cost, power = cost_of(scene), scene.power[0]
    if isinstance(cost, LinearCost):
        vectors = basis.conj().T @ cost.vectors[0]
        form = (vectors * cost.values[0]) @ vectors.conj().T
        size = np.linalg.norm(form) or 1.0
        return Objective(form[None] / size, lambda gain: (-cp.sum(gain), []), power * size)
    if isinstance(cost, WorstGainCost):
        steering = basis.conj().T @ cost.steering[0]
        return Objective(_outer(steering, steering), lambda gains: (-cp.min(gains), []), power)
    if isinstance(cost, PatternCost):
        forms = basis.conj().T @ _pattern_forms(cost) @ basis
        return Objective(forms, lambda errors: (cp.sum_squares(errors), []), power**2)
    return _crlb_objective(scene, basis)


def _pattern_forms(cost: PatternCost) -> np.ndarray:
    """The pattern's errors, then the real and imaginary parts of the targets' cross-correlations."""
    desired, steering, factor = cost.desired[0], cost.steering[0], cost.grid.factor
    errors = (factor - np.outer(desired, desired @ factor))[:, cost.grid.lag_of_pair]
    first, second = np.triu_indices(steering.shape[1] if cost.cross_factor else 0, 1)
    cross = np.sqrt(cost.cross_factor) * _outer(steering[:, first], steering[:, second])
    return np.concatenate([unpack(errors.reshape(-1, len(steering), len(steering))), cross, 1j * cross])


def _crlb_objective(scene: Scene, basis: np.ndarray) -> Objective | None:
    matrices, weights = scene_matrices(scene), variance_weights(scene)[0]
    fisher = isotropic_fisher(matrices) / basis.shape[1]
    # Without a weight on any variance every beamformer is optimal, and there is nothing to solve either.
    if not (weights.any() and invert_fisher(fisher, scene.reflection).regular[0]):
        return None
    whitener, forms = whitened_forms(matrices, fisher[0])
    cost, turn = (whitener * np.sqrt(weights))[:, weights > 0], basis.conj().T @ matrices.basis[0]
    size = float(np.linalg.norm(cost))
    return Objective(
        turn @ forms @ turn.conj().T, lambda entries: inverse_trace(entries, cost / size), size**2
    )


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """l_i·r_iᴴ for each column i: [columns, rows, rows]."""
    return np.einsum("mi,ni->imn", left, right.conj())
