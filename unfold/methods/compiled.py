"""What runs in kernels, and which kernel a scene goes to."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.files.weights import Weights
from unfold.kernels.arguments import Sizes
from unfold.kernels.launch import LIKELY_NEXT, launch, width_for
from unfold.kernels.network import entries
from unfold.kernels.network.packing import pack_weights
from unfold.kernels.solvers import lbfgs
from unfold.kernels.solvers.measure import find_headroom, gradients, headroom_kernel, measure_kernel
from unfold.methods import general
from unfold.methods.results import joined
from unfold.model.options import Options, is_general
from unfold.scene.scene import Scene, is_constrained, require_scenes
from unfold.scene.solution import Solution


class Kernels(NamedTuple):
    any_shape: Any
    shaped: Any = None
    """The same for one shape, if there is such a kernel."""
    extra: tuple[Any, ...] = ()
    """The arguments after the usual ones."""
    widths: Any = None
    """Built into `shaped`, beside the sizes."""


@dataclass(frozen=True)
class Compiled:
    """Called like any method's `run`."""

    free: Kernels
    constrained: Kernels
    fills_lanes: bool
    sizes: Sizes | None = None
    """If given, the kernels are compiled for these alone."""

    def width(self, scenes: Scene) -> int:
        return width_for(scenes) if self.fills_lanes else 1

    def kernel(self, constrained: bool) -> tuple[Any, Any, tuple[Any, ...]]:
        """The kernel, what is built into it, and its further arguments."""
        any_shape, shaped, extra, widths = self.constrained if constrained else self.free
        if shaped is None or self.sizes is None:
            return any_shape, None, extra
        return shaped, (self.sizes, widths), extra

    def __call__(self, scenes: Scene, options: Options) -> Solution:
        if scenes.min_sinr is None and scenes.max_crlb is None:
            return self._run(False, scenes, options)
        constrained = is_constrained(scenes)
        if (count := np.count_nonzero(constrained)) in (0, len(scenes)):
            return self._run(bool(count), scenes, options)
        return joined(
            constrained,
            self._run(True, scenes[constrained], options.of_scenes(constrained)),
            self._run(False, scenes[~constrained], options.of_scenes(~constrained)),
        )

    def _run(self, constrained: bool, scenes: Scene, options: Options) -> Solution:
        kernel, built_in, extra = self.kernel(constrained)
        return launch(kernel, self.width(scenes), scenes, options, *extra, built_in=built_in)


SPHERE_LBFGS = Compiled(
    Kernels(lbfgs.lbfgs_kernel, lbfgs.shaped_lbfgs_kernel), Kernels(lbfgs.lbfgs_kernel), False
)


def run_lbfgs(scenes: Scene, options: Options) -> Solution:
    return general.run_lbfgs(scenes, options) if is_general(scenes) else SPHERE_LBFGS(scenes, options)


LIKELY_NEXT[entries.constrained_network_kernel] = [(lbfgs.lbfgs_kernel, 1), (headroom_kernel, 1)]
LIKELY_NEXT[entries.shaped_constrained_network_kernel] = [(lbfgs.lbfgs_kernel, 1), (measure_kernel, None)]
LIKELY_NEXT[entries.shaped_network_kernel] = [(measure_kernel, None)]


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


def measure(scenes: Scene, beamformer: np.ndarray, options: Options) -> Solution:
    """`beamformer` as a solution of no iterations, with the status that `options` gives it."""
    if is_general(scenes):
        return general.measure(scenes, beamformer, options)[0]
    return gradients(scenes, beamformer, options.tolerance, options.per_antenna, options.check_stationarity)[
        0
    ]


def sinr_headroom(scenes: Scene) -> np.ndarray:
    """The largest factor t for which SINR_k ≥ t·γ_k can hold for every user at once, within the power limits.

    The floors γ can be met if it is at least 1. With `min_sinr=1` it is the best SINR that all users can
    have together. Returns [B] ratios, or one for a single scene; ∞ without floors. A ceiling is left out.

    >>> from unfold import draw_scenes
    >>> scenes = draw_scenes(3, seed=0, min_sinr="10dB")
    >>> (sinr_headroom(scenes) >= 1).tolist()
    [True, True, True]
    """
    require_scenes(scenes)
    if scenes.max_outage is not None:
        raise InputError(
            "max_outage: sinr_headroom cannot honour it, since that problem is not convex; "
            "remove it with replace(max_outage=None)"
        )
    headroom = general.find_headroom(scenes) if is_general(scenes) else find_headroom(scenes)
    return headroom[0] if scenes.is_single else headroom
