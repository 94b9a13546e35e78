"""The rows of a comparison: methods, and networks under the user's labels."""

import functools
import inspect
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.output import FilePath
from unfold.files.resources import NAMED_WEIGHTS, SHIPPED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.methods.options import prepare
from unfold.methods.pipeline import needs_stations, solve_batch
from unfold.methods.solving import conclude, solve
from unfold.methods.table import METHODS, Method
from unfold.methods.unfolded import _solve_with_torch
from unfold.model.architecture import BUILT_IN_LAYER
from unfold.model.options import Options, Runner, is_general
from unfold.scene.scene import Scene, with_unchecked
from unfold.scene.solution import Solution
from unfold.studies.names import distinct_names
from unfold.studies.scoring import feasible_objective

PYTORCH, COMPILED = "PyTorch", "compiled"
_RUNS_IN = dict.fromkeys(["fp_sgda", "mrt", "zf", "rzf"], "NumPy") | {"sdr": "CVXPY", "wmmse_sdr": "CVXPY"}
_DEFAULTS = {name: entry.default for name, entry in inspect.signature(solve).parameters.items()}
_LONGEST_LABEL = 80
_BLOCK = 256
_NEVER_MET = 1e-300


@dataclass(frozen=True)
class Contender:
    method: str
    keywords: dict[str, Any] = field(default_factory=dict)
    """Those of `solve`."""
    runs_in: str = COMPILED

    @functools.cached_property
    def _module(self) -> Any:
        from unfold.nn import Network

        return Network.load(self.keywords["checkpoint"], self.keywords["layer"])

    def _prepared(self, scenes: Scene, **keywords: Any) -> tuple[Method, Runner, Options]:
        method, runner, options = prepare(scenes, self.method, _DEFAULTS | self.keywords | keywords)
        if self.runs_in == PYTORCH:
            run = functools.partial(_solve_with_torch, self._module)
            runner = runner._replace(run=run, general=runner.general and runner.general._replace(run=run))
        return method, runner, options

    def solve(self, scenes: Scene, **keywords: Any) -> Solution:
        """`unfold.solve` for a batch, but in PyTorch also for the built-in layer, if that is asked for."""
        if self.runs_in != PYTORCH:
            return solve(scenes, self.method, **self.keywords, **keywords)
        method, runner, options = self._prepared(scenes, **keywords)
        return conclude(scenes, solve_batch(scenes, method, runner, options), options)

    def _parts(self, scenes: Scene) -> Iterator[tuple[np.ndarray, Scene, Runner, Options]]:
        """Blocks of the scenes with their indices, each with the layers that `solve` would give it."""
        _, runner, options = self._prepared(scenes)
        moved = needs_stations(scenes, runner, options)
        moved = np.zeros(len(scenes), bool) if moved is None else moved
        one_station = with_unchecked(scenes, stations=np.zeros(scenes.antennas, np.int64))
        for whole, index in ((scenes, np.flatnonzero(~moved)), (one_station, np.flatnonzero(moved))):
            for first in range(0, len(index), _BLOCK):
                block = whole[places := index[first : first + _BLOCK]]
                yield places, block, (is_general(block) and runner.general) or runner, options

    def layers(self, scenes: Scene) -> int:
        """The most that a scene goes through, and 0 if this is no network."""
        if self.method != "unfolded":
            return 0
        return max(runner.layers or 0 for _, _, runner, _ in self._parts(scenes))

    def objective_after(self, scenes: Scene, depth: int) -> np.ndarray:
        """After so many layers or iterations, with no solver behind them; −∞ where a constraint is missed."""
        objective = np.empty(len(scenes))
        for places, block, runner, options in self._parts(scenes):
            every_step = replace(options, max_iterations=depth, tolerance=options.tolerance and _NEVER_MET)
            objective[places] = feasible_objective(block, runner.run(block, every_step))
        return objective


