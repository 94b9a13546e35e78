"""A start and a stack of layers, and their way into and out of a weights file."""

import copy
import dataclasses
import inspect
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from unfold.errors import InputError, whole_number
from unfold.files.naming import find_named
from unfold.files.output import FilePath
from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import Weights, read_weights, write_weights
from unfold.model.architecture import BUILT_IN_LAYER, SECOND_FORMAT, LayerOptions
from unfold.nn.choice import Choice, can_choose, leave_out
from unfold.nn.constraints import first_multipliers, fit_multipliers, restore
from unfold.nn.general import restoration
from unfold.nn.general.metric import smoothed
from unfold.nn.general.network import GeneralController, general_move, has_converged, held_still
from unfold.nn.layer import StructureLayer, is_first_format
from unfold.nn.moves import keep_constraints, no_move
from unfold.nn.objective import evaluate
from unfold.nn.power import project
from unfold.nn.problem import Point, Prepared, Problem, parts_of, repeated, with_basis
from unfold.nn.start import Start
from unfold.scene import limits

_RESTORED_AT_ONCE = 256
"""Points. Larger batches fall out of the processor's cache."""


class Trajectory(NamedTuple):
    """All that a run of the network went through.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0))
    >>> trajectory = Network(3)(problem)
    >>> len(trajectory.points), len(trajectory.step_sizes)
    (4, 3)
    """

    beams: Tensor  # the best point's: [scenes, dimensions, streams]
    objective: Tensor  # the best point's: [scenes]
    points: list[Point]  # the start, then the point after each layer; under floors, its restored copy
    step_sizes: list[Tensor | None]  # each layer's λ


