"""A start and a stack of layers, and their way into and out of a weights file."""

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
from unfold.model.architecture import BUILT_IN_LAYER, LayerOptions
from unfold.nn.choice import Choice, can_choose, leave_out
from unfold.nn.constraints import first_multipliers, fit_multipliers, restore
from unfold.nn.layer import StructureLayer, is_first_format
from unfold.nn.moves import keep_constraints, no_move
from unfold.nn.objective import evaluate
from unfold.nn.power import project
from unfold.nn.problem import Point, Prepared, Problem, repeated, with_basis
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
    of the trajectory meets them, whatever the layers do.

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
        self.double()

    @property
    def options(self) -> dict[str, Any]:
        """The layers'. Those of the built-in one are given in full, so that no later default changes them."""
        first = self.layers[0]
        return dataclasses.asdict(first.options) if type(first) is StructureLayer else self._options

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any
    ) -> None:
        if (
            is_first_format(state_dict, f"{prefix}layers.0.")
            and f"{prefix}choice.constants" not in state_dict
        ):
            self.choice = None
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
        problem = Prepared._make(problem)
        point = self._first_point(problem, start, left_out)
        move, points, step_sizes = no_move(point), [point], []
        for layer in list(self.layers)[:depth]:
            move = layer(problem, point, move)
            if self.layer_name != BUILT_IN_LAYER:  # No layer may win by breaking the power limit.
                move = move._replace(beams=project(problem, move.beams))
            if problem.bounds is not None and move.multipliers is None:
                move = keep_constraints(problem, point, move)
            points.append(point := evaluate(problem, move.beams, move.multipliers))
            step_sizes.append(move.step_size)
        if problem.bounds is not None and restored:
            points[1:] = _restored(problem, points[1:])
        beams, objective = _best(points)
        for found in (beams, *(point.beams for point in points)):
            with_basis(problem, found)
        return Trajectory(beams, objective, points, step_sizes)

    def _first_point(self, problem: Problem, start: Tensor | None, left_out: Tensor | None) -> Point:
        open_choice = start is None and left_out is None
        if self.choice is not None and open_choice and (free := can_choose(problem)).any():
            with torch.no_grad():
                left_out = leave_out(problem, self.choice(problem, self.start(problem)), free)
        beams = self.start(problem, start, left_out)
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
        return network.eval()


def weights_of(network: Network, training: dict[str, Any] | None = None) -> Weights:
    tensors = {name: _real(tensor).cpu().numpy() for name, tensor in network.state_dict().items()}
    return Weights(network.layer_name, len(network.layers), network.options, tensors, training or {})


def _restored(problem: Problem, points: list[Point]) -> list[Point]:
    """A copy of each point that meets the floors. No layer needs it, so several go through as one batch."""
    together = max(_RESTORED_AT_ONCE // len(problem.power), 1)
    copies: list[Point] = []
    for first in range(0, len(points), together):
        some = points[first : first + together]
        wide = problem if len(some) == 1 else repeated(problem, len(some))
        beams = restore(wide, torch.cat([point.beams for point in some]))
        multipliers = torch.cat([point.constraints.multipliers for point in some if point.constraints])
        copies += _chunks(evaluate(wide, beams, multipliers), len(some))
    return copies


def _chunks(whole: Any, count: int) -> Any:
    """A tensor, or a named tuple of them, cut into `count` equal batches."""
    if isinstance(whole, Tensor):
        return whole.chunk(count)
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
