"""The trained network as a method: compiled for the built-in layer, through PyTorch for any other."""

import functools
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from unfold.errors import InputError
from unfold.files.output import FilePath
from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.kernels.solvers.measure import measure
from unfold.methods.compiled import compiled_network
from unfold.model.architecture import BUILT_IN_LAYER, LayerOptions
from unfold.model.request import Request
from unfold.scene import Scene
from unfold.scene.solution import Solution

_SHIPPED = str(SHIPPED_WEIGHTS)


class LoadedNetwork(NamedTuple):
    solve_block: Callable[[Scene, Request], Solution]
    layers: int
    chooses: bool


def load_network(checkpoint: FilePath | None, layer: Any) -> LoadedNetwork:
    """A file is read once, and again whenever it has changed."""
    if layer is not None and not isinstance(layer, str | type):
        raise InputError(f"layer: found {layer!r}, expected a layer's class or its dotted name")
    if checkpoint is None:
        return _load(_SHIPPED, layer, None)
    if not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint: found a {type(checkpoint).__name__}, expected a weights file's path")
    try:
        state = os.stat(checkpoint)  # noqa: PTH116  A Path would cost a tenth of a single scene's solve.
    except (OSError, ValueError) as error:
        raise InputError(f"checkpoint: {checkpoint} cannot be read ({error})") from None
    return _load(os.fspath(checkpoint), layer, (state.st_dev, state.st_ino, state.st_size, state.st_ctime_ns))


@functools.lru_cache(maxsize=16)
def _load(path: str, layer: Any, version: object) -> LoadedNetwork:
    weights = read_weights(path)
    if weights.layer != BUILT_IN_LAYER or layer is not None:
        from unfold.nn import Network

        module = Network.load(path, layer)
        if module.layer_name != BUILT_IN_LAYER:
            print(f"unfold: {module.layer_name} runs through PyTorch, the slower path", file=sys.stderr)
            solve_block = functools.partial(_solve_with_torch, module)
            return LoadedNetwork(solve_block, weights.layers, module.choice is not None)
    chooses = LayerOptions.checked(weights.options).choice_width > 0
    return LoadedNetwork(compiled_network(weights), weights.layers, chooses)


def _solve_with_torch(module: Any, scenes: Scene, request: Request) -> Solution:
    import torch

    from unfold.nn import make_problem

    if request.early_stop:
        raise InputError(f"early_stop: only the built-in layer can honour it, but found {module.layer_name}")
    limit = "per_antenna" if request.per_antenna else "total"
    problem = make_problem(scenes, sensing_streams=request.sensing_streams, power_limit=limit)
    start = None if request.start is None else problem.to_beams(torch.tensor(request.start))
    left_out = None if request.left_out is None else torch.tensor(request.left_out)
    with torch.no_grad():
        trajectory = module(problem, start, left_out=left_out, depth=request.max_iterations)
    if not trajectory.points[-1].beams.isfinite().all():
        message = f"{module.layer_name} gave NaN in some scenes; they get the best point before that"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    solution = measure(scenes, problem.to_beamformer(trajectory.beams).numpy(), request)
    solution.iterations += len(trajectory.step_sizes)
    return solution
