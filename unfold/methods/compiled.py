"""A method that runs in kernels: one for scenes with constraints and one for those without."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from unfold.files.weights import Weights
from unfold.kernels.arguments import Sizes
from unfold.kernels.launch import launch, width_for
from unfold.kernels.network import entries
from unfold.kernels.network.packing import pack_weights
from unfold.kernels.solvers import lbfgs
from unfold.model.request import Request
from unfold.scene.scene import Scene, is_constrained
from unfold.scene.solution import Solution


class Kernels(NamedTuple):
    general: Any
    shaped: Any = None
    """The same for one shape, if there is such a kernel."""
    extra: tuple[Any, ...] = ()
    """The arguments after the usual ones."""
    widths: Any = None
    """Built into `shaped`, beside the sizes."""


@dataclass(frozen=True)
class Compiled:
    """Called like any method's `solve_block`."""

    free: Kernels
    constrained: Kernels
    fills_lanes: bool
    sizes: Sizes | None = None
    """If given, the kernels are compiled for these alone."""

    def width(self, scenes: Scene) -> int:
        return width_for(scenes) if self.fills_lanes else 1

    def kernel(self, constrained: bool) -> tuple[Any, Any, tuple[Any, ...]]:
        """The kernel, what is built into it, and its further arguments."""
        general, shaped, extra, widths = self.constrained if constrained else self.free
        if shaped is None or self.sizes is None:
            return general, None, extra
        return shaped, (self.sizes, widths), extra

    def __call__(self, scenes: Scene, request: Request) -> Solution:
        if scenes.min_sinr is None and scenes.max_crlb is None:
            return self._run(False, scenes, request)
        constrained = is_constrained(scenes)
        if (count := np.count_nonzero(constrained)) in (0, len(scenes)):
            return self._run(bool(count), scenes, request)
        parts = [
            vars(
                self._run(kind, scenes[constrained == kind], _part_of(request, constrained == kind))
            ).values()
            for kind in (False, True)
        ]
        order = np.argsort(np.argsort(constrained, kind="stable"))
        return Solution(*(np.concatenate(pair)[order] for pair in zip(*parts, strict=True)))

    def _run(self, constrained: bool, scenes: Scene, request: Request) -> Solution:
        kernel, built_in, extra = self.kernel(constrained)
        return launch(kernel, self.width(scenes), scenes, request, *extra, built_in=built_in)


LBFGS = Compiled(Kernels(lbfgs.lbfgs_kernel, lbfgs.shaped_lbfgs_kernel), Kernels(lbfgs.lbfgs_kernel), False)


def compiled_network(weights: Weights) -> Compiled:
    free, constrained = pack_weights(weights, False), pack_weights(weights, True)
    return Compiled(
        Kernels(entries.network_kernel, entries.shaped_network_kernel, (free,), free.widths),
        Kernels(
            entries.constrained_network_kernel,
            entries.shaped_constrained_network_kernel,
            (constrained,),
            constrained.widths,
        ),
        True,
    )


def _part_of(request: Request, wanted: np.ndarray) -> Request:
    start, left_out = (
        None if given is None else given[wanted] for given in (request.start, request.left_out)
    )
    return replace(request, start=start, left_out=left_out)
