"""From one scene straight to the machine code, past the blocks and masks that a batch needs."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from unfold.kernels.arguments import Job, Output
from unfold.kernels.launch import batch_of, call, job_of, machine_code, new_output
from unfold.kernels.solvers.measure import measure_kernel
from unfold.methods.compiled import Compiled
from unfold.model.options import Options
from unfold.model.power import at_full_power, without_absent_users
from unfold.scene.scene import Scene, is_constrained, with_unchecked
from unfold.scene.solution import Solution, Status

DirectCall = Callable[[Scene, np.ndarray | None, np.ndarray | None], Solution | None]
"""Takes the scene, channels in place of its own, and a checked start. It gives what `solve` would, or None
where that takes more than the kernel: a refinement, a warning or an error."""

_START = Job._fields.index("start")


def direct_call(compiled: Compiled, own_scene: Scene, options: Options, high_snr: float) -> DirectCall:
    """For scenes that differ from `own_scene` in the fields that a `Solver` may replace.

    A scene with floors and an SNR above `high_snr` is left to the caller.
    """
    kernel, built_in, extra = compiled.kernel(constrained := bool(is_constrained(own_scene).any()))
    own_batch = batch_of(own_scene)
    job, measuring = job_of(options, high_snr=high_snr), job_of(options, reduce=False)
    streams = own_scene.users + options.sensing_streams
    empty_output = functools.partial(new_output, 1, own_scene.antennas, own_scene.users, streams)
    solver = machine_code(kernel, 1, built_in, own_batch, job, empty_output(), *extra)
    measurer = machine_code(measure_kernel, 1, None, own_batch, measuring, empty_output())

    def from_start(batch: tuple[Any, ...], start: np.ndarray) -> tuple[np.ndarray, ...]:
        """The start itself where it is better, as in the pipeline."""
        found, given = Output(*empty_output()), Output(*empty_output())
        call(solver, 1, batch, (*job[:_START], start, *job[_START + 1 :]), tuple(found), *extra)
        call(measurer, 1, batch, (*measuring[:_START], start, *measuring[_START + 1 :]), tuple(given))
        if found.status[0] or given.status[0] == Status.INFEASIBLE or given.objective <= found.objective:
            return found
        return given._replace(beamformer=start, iterations=found.iterations)

    def solve_directly(scene: Scene, channels: Any, start: np.ndarray | None) -> Solution | None:
        batch = own_batch
        if scene is not own_scene:
            new_floors = scene._values.get("min_sinr") is not own_scene._values.get("min_sinr")
            if new_floors and is_constrained(scene)[0] != constrained:
                return None
            batch = batch_of(scene)
        if channels is not None:
            batch = channels[None], *batch[1:]
        if start is None:
            call(solver, 1, batch, job, output := empty_output(), *extra)
        else:
            if options.skip_absent and scene.min_sinr is not None and not scene.min_sinr.all():
                start = without_absent_users(with_unchecked(scene, channels=batch[0]), start)
            output = from_start(batch, at_full_power(scene, start, options.per_antenna))
        rates, sum_rate, crlb, objective, beamformer, iterations, residual, status = output
        if status := status[0]:
            return None
        return Solution(
            rates[0], sum_rate[0], crlb[0], objective[0], beamformer[0], iterations[0], residual[0], status
        )

    return solve_directly