class Network(nn.Module):
    """`layers` layers of the class `layer`, each made as `layer(index=i, **options)`, in float64.

    No weight depends on the numbers of users, targets or antennas. Under floors, every point
    of the trajectory meets them, whatever the layers do, and so it does the stations' limits.

    With the built-in layer, problems with deviations, stations or another metric go through layers of
    their own, whose controllers are `general`. `metric` is the name that `save` records of the metric that
    they were trained for. `solve` uses them for a metric written in PyTorch only if it has that name.

    >>> import unfold
    >>> problem = unfold.nn.make_problem(unfold.draw_scenes(8, seed=0, min_sinr=10))
    >>> problem.to_beamformer(Network.load()(problem).beams).shape
    torch.Size([8, 16, 4])
    """

    def __init__(
        self, layers: int = 12, layer: type[nn.Module] | str = StructureLayer, **options: Any
    ) -> None:
        super().__init__()
        count = whole_number("layers", layers, 1, limits.LAYERS)
        kind = layer_class(layer)
        built_in = kind is StructureLayer
        self.layer_name = BUILT_IN_LAYER if built_in else f"{kind.__module__}.{kind.__qualname__}"
        self._options = options
        try:
            inspect.signature(kind.__init__).bind(None, index=0, **options)
        except TypeError as error:
            raise InputError(f"layer: {self.layer_name}(index, **options) fails: {error}") from None
        self.start = Start()
        self.layers = nn.ModuleList(kind(index=index, **options) for index in range(count))
        width = LayerOptions.checked(options).choice_width if built_in else 0
        self.choice = Choice(width) if width else None
        self.general: nn.ModuleList | None = None
        if built_in and (checked := LayerOptions.checked(options)).general_width:
            # They begin alike, so that training can share a gradient among neighbours.
            first, depth = GeneralController(checked.general_width), checked.general_layers or count
            self.general = nn.ModuleList(copy.deepcopy(first) for _ in range(depth))
        self.metric: str | None = None
        self._older_format: dict[str, Any] = {}
        self.double()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from before weights format 3 keeps the meaning that it had."""
        older = {"general": None, "metric": None, "_older_format": SECOND_FORMAT}
        super().__setstate__(state if "_older_format" in state else older | state)

    @property
    def options(self) -> dict[str, Any]:
        """The layers'. Those of the built-in one are given in full, so that no later default changes them."""
        first = self.layers[0]
        if type(first) is not StructureLayer:
            return self._options
        return dataclasses.asdict(first.options) | self._older_format

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any
    ) -> None:
        if (
            is_first_format(state_dict, f"{prefix}layers.0.")
            and f"{prefix}choice.constants" not in state_dict
        ):
            self.choice = None
        has_layers = f"{prefix}layers.0.controller.constants" in state_dict
        if self.general is not None and has_layers and f"{prefix}general.0.constants" not in state_dict:
            self.general, self._older_format = None, SECOND_FORMAT
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)

    def forward(
        self,
        problem: Problem,
        start: Tensor | None = None,
        *,
        left_out: Tensor | None = None,
        depth: int | None = None,
        restored: bool = True,
    ) -> Trajectory:
        """Run the layers, or the first `depth` of them, and keep each scene's best point.

        start: beams for a warm start. left_out: [scenes, users], n for the n-th user left out of the start.
        Either takes the place of the network's own choice of users.
        restored: False leaves the points as the layers made them, though they may then miss a floor.
        """
        whole = Prepared._make(problem)
        if whole.general is not None and self.layer_name == BUILT_IN_LAYER:
            return self._run_general(whole, start, left_out, depth, restored)
        problem = smoothed(whole)
        point = self._first_point(problem, start, left_out)
        move, points, step_sizes = no_move(point), [point], []
        for layer in list(self.layers)[:depth]:
            move = layer(problem, point, move)
            # No layer may win by breaking the power limit. A general problem's points are restored.
            if self.layer_name != BUILT_IN_LAYER and problem.general is None:
                move = move._replace(beams=project(problem, move.beams))
            if problem.bounds is not None and move.multipliers is None:
                move = keep_constraints(problem, point, move)
            points.append(point := evaluate(problem, move.beams, move.multipliers))
            step_sizes.append(move.step_size)
        points = _finished(whole, problem, points, restored)
        return _trajectory(whole, points, points, step_sizes)

    def _run_general(
        self,
        problem: Prepared,
        start: Tensor | None,
        left_out: Tensor | None,
        depth: int | None,
        restored: bool,
    ) -> Trajectory:
        """As in the kernel, the result is the better of the start and the last point.

        In eval mode a scene stays where it is once it has converged.
        """
        smooth, count = smoothed(problem), self.options["general_layers"] or len(self.layers)
        controllers: list[Any] = list(self.general or [None] * count)[:depth]
        point = self._first_point(smooth, start, left_out)
        assert problem.balance is not None
        move, stopped = no_move(point), problem.balance.headroom < 1.0
        points: list[Point] = [point]
        step_sizes: list[Tensor | None] = []
        for controller in controllers:
            if stopped.all():
                break
            move = general_move(smooth, point, move, controller, self.training)
            move = held_still(move, stopped) if stopped.any() else move
            points.append(point := evaluate(smooth, move.beams, move.multipliers))
            step_sizes.append(move.step_size)
            if not self.training:
                stopped = stopped | has_converged(smooth, point, move)
        points = _finished(problem, smooth, points, restored)
        unused = len(controllers) - len(step_sizes)
        return _trajectory(
            problem, [points[0], points[-1]], points + points[-1:] * unused, step_sizes + [None] * unused
        )

    def _first_point(self, problem: Prepared, start: Tensor | None, left_out: Tensor | None) -> Point:
        skip_absent = self.layer_name == BUILT_IN_LAYER and bool(self.options["skip_absent"])
        if problem.general is not None:
            return restoration.first_point(problem, start, left_out, skip_absent)
        open_choice = start is None and left_out is None
        if self.choice is not None and open_choice and (free := can_choose(problem)).any():
            with torch.no_grad():
                left_out = leave_out(problem, self.choice(problem, self.start(problem)), free)
        beams = self.start(problem, start, left_out, skip_absent)
        if problem.bounds is None:
            return evaluate(problem, beams)
        point = evaluate(problem, restore(problem, beams))
        multipliers = (first_multipliers if start is None else fit_multipliers)(problem, point)
        return evaluate(problem, point.beams, multipliers)

    def save(self, path: FilePath, training: dict[str, Any] | None = None) -> None:
        """Write a weights file, with `training` as the record of how it was made."""
        write_weights(path, weights_of(self, training))

    @classmethod
    def load(cls, path: FilePath | None = None, layer: type[nn.Module] | str | None = None) -> "Network":
        """The network of a weights file, by default the shipped one, in eval mode.

        A file with a layer of your own needs that class as `layer`: a file never causes an import.
        """
        path = SHIPPED_WEIGHTS if path is None else path
        weights = read_weights(path)
        if layer is None and weights.layer != BUILT_IN_LAYER:
            raise InputError(
                f"{path}: was trained with the layer {weights.layer!r}. If you trust that code, pass the "
                "class or its name as layer= (--layer on the command line)"
            )
        kind = layer_class(layer or StructureLayer)
        if kind.__name__ != weights.layer.rpartition(".")[2]:
            raise InputError(f"layer: found {kind.__name__}, but {path} was trained with {weights.layer!r}")
        with torch.random.fork_rng(devices=[]):
            network = cls(weights.layers, kind, **weights.options)
        try:
            tensors = {name: torch.tensor(tensor) for name, tensor in weights.tensors.items()}
            for name, own in network.state_dict().items():
                if own.is_complex() and name in tensors:
                    tensors[name] = torch.view_as_complex(tensors[name])
            network.load_state_dict(tensors)
        except RuntimeError as error:
            raise InputError(f"{path}: does not fit the layer {kind.__name__} ({error})") from None
        network.metric = weights.metric
        return network.eval()


