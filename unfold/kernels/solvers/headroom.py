"""The headroom of each scene's floors."""

import numpy as np

from unfold.kernels.arguments import Batch, Job, Output
from unfold.kernels.launch import launch
from unfold.kernels.physics.balance import balance_users, new_balance
from unfold.kernels.physics.problem import load_problem, new_problem, sizes_of
from unfold.kernels.simd.memory import Scratch, group_at, scatter, taken
from unfold.model.request import Request
from unfold.scene import Scene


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
    return launch(headroom_kernel, 1, scenes, Request(0)).objective
