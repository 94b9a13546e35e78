"""The network's kernels: with or without constraints, and for any shape or for one."""

from unfold.kernels.arguments import BUILT_IN, Batch, Job, Output
from unfold.kernels.network.constrained_network import run_constrained_network
from unfold.kernels.network.network import run_network
from unfold.kernels.network.packing import Packed
from unfold.kernels.physics.problem import sizes_of
from unfold.kernels.simd.memory import Scratch


def network_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output, weights: Packed) -> int:
    return run_network(scratch, sizes_of(batch, job, output), weights.widths, batch, job, output, weights)


def constrained_network_kernel(
    scratch: Scratch, batch: Batch, job: Job, output: Output, weights: Packed
) -> int:
    sizes = sizes_of(batch, job, output)
    return run_constrained_network(scratch, sizes, weights.widths, batch, job, output, weights)


def shaped_network_kernel(scratch: Scratch, batch: Batch, job: Job, output: Output, weights: Packed) -> int:
    return run_network(scratch, BUILT_IN[0], BUILT_IN[1], batch, job, output, weights)


def shaped_constrained_network_kernel(
    scratch: Scratch, batch: Batch, job: Job, output: Output, weights: Packed
) -> int:
    return run_constrained_network(scratch, BUILT_IN[0], BUILT_IN[1], batch, job, output, weights)
