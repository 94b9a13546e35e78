"""The built-in network in its kernels: one for scenes with constraints, and one for those without."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from unfold.files.weights import Weights
from unfold.kernels.arguments import Sizes
from unfold.kernels.launch import launch, width_for
from unfold.kernels.network import entries
from unfold.kernels.network.packing import Packed, pack_weights
from unfold.model.request import Request
from unfold.scene.scene import Scene, is_constrained
from unfold.scene.solution import Solution

_KERNELS = {
    (False, False): entries.network_kernel,
    (True, False): entries.constrained_network_kernel,
    (False, True): entries.shaped_network_kernel,
    (True, True): entries.shaped_constrained_network_kernel,
}


class CompiledNetwork(NamedTuple):
    """Called like any method's `solve_block`."""

    free: Packed
    constrained: Packed
    sizes: Sizes | None = None
    """If given, the kernels are compiled for these alone."""

    def kernel(self, constrained: bool) -> tuple[Any, Packed, Any]:
        """The kernel, its weights, and what is built into it."""
        weights, shaped = self.constrained if constrained else self.free, self.sizes is not None
        return _KERNELS[constrained, shaped], weights, (self.sizes, weights.widths) if shaped else None

    def __call__(self, scenes: Scene, request: Request) -> Solution:
        width = width_for(scenes)
        if scenes.min_sinr is None and scenes.max_crlb is None:
            return self._run(False, width, scenes, request)
        constrained = is_constrained(scenes)
        if (count := np.count_nonzero(constrained)) in (0, len(scenes)):
            return self._run(count > 0, width, scenes, request)
        parts = [
            self._run(kind, width, scenes[constrained == kind], _part_of(request, constrained == kind))
            for kind in (False, True)
        ]
        order = np.argsort(np.argsort(constrained, kind="stable"))
        return Solution(
            *(
                np.concatenate(pair)[order]
                for pair in zip(*(vars(part).values() for part in parts), strict=True)
            )
        )

    def _run(self, constrained: bool, width: int, scenes: Scene, request: Request) -> Solution:
        kernel, weights, built_in = self.kernel(constrained)
        return launch(kernel, width, scenes, request, weights, built_in=built_in)


def compiled_network(weights: Weights) -> CompiledNetwork:
    return CompiledNetwork(pack_weights(weights, False), pack_weights(weights, True))


def _part_of(request: Request, wanted: np.ndarray) -> Request:
    start, left_out = (
        None if values is None else values[wanted] for values in (request.start, request.left_out)
    )
    return replace(request, start=start, left_out=left_out)
