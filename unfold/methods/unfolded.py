"""The trained network as a method: compiled for the built-in layer, through PyTorch for any other."""

import copy
import functools
import math
import os
import sys
import warnings
from typing import Any

from unfold.errors import InputError
from unfold.files.output import FilePath
from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.kernels.network.packing import Packed, pack_general
from unfold.methods.compiled import compiled_network, measure
from unfold.methods.general import run_layers
from unfold.model.architecture import BUILT_IN_LAYER, LayerOptions
from unfold.model.options import Options, Runner
from unfold.model.sensing_cost import FunctionCost, cost_of
from unfold.scene import Scene
from unfold.scene.solution import Solution

_SHIPPED = str(SHIPPED_WEIGHTS)


def load_network(*_: Any, checkpoint: FilePath | None = None, layer: Any = None) -> Runner:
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
def _load(path: str, layer: Any, version: object) -> Runner:
    weights = read_weights(path)
    if weights.layer != BUILT_IN_LAYER or layer is not None:
        from unfold.nn import Network

        module = Network.load(path, layer)
        if module.layer_name != BUILT_IN_LAYER:
            print(f"unfold: {module.layer_name} runs through PyTorch, the slower path", file=sys.stderr)
            run = functools.partial(_solve_with_torch, module)
            return Runner(run, weights.layers, module.choice is not None, metric=weights.metric)
    options = LayerOptions.checked(weights.options)
    depth = options.general_layers or weights.layers
    run = functools.partial(
        _run_general, pack_general(weights, depth), pack_general(None, depth), weights.metric
    )
    return Runner(
        compiled_network(weights),
        weights.layers,
        options.choice_width > 0,
        Runner(run, depth),
        10 ** (options.high_snr_db / 10) if options.high_snr_db else math.inf,
        bool(options.skip_absent),
        weights.metric,
    )


def _run_general(
    trained: Packed, untrained: Packed, metric: str | None, scenes: Scene, options: Options
) -> Solution:
    return run_layers(scenes, options, untrained if _is_foreign(scenes, metric) else trained)


def _is_foreign(scenes: Scene, metric: str | None) -> bool:
    """Controllers that have never seen a metric's curvature do worse with it than untrained ones."""
    return isinstance(cost := cost_of(scenes), FunctionCost) and cost.name != metric


def _solve_with_torch(module: Any, scenes: Scene, options: Options) -> Solution:
    import torch

    from unfold.nn import make_problem

    if options.early_stop:
        raise InputError(f"early_stop: only the built-in layer can honour it, but found {module.layer_name}")
    limit = "per_antenna" if options.per_antenna else "total"
    problem = make_problem(scenes, sensing_streams=options.sensing_streams, power_limit=limit)
    if module.general is not None and _is_foreign(scenes, module.metric):
        module = copy.deepcopy(module)
        module.general = None
    start = None if options.start is None else problem.to_beams(torch.tensor(options.start))
    left_out = None if options.left_out is None else torch.tensor(options.left_out)
    with torch.no_grad():
        trajectory = module(problem, start, left_out=left_out, depth=options.max_iterations)
    if not trajectory.points[-1].beams.isfinite().all():
        message = f"{module.layer_name} gave NaN in some scenes; they get the best point before that"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    solution = measure(scenes, problem.to_beamformer(trajectory.beams).numpy(), options)
    solution.iterations += len(trajectory.step_sizes)
    return solution
