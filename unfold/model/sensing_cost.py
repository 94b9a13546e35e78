"""A sensing metric, bound to a batch of scenes: its cost of the covariance R = W·Wᴴ, and Q = −∂cost/∂R.

The cost travels inside the scenes, so that code which selects some scenes selects their costs too.
PyTorch is imported only where a cost is computed in it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from unfold.errors import InputError
from unfold.scene.scene import Scene, require_scenes
from unfold.scene.values import read_only

if TYPE_CHECKING:
    from torch import Tensor

CostFunction = Callable[["Tensor"], "Tensor"]
Metric = Callable[[Scene], CostFunction]


@dataclass(frozen=True, eq=False, kw_only=True)
class SensingCost:
    """The cost of b scenes. Each of its fields that is an array has the scenes on its first axis."""

    name: str = ""
    full_power: bool = False
    convex: bool = False

    def value_and_slope(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost [b] and the Hermitian Q = −∂cost/∂R [b, Nt, Nt], for R [b, Nt, Nt] in watts."""
        raise NotImplementedError

    def tensor_cost(self, covariance: "Tensor") -> "Tensor":
        """The cost [b] as a tensor that autograd can differentiate."""
        raise NotImplementedError

    def stages(self) -> list["SensingCost"]:
        """The smooth costs that a solver should minimise in turn, each from the result of the last."""
        return [self]

    def span(self) -> np.ndarray | None:
        """Vectors [b, Nt, any] outside whose span the cost does not depend on R, if there are few."""
        return None

    def select(self, scenes: np.ndarray) -> Self:
        """The cost of the scenes with these indices, which may repeat."""
        held = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {
            name: read_only(value[scenes]) for name, value in held.items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearCost(SensingCost):
    """cost = −Σ_i values_i·‖vectors_iᴴ·W‖², which the kernels compute. The arrays are read-only."""

    vectors: np.ndarray  # [b, Nt, r] complex
    values: np.ndarray  # [b, r] real

    def value_and_slope(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = (self.vectors * self.values[:, None]) @ self.vectors.conj().mT
        return -np.sum(slope.conj() * covariance, axis=(1, 2)).real, slope

    def tensor_cost(self, covariance: "Tensor") -> "Tensor":
        gains = tensor_gains(covariance, self.vectors)
        return -(gains.new_tensor(self.values) * gains).sum(-1)

    def span(self) -> np.ndarray:
        return self.vectors


class FunctionCost(SensingCost):
    """A cost that is computed outside the kernels, for a batch at a time."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AutogradCost(FunctionCost):
    """A PyTorch function of the covariances of the whole batch, of which some scenes are selected."""

    function: CostFunction
    selected: np.ndarray  # [b]: each scene's index in the whole batch
    powers: tuple[float, ...]  # of the whole batch, in watts

    def value_and_slope(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._is_whole():
            return self._differentiate(np.array(covariance, complex))
        value, slope = np.empty(len(covariance)), np.empty(covariance.shape, complex)
        for places in self._distinct_groups():
            whole, scenes = self._isotropic(covariance.shape[-1]), self.selected[places]
            whole[scenes] = covariance[places]
            value[places], slope[places] = (result[scenes] for result in self._differentiate(whole))
        return value, slope

    def tensor_cost(self, covariance: "Tensor") -> "Tensor":
        import torch

        if self._is_whole():
            return self._call(covariance)
        value, others = covariance.real.new_zeros(len(covariance)), self._isotropic(covariance.shape[-1])
        for places in self._distinct_groups():
            here, there = (torch.tensor(at, device=value.device) for at in (places, self.selected[places]))
            whole = covariance.new_tensor(others).index_put((there,), covariance[here])
            value = value.index_put((here,), self._call(whole)[there].to(value))
        return value

    def _is_whole(self) -> bool:
        return np.array_equal(self.selected, np.arange(len(self.powers)))

    def _distinct_groups(self) -> Iterator[np.ndarray]:
        """The places in `selected`, in groups within which no scene repeats."""
        left = np.arange(len(self.selected))
        while len(left):
            first = np.unique(self.selected[left], return_index=True)[1]
            yield left[first]
            left = np.delete(left, first)

    def _isotropic(self, antennas: int) -> np.ndarray:
        """Pt/Nt·I for the whole batch. Scenes that are not selected get it, since it has full rank."""
        whole = np.zeros((len(self.powers), antennas**2), complex)
        whole[:, :: antennas + 1] = np.array(self.powers)[:, None] / antennas
        return whole.reshape(-1, antennas, antennas)

    def _differentiate(self, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        import torch

        with _recording_gradients():
            covariance = torch.from_numpy(whole).requires_grad_()
            value = self._call(covariance)
            (gradient,) = torch.autograd.grad(value.sum(), covariance, allow_unused=True)
        if gradient is None:
            raise self._without_gradient()
        slope = gradient.numpy(force=True)
        return np.array(value.numpy(force=True), float), -0.5 * (slope + slope.conj().mT)

    def _call(self, covariance: "Tensor") -> "Tensor":
        import torch

        try:
            value = self.function(covariance)
        except Exception as error:
            shape = list(covariance.shape)
            error.add_note(f"In the cost function of the metric {self.name}, given a tensor of {shape}.")
            raise
        if not isinstance(value, torch.Tensor):
            found = f"a {type(value).__name__}"
        elif value.shape != covariance.shape[:1]:
            found = f"shape {list(value.shape)}"
        elif value.is_complex():
            found = "complex values (take .real)"
        elif covariance.requires_grad and torch.is_grad_enabled() and not value.requires_grad:
            raise self._without_gradient()
        else:
            return value
        raise InputError(
            f"metric {self.name}: its cost function returned {found}, expected a real tensor of "
            f"[{len(covariance)}], one cost for each scene"
        )

    def _without_gradient(self) -> InputError:
        return InputError(
            f"metric {self.name}: its cost has no gradient with respect to the covariance; expected it "
            "computed from the covariance in PyTorch, without detach(), item() or NumPy"
        )


class BuiltInMetric:
    """A metric whose cost can be had without a call into PyTorch."""

    full_power = False
    convex = True

    def __call__(self, scenes: Scene) -> CostFunction:
        """The cost function of these scenes, from R [B, Nt, Nt] in watts to a tensor [B]."""
        require_scenes(scenes)
        return self._cost(scenes[:]).tensor_cost

    def _cost(self, scenes: Scene) -> SensingCost:
        """For a batch."""
        raise NotImplementedError

    def _is_default(self) -> bool:
        """Whether it is the plain CRLB, which needs no cost of its own."""
        return False


class _SceneWithCost(Scene):
    __slots__ = ("_cost",)
    _cost: SensingCost

    def __getitem__(self, index: Any) -> Scene:
        part = super().__getitem__(index)
        if isinstance(index, slice) and index == slice(None):
            return with_cost(part, self._cost)
        return with_cost(part, self._cost.select(np.atleast_1d(np.arange(len(self))[index])))

    def replace(self, **changes: Any) -> Scene:
        changed = super().replace(**changes)
        if (len(changed), changed.antennas) != (len(self), self.antennas):
            raise ValueError(f"the cost of {self._cost.name} is bound to the number of scenes and antennas")
        return with_cost(changed, self._cost)

    def __copy__(self) -> Scene:
        return with_cost(super().__copy__(), self._cost)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_cost, (with_cost(self, None), self._cost)


def with_metric(scenes: Scene, metric: Metric | None) -> Scene:
    """`scenes` carrying the metric's cost. For the CRLB they carry none, and their ceiling is `max_crlb`.

    Without a metric, scenes that carry a cost already keep it.
    """
    require_scenes(scenes)
    if metric is None:
        return scenes if scenes.max_sensing_cost is None or cost_of(scenes) else _with_crlb_ceiling(scenes)
    _require_metric(metric)
    scenes, name = with_cost(scenes, None), metric_name(metric)
    # A subclass with a __call__ of its own is a user's metric like any other.
    built_in = metric if isinstance(metric, BuiltInMetric) and _has_built_in_call(metric) else None
    if built_in and built_in._is_default():
        return with_metric(scenes, None)
    if scenes.max_crlb is not None:
        raise InputError(
            f"max_crlb: found with the metric {name}, expected max_sensing_cost, the ceiling on its own cost"
        )
    cost = built_in._cost(scenes[:]) if built_in else autograd_cost(metric, scenes[:])
    full_power, convex = (bool(getattr(metric, mark, False)) for mark in ("full_power", "convex"))
    return with_cost(scenes, replace(cost, name=name, full_power=full_power, convex=convex))


def cost_of(scenes: Scene) -> SensingCost | None:
    """The `LinearCost` or `FunctionCost` that the scenes carry, or None for the CRLB."""
    return scenes._cost if isinstance(scenes, _SceneWithCost) else None


def with_cost(scenes: Scene, cost: SensingCost | None) -> Scene:
    """The same fields with another cost of as many scenes, such as one of its stages, or with none."""
    if cost is cost_of(scenes):
        return scenes
    result = object.__new__(Scene if cost is None else _SceneWithCost)
    result._values, result._single = scenes._values, scenes._single
    if isinstance(result, _SceneWithCost) and cost is not None:
        result._cost = cost
    return result


def metric_name(metric: Any) -> str:
    """The name of a function, or of an object's class."""
    named = getattr(metric, "func", metric)  # A functools.partial has the name of its function.
    return str(getattr(named, "__name__", type(named).__name__))


def autograd_cost(metric: Metric, scenes: Scene) -> AutogradCost:
    """Call a metric that is written in PyTorch with a batch of scenes."""
    name = metric_name(metric)
    try:
        with _recording_gradients():
            function = metric(scenes)
    except Exception as error:
        error.add_note(f"In the metric {name}, which is given the scenes and returns their cost function.")
        raise
    if not callable(function):
        raise InputError(
            f"metric {name}: it returned a {type(function).__name__}, expected a function from the "
            "covariances [B, Nt, Nt] to the costs [B]"
        )
    powers = tuple(scenes.power.tolist())
    return AutogradCost(name=name, function=function, selected=np.arange(len(scenes)), powers=powers)


def tensor_gains(covariance: "Tensor", vectors: np.ndarray) -> "Tensor":
    """aᴴ·R·a for each column a of `vectors` [..., Nt, N]. Returns [..., N]."""
    columns = covariance.new_tensor(vectors)
    return (columns.conj() * (covariance @ columns)).real.sum(-2)


@contextmanager
def _recording_gradients() -> Iterator[None]:
    """The solver needs the cost's gradient even where its caller has turned autograd off."""
    import torch

    with torch.inference_mode(False), torch.enable_grad():
        yield


def _has_built_in_call(metric: BuiltInMetric) -> bool:
    return type(metric).__call__ is BuiltInMetric.__call__


def _require_metric(metric: object) -> None:
    if isinstance(metric, type):
        name = metric.__name__
        raise InputError(f"metric: found the class {name}, expected an instance, such as {name}(...)")
    if not callable(metric):
        raise InputError(
            f"metric: found {metric!r:.60}, expected one of unfold.metrics, such as unfold.metrics.Gain(), "
            "or a function that takes the scenes and returns their cost function"
        )


def _with_crlb_ceiling(scenes: Scene) -> Scene:
    ceiling = np.asarray(scenes.max_sensing_cost)
    if (ceiling <= 0).any():
        raise InputError(
            f"max_sensing_cost: found {ceiling.min():.6g}, expected a positive number, since without "
            "another metric it is a ceiling on the CRLB"
        )
    return scenes.replace(max_sensing_cost=None, max_crlb=ceiling)
