"""The metrics and the gradient of a given beamformer, and the headroom of the floors."""

import numpy as np

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.launch import launch, width_for
from unfold.kernels.physics.constraints import is_constrained
from unfold.kernels.physics.links import balance_users, new_balance
from unfold.kernels.physics.multipliers import fit_multipliers, new_multipliers
from unfold.kernels.physics.objective import evaluate, new_point
from unfold.kernels.physics.power import new_tangent
from unfold.kernels.physics.problem import load_beams, load_problem, new_beams, new_problem, sizes_of
from unfold.kernels.physics.status import Outcome, is_far_from_stationary, store_metrics
from unfold.kernels.physics.structure import new_structure
from unfold.kernels.simd.lanes import any_lane
from unfold.kernels.simd.matrix import zero
from unfold.kernels.simd.memory import Scratch, group_at, scatter, taken
from unfold.model.options import Options
from unfold.scene import Scene
from unfold.scene.solution import Solution


def measure_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output) -> int:
    """Leaves μ·(r + W) in place of the beamformer; under the total power limit that is g."""
    problem, stage = new_problem(scratch, sizes_of(batch, job, output))
    point, spare = new_point(scratch, problem), new_beams(scratch, problem)
    structure, tangent = new_structure(scratch, problem), new_tangent(scratch, problem)
    multipliers = new_multipliers(scratch, problem)
    if taken(scratch) <= len(scratch):
        for first in range(0, len(batch.power), len(group_at(scratch, 0, 1))):
            group = group_at(scratch, first, len(batch.power))
            load_problem(problem, stage, batch, group)
            load_beams(point.beams, stage, batch, job, group)
            metrics = evaluate(point, problem)
            for i in range(point.beams.rows):
                for j in range(problem.streams):
                    gradient = metrics.multiplier * (point.residual[i, j] + point.beams[i, j])
                    scatter(output.beamformer, group, i * problem.streams + j, gradient)
            unused = none = zero(point.links)
            if any_lane(is_constrained(problem)):
                metrics, unused = fit_multipliers(multipliers, structure, point, problem, metrics)
            far = (
                is_far_from_stationary(spare, structure, tangent, point, problem, metrics, unused)
                if job.check_stationarity
                else none > 0.0
            )
            store_metrics(output, Outcome(metrics, none, far), point.links, problem, job, group)
    return taken(scratch)


def gradients(
    scenes: Scene,
    beamformer: np.ndarray,
    tolerance: float | None = None,
    per_antenna: bool = False,
    check_stationarity: bool = False,
) -> tuple[Solution, np.ndarray]:
    """The metrics of `beamformer` [B, Nt, streams] in √watts, and g at W = beamformer/√Pt."""
    beamformer = np.ascontiguousarray(beamformer, complex)
    if beamformer.shape[:-1] != (len(scenes), scenes.antennas) or beamformer.shape[-1] < scenes.users:
        raise ValueError(f"a beamformer of shape {beamformer.shape} does not fit {scenes}")
    options = Options(
        beamformer.shape[-1] - scenes.users,
        tolerance,
        per_antenna=per_antenna,
        start=beamformer,
        check_stationarity=check_stationarity,
    )
    solution = launch(measure_kernel, width_for(scenes), scenes, options, reduce=False)
    gradient, solution.beamformer = solution.beamformer, beamformer
    return solution, gradient


def headroom_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output) -> int:
    """Leaves the headroom in place of the objective."""
    problem, stage = new_problem(scratch, sizes_of(batch, job, output))
    balance = new_balance(scratch, problem)
    if taken(scratch) <= len(scratch):
        for first in range(len(batch.power)):
            group = group_at(scratch, first, len(batch.power))
            load_problem(problem, stage, batch, group)
            balance_users(balance, problem)
            scatter(output.objective, group, 0, balance.headroom[0])
    return taken(scratch)


def find_headroom(scenes: Scene) -> np.ndarray:
    """Returns [scenes]."""
    return launch(headroom_kernel, 1, scenes, Options(0)).objective
