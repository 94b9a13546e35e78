"""The metrics and the gradient of a given beamformer."""

import numpy as np

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.launch import launch, width_for
from unfold.kernels.physics.objective import evaluate, new_point, store_metrics
from unfold.kernels.physics.problem import load_beams, load_problem, new_problem
from unfold.kernels.simd.memory import Scratch, group_at, scatter, taken
from unfold.model.request import Request
from unfold.scene import Scene
from unfold.scene.solution import Solution


def measure_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output) -> int:
    """Leaves μ·(r + W) in place of the beamformer; under the total power limit that is g."""
    problem, stage = new_problem(scratch, batch, job, output)
    point = new_point(scratch, problem)
    if taken(scratch) <= len(scratch):
        for first in range(0, len(batch.power), len(group_at(scratch, 0, 1))):
            group = group_at(scratch, first, len(batch.power))
            load_problem(problem, stage, batch, job, group)
            load_beams(point.beams, stage, batch, job, group)
            metrics = evaluate(point, problem)
            store_metrics(output, metrics, 0, point.links, problem, job, group)
            for i in range(point.beams.rows):
                for j in range(problem.streams):
                    gradient = metrics.multiplier * (point.residual[i, j] + point.beams[i, j])
                    scatter(output.beamformer, group, i * problem.streams + j, gradient)
    return taken(scratch)


def gradients(
    scenes: Scene, beamformer: np.ndarray, tolerance: float | None = None, per_antenna: bool = False
) -> tuple[Solution, np.ndarray]:
    """The metrics of `beamformer` [B, Nt, streams] in √watts, and g at W = beamformer/√Pt."""
    beamformer = np.ascontiguousarray(beamformer, complex)
    if beamformer.shape[:-1] != (len(scenes), scenes.antennas) or beamformer.shape[-1] < scenes.users:
        raise ValueError(f"a beamformer of shape {beamformer.shape} does not fit {scenes}")
    request = Request(
        beamformer.shape[-1] - scenes.users, tolerance, per_antenna=per_antenna, start=beamformer
    )
    solution = launch(measure_kernel, width_for(scenes), scenes, request, reduce=False)
    gradient, solution.beamformer = solution.beamformer, beamformer
    return solution, gradient


def measure(scenes: Scene, beamformer: np.ndarray, request: Request) -> Solution:
    """`beamformer` as a solution of no iterations, with the status that `request` gives it."""
    return gradients(scenes, beamformer, request.tolerance, request.per_antenna)[0]
