"""How a scene ended, and its metrics' way into the output."""

import math
from typing import NamedTuple

from unfold.kernels.arguments import Job, Output
from unfold.kernels.physics.constraints import is_constrained, meets_constraints
from unfold.kernels.physics.links import RATE
from unfold.kernels.physics.objective import Metrics, Point, is_identifiable, objective_size
from unfold.kernels.physics.power import Tangent, make_tangent, prepare_tangent
from unfold.kernels.physics.problem import Problem
from unfold.kernels.physics.structure import Structure, apply_structure, prepare_structure
from unfold.kernels.simd.algebra import inner
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Mask, Real, any_lane, sqrt, where
from unfold.kernels.simd.matrix import Matrix, zero
from unfold.kernels.simd.memory import Group, scatter
from unfold.model.constants import (
    FAR_CONSTRAINED_GAIN,
    FAR_GAIN,
    FAR_ROW_GAIN,
    FAR_STRONG_RESIDUAL,
    STRONG_USER,
)
from unfold.scene import limits
from unfold.scene.solution import Status

_OK, _NOT_CONVERGED, _UNIDENTIFIABLE, _INFEASIBLE = map(float, Status)
STRONGEST = (1 + 1e-9) * 10 ** (limits.SNR_DB / 10)


class Outcome(NamedTuple):
    metrics: Metrics
    iterations: Real
    far: Mask  # from stationary


@routine
def solver_outcome(metrics: Metrics, iterations: int) -> Outcome:
    """For a solver whose tolerance decides."""
    none = where(metrics.regular, 0.0, 0.0)
    return Outcome(metrics, none + iterations, none > 0.0)


@routine
def is_far_from_stationary(
    spare: Matrix,
    structure: Structure,
    tangent: Tangent,
    point: Point,
    problem: Problem,
    metrics: Metrics,
    unused: Real,
) -> Mask:
    """Whether the gain μ·(Re⟨r, P·r⟩ + unused) that the untrained step predicts is above its limit."""
    gain = where(
        is_constrained(problem), FAR_CONSTRAINED_GAIN, FAR_ROW_GAIN if problem.per_antenna else FAR_GAIN
    )
    limit = gain * objective_size(metrics, problem) / metrics.multiplier - unused
    far = 0.5 * metrics.residual_square > limit  # P is at most 1/λ, which spares most scenes the rest.
    if any_lane(far):
        one = zero(point.links) + 1.0
        prepare_structure(structure, problem, point, 2.0 * one, one / metrics.multiplier, one)
        apply_structure(spare, structure, problem, point.residual)
        if problem.per_antenna:
            prepare_tangent(tangent, structure, problem, point.beams)
            make_tangent(spare, tangent, structure, problem, point.beams)
        far &= inner(point.residual, spare) > limit
    for k in range(problem.users):
        strong = (problem.bounds[k] * problem.weights[k] > 0.0) & (
            problem.channel_products[k, k].real > STRONG_USER
        )
        far |= strong & (metrics.residual_square > FAR_STRONG_RESIDUAL**2)
    return far


@routine
def store_metrics(
    output: Output, outcome: Outcome, links: Matrix, problem: Problem, job: Job, group: Group
) -> None:
    """A channel that is NaN or too strong never ends OK, so a `Solver` need check no other scene."""
    metrics = outcome.metrics
    identifiable, residual = is_identifiable(metrics, problem), sqrt(metrics.residual_square)
    finished = ~(outcome.far | (residual > job.tolerance))
    admitted = zero(links) < 1.0
    for user in range(problem.users):
        scatter(output.rates, group, user, links[RATE, user])
        gain = problem.channel_products[user, user].real
        admitted &= (gain < STRONGEST) & ~((problem.bounds[user] > 0.0) & (gain > job.high_snr))
    scatter(output.sum_rate, group, 0, metrics.sum_rate)
    scatter(output.crlb, group, 0, where(metrics.regular, metrics.crlb, math.inf))
    scatter(output.objective, group, 0, where(identifiable, metrics.value, -math.inf))
    scatter(output.iterations, group, 0, outcome.iterations)
    scatter(output.residual, group, 0, residual)
    status = status_of(meets_constraints(links, metrics, problem), identifiable, finished & admitted)
    scatter(output.status, group, 0, status)


@routine
def status_of(feasible: Mask, identifiable: Mask, finished: Mask) -> Real:
    return where(
        feasible, where(identifiable, where(finished, _OK, _NOT_CONVERGED), _UNIDENTIFIABLE), _INFEASIBLE
    )