def contenders(
    methods: Iterable[str], checkpoint: FilePath | None, checkpoints: Any, layer: Any, pytorch: bool
) -> dict[str, Contender]:
    """The labelled networks and then the methods, from the arguments of `compare`."""
    checkpoints = {} if checkpoints is None else checkpoints
    if not isinstance(checkpoints, Mapping):
        raise InputError(f"checkpoints: found a {type(checkpoints).__name__}, expected {{label: path}}")
    methods = methods if isinstance(methods, str) or not isinstance(methods, Iterable) else list(methods)
    names = [] if checkpoints and methods == [] else distinct_names("methods", methods, METHODS)
    paths = {_checked_label(label, names): path for label, path in checkpoints.items()}
    if "unfolded" in names:
        paths["unfolded"] = checkpoint
    unused = {"checkpoint": checkpoint is not None and "unfolded" not in names}
    unused |= {"layer": layer is not None and not paths, "pytorch": pytorch and not paths}
    if option := next(filter(unused.get, unused), None):
        raise InputError(f"{option}: is for the method unfolded, which is not among {', '.join(names)}")
    networks = _networks(paths, layer, pytorch)
    others = {name: Contender(name, runs_in=_RUNS_IN.get(name, COMPILED)) for name in names}
    return {name: (others | networks)[name] for name in [*checkpoints, *names]}


def _checked_label(label: Any, methods: list[str]) -> str:
    if not (
        isinstance(label, str) and label.strip() and label.isprintable() and len(label) <= _LONGEST_LABEL
    ):
        raise InputError(
            f"checkpoints: found the label {label!r}, expected a line of 1 to {_LONGEST_LABEL} characters"
        )
    if label in METHODS and (label != "unfolded" or label in methods):
        raise InputError(f"checkpoints: found the label {label}, which names a method, expected another")
    return label


def _networks(paths: dict[str, Any], layer: Any, pytorch: bool) -> dict[str, Contender]:
    """Each file gets the layer that is given for its label, or else the one that has its class's name."""
    by_label = layer if isinstance(layer, Mapping) else {}
    if unknown := [label for label in by_label if label not in paths]:
        raise InputError(f"layer: found the label {unknown[0]!r}, expected one of {', '.join(paths)}")
    given = (
        [] if layer is None or layer is by_label else layer if isinstance(layer, list | tuple) else [layer]
    )
    networks = {}
    for label, source in paths.items():
        weights = read_weights(path := _path(source))
        kind = by_label.get(label) or _fitting_layer(given, weights.layer, len(paths))
        runs_in = PYTORCH if pytorch or weights.layer != BUILT_IN_LAYER else COMPILED
        networks[label] = Contender("unfolded", {"checkpoint": path, "layer": kind}, runs_in)
    if idle := [kind for kind in given if all(one.keywords["layer"] != kind for one in networks.values())]:
        raise InputError(f"layer: found {_dotted_name(idle[0])}, with which no checkpoint was trained")
    return networks


def _path(source: Any) -> FilePath:
    """A file, or else the name of shipped weights."""
    if source is None:
        return SHIPPED_WEIGHTS
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"checkpoint: found a {type(source).__name__}, expected a weights file's path")
    is_name = isinstance(source, str) and source in NAMED_WEIGHTS and not os.path.isfile(source)  # noqa: PTH113
    return NAMED_WEIGHTS[str(source)] if is_name else source


def _dotted_name(kind: Any) -> str:
    return f"{kind.__module__}.{kind.__qualname__}" if isinstance(kind, type) else str(kind).replace(":", ".")


def _fitting_layer(given: list[Any] | tuple[Any, ...], trained_with: str, networks: int) -> Any:
    if len(given) == networks == 1:  # `solve` says what does not fit.
        return given[0]
    exact = [kind for kind in given if _dotted_name(kind) == trained_with]
    alike = [kind for kind in given if _dotted_name(kind).split(".")[-1] == trained_with.split(".")[-1]]
    if not exact and len(alike) > 1:
        raise InputError(f"layer: found several classes like {trained_with}, expected one for each label")
    return next(iter(exact or alike), None)


@contextmanager
def on_one_thread(entered: Iterable[Contender]) -> Iterator[None]:
    """PyTorch's threads would add the time that they wait for each other to a network's CPU time."""
    if all(contender.runs_in != PYTORCH for contender in entered):
        yield
        return
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
