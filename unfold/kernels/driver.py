"""The loop that every solving kernel shares: load a group of scenes, start, iterate, store."""

from typing import Any

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.physics.objective import Metrics, evaluate, new_point
from unfold.kernels.physics.problem import Problem, Stage, load_problem, store_beams
from unfold.kernels.physics.start import fill_start, load_left_out, new_start
from unfold.kernels.physics.status import store_metrics
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.memory import Scratch, group_at, taken

PLAIN_START = (1.0, 1.0)
"""The regulariser and the sensing columns' norm, where nothing is learned."""


@routine
def _serve_all(work: Any, left_out: Any, point: Any, metrics: Metrics, problem: Problem, job: Job) -> bool:
    return False


def driver_for(iterate: Any, choose: Any = _serve_all) -> Any:
    """`iterate(work, point, metrics, problem, job)` moves `point` from the start, and gives the Outcome.

    Before that, `choose(work, left_out, point, metrics, problem, job)` sees the start, and says whether it
    has left users out. The driver returns what a kernel must. Numba could not cache a kernel that
    passed these two as arguments.
    """

    @routine
    def drive(
        work: Any,
        start_settings: tuple[float, float],
        scratch: Scratch,
        problem: Problem,
        stage: Stage,
        batch: Batch,
        job: Job,
        output: Output,
    ) -> int:
        start, point = new_start(scratch, problem), new_point(scratch, problem)
        if taken(scratch) <= len(scratch):
            for first in range(0, len(batch.power), len(group_at(scratch, 0, 1))):
                group = group_at(scratch, first, len(batch.power))
                load_problem(problem, stage, batch, group)
                load_left_out(start, problem, job, group)
                for chosen in range(2):
                    fill_start(
                        point.beams,
                        start,
                        problem,
                        stage,
                        batch,
                        job,
                        group,
                        *start_settings,
                        job.skip_absent,
                    )
                    metrics = evaluate(point, problem)
                    if chosen or not choose(work, start.left_out, point, metrics, problem, job):
                        break
                outcome = iterate(work, point, metrics, problem, job)
                store_metrics(output, outcome, point.links, problem, job, group)
                store_beams(output, point.beams, stage, batch, group)
        return taken(scratch)

    return drive
