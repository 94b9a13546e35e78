"""Algorithm 1, W ← Π(g + λW), with λ raised whenever the objective would fall."""

from typing import NamedTuple

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.driver import PLAIN_START, driver_for
from unfold.kernels.launch import launch
from unfold.kernels.physics.links import PRICE
from unfold.kernels.physics.objective import Metrics, Point, evaluate, exceeds, is_identifiable, new_point
from unfold.kernels.physics.power import project
from unfold.kernels.physics.problem import Problem, new_problem, sizes_of
from unfold.kernels.physics.status import Outcome, solver_outcome
from unfold.kernels.simd.algebra import add_scaled, copy, fill, inner, multiply, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import Real, any_lane, sqrt
from unfold.kernels.simd.matrix import Matrix, adjoint, part
from unfold.kernels.simd.memory import Scratch, complex_matrix
from unfold.model.constants import TINY
from unfold.model.options import Options
from unfold.scene import Scene
from unfold.scene.solution import Solution

_FIRST_POWER_STEPS = 30
_RETRIES = 40


class Probe(NamedTuple):
    """For the power iteration. Its vector carries over, since the matrix changes little per iteration."""

    vector: Matrix
    projections: Matrix
    coefficients: Matrix


@routine
def _seed_probe(probe: Probe, point: Point, problem: Problem) -> None:
    """Begin from the sum of N's columns, each turned by what it sees of W, so that no phase matters."""
    fill(probe.coefficients, 1.0)
    for k in range(problem.users):
        probe.coefficients[k] = point.projections[k, k]
    multiply(probe.vector, problem.columns, probe.coefficients)
    project(probe.vector, False)


@routine
def _power_step(probe: Probe, point: Point, problem: Problem, multiplier: Real) -> Real:
    """A better estimate of the largest absolute eigenvalue of (δs·Q − δc·HΣ2Hᴴ)/μ."""
    users, count = problem.users, probe.projections.rows
    multiply(probe.projections, adjoint(problem.columns), probe.vector)
    for k in range(users):
        probe.coefficients[k] = probe.projections[k] * (-problem.weights[k] * point.links[PRICE, k])
    multiply(
        part(probe.coefficients, users, count, 0, 1),
        point.fisher.quadratic,
        part(probe.projections, users, count, 0, 1),
    )
    scale(part(probe.coefficients, users, count, 0, 1), problem.weights[users])
    scale(probe.coefficients, 1.0 / multiplier)
    multiply(probe.vector, problem.columns, probe.coefficients)
    length = sqrt(inner(probe.vector, probe.vector))
    scale(probe.vector, 1.0 / (length + TINY))
    return length


@routine
def _iterate(
    work: tuple[Point, Probe], point: Point, metrics: Metrics, problem: Problem, job: Job
) -> Outcome:
    """Run from `point` until the tolerance, the cap, or no λ gives a rise; `point` is then the result."""
    result, (trial, probe) = point, work
    _seed_probe(probe, point, problem)
    for _ in range(_FIRST_POWER_STEPS):
        _power_step(probe, point, problem, metrics.multiplier)
    iterations, risen = 0, True
    while (
        risen and iterations < job.max_iterations and any_lane(sqrt(metrics.residual_square) > job.tolerance)
    ):
        step_size = 1.0 + _power_step(probe, point, problem, metrics.multiplier)
        for _ in range(_RETRIES):
            add_scaled(trial.beams, point.beams, 1.0 / step_size, point.residual)
            project(trial.beams, problem.per_antenna)
            tried = evaluate(trial, problem)
            risen = any_lane(
                exceeds(
                    tried.value,
                    is_identifiable(tried, problem),
                    metrics.value,
                    is_identifiable(metrics, problem),
                )
            )
            if risen:
                point, trial, metrics = trial, point, tried
                iterations += 1
                break
            step_size *= 2.0
    copy(result.beams, point.beams)
    copy(result.links, point.links)
    return solver_outcome(metrics, iterations)


_drive = driver_for(_iterate)


def sca_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output) -> int:
    problem, stage = new_problem(scratch, sizes_of(batch, job, output))
    probe = Probe(
        complex_matrix(scratch, problem.columns.rows, 1),
        complex_matrix(scratch, problem.columns.columns, 1),
        complex_matrix(scratch, problem.columns.columns, 1),
    )
    return _drive(
        (new_point(scratch, problem), probe), PLAIN_START, scratch, problem, stage, batch, job, output
    )


def solve_reduced(scenes: Scene, options: Options) -> Solution:
    """One lane only, since every scene needs its own number of iterations."""
    return launch(sca_kernel, 1, scenes, options)


def solve_full(scenes: Scene, options: Options) -> Solution:
    return launch(sca_kernel, 1, scenes, options, reduce=False)