def weights_of(network: Network, training: dict[str, Any] | None = None) -> Weights:
    tensors = {name: _real(tensor).cpu().numpy() for name, tensor in network.state_dict().items()}
    return Weights(
        network.layer_name, len(network.layers), network.options, tensors, training or {}, network.metric
    )


def _finished(problem: Prepared, smooth: Prepared, points: list[Point], restored: bool) -> list[Point]:
    """The points of the layers on `smooth`, restored if that is wanted, and scored on `problem` itself."""
    if problem.bounds is None:
        return points
    first, later = (points[:1], _restored(problem, points[1:])) if restored else (points, [])
    if smooth is not problem:
        first = [evaluate(problem, point.beams, parts_of(point)[0].multipliers) for point in first]
    return first + later


def _trajectory(
    problem: Problem, rivals: list[Point], points: list[Point], step_sizes: list[Tensor | None]
) -> Trajectory:
    """With the best of the `rivals` as its result."""
    beams, objective = _best(rivals)
    for found in (beams, *(point.beams for point in points)):
        with_basis(problem, found)
    return Trajectory(beams, objective, points, step_sizes)


def _restored(problem: Prepared, points: list[Point]) -> list[Point]:
    """A copy of each point that meets the floors. No layer needs it, so several go through as one batch."""
    together = max(_RESTORED_AT_ONCE // len(problem.power), 1)
    copies: list[Point] = []
    for first in range(0, len(points), together):
        some = points[first : first + together]
        wide = problem if len(some) == 1 else repeated(problem, len(some))
        beams = torch.cat([point.beams for point in some])
        beams = restore(wide, beams) if wide.general is None else restoration.restore(wide, beams)
        multipliers = torch.cat([point.constraints.multipliers for point in some if point.constraints])
        copies += _chunks(evaluate(wide, beams, multipliers), len(some))
    return copies


def _chunks(whole: Any, count: int) -> Any:
    """A tensor, or a named tuple of them, cut into `count` equal batches."""
    if whole is None or isinstance(whole, Tensor):
        return [None] * count if whole is None else whole.chunk(count)
    return [type(whole)(*fields) for fields in zip(*(_chunks(field, count) for field in whole), strict=True)]


def _best(points: list[Point]) -> tuple[Tensor, Tensor]:
    """The beams and objective of each scene's best point.

    Meeting the constraints counts most, then being identifiable, then the objective. If no point meets the
    constraints, the last is taken.
    """
    objectives = torch.stack([point.objective for point in points])
    ranks = 2 + torch.stack([point.identifiable for point in points])
    if points[0].constraints is not None:
        ranks *= torch.stack([point.constraints.met for point in points if point.constraints])
    ranks[1:].masked_fill_(~objectives[1:].isfinite(), -1)
    order = torch.arange(len(points), device=ranks.device).unsqueeze(1)
    scores = torch.where(ranks < 2, order, objectives.detach()).where(ranks == ranks.amax(0), -torch.inf)
    best = scores.argmax(0), torch.arange(ranks.shape[1], device=ranks.device)
    return torch.stack([point.beams for point in points])[best], objectives[best]


def _real(tensor: Tensor) -> Tensor:
    """Safetensors has no complex128, so the two parts get a last axis."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def layer_class(layer: Any) -> type[nn.Module]:
    """The class that the user passed or named."""
    found = find_named("layer", layer) if isinstance(layer, str) else layer
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise InputError(f"layer: found {layer!r}, expected a subclass of torch.nn.Module or its dotted name")
    return found
