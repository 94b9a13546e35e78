"""Small functions of tensors. The bounds and logarithms use arithmetic alone, so kernels stay vectorised.

On matrices this small, PyTorch's time goes into the number of operations. So nn/ writes `a.bmm(b)`, where
`a @ b` would add five views to the graph, and 1.0, where 1 would add a cast.
"""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor


class _OneNode(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rules: Any, constant: Any, value: Tensor) -> tuple[Tensor, ...]:
        results, kept = rules[0](constant, value)
        context.rules, context.constant = rules, constant
        context.set_materialize_grads(False)
        context.save_for_backward(value, *kept)
        return results

    @staticmethod
    def backward(context: Any, *slopes: Tensor | None) -> tuple[None, None, Tensor | None]:
        (forward, backward), (value, *kept) = context.rules, context.saved_tensors
        if all(slope is None for slope in slopes):
            return None, None, None
        if torch.is_grad_enabled():  # For a second derivative, what was kept needs a graph too.
            kept = forward(context.constant, value)[1]
        return None, None, backward(context.constant, kept, *slopes)


def as_one_node(forward: Callable, backward: Callable, constant: Any, value: Tensor) -> tuple[Tensor, ...]:
    """The results of `forward(constant, value) -> results, kept`, with a gradient written by hand.

    `backward(constant, kept, *slopes)` returns the gradient by `value`. An unused result's slope is None.
    """
    if value.requires_grad and torch.is_grad_enabled():
        try:
            return _OneNode.apply((forward, backward), constant, value)
        except RuntimeError:  # torch.func and forward mode refuse such a node, and differentiate `forward`.
            pass
    return forward(constant, value)[0]


def squared(values: Tensor) -> Tensor:
    """|z|², without the square root whose gradient is undefined at zero."""
    return (values * values.conj_physical()).real


def as_real(matrices: Tensor) -> Tensor:
    """Complex [..., rows, columns] as real [..., entries], so that Re⟨·, ·⟩ is a dot product."""
    return torch.view_as_real(matrices.resolve_conj()).flatten(-3)


def inner(left: Tensor, right: Tensor) -> Tensor:
    """Re tr(leftᴴ·right). [..., rows, columns] twice. Returns [...]."""
    return (as_real(left) * as_real(right)).sum(-1)


def per_scene(values: Tensor) -> Tensor:
    """[scenes] as [scenes, 1, 1], to scale matrices by."""
    return values.reshape(-1, 1, 1)


def diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(0, -2, -1)


def widened(matrices: Tensor, columns: int) -> Tensor:
    """With columns of zeros at the end."""
    missing = columns - matrices.shape[-1]
    return torch.nn.functional.pad(matrices, (0, missing)) if missing else matrices


@functools.lru_cache(maxsize=256)
def _mask(rows: int, columns: int, device: torch.device, on_diagonal: bool, dtype: torch.dtype) -> Tensor:
    with torch.inference_mode(False):  # Autograd could not use a tensor that was made in that mode.
        return (torch.eye(rows, columns, dtype=torch.bool, device=device) == on_diagonal).to(dtype)


def identity(rows: int, columns: int, like: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    """On the device of `like`. All callers share it, so it must not be changed in place."""
    return _mask(rows, columns, like.device, True, dtype)


def identity_like(matrices: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    return _mask(matrices.shape[-2], matrices.shape[-1], matrices.device, True, dtype)


def off_diagonal(matrices: Tensor) -> Tensor:
    """With zeros on the diagonal."""
    return matrices * _mask(matrices.shape[-2], matrices.shape[-1], matrices.device, False, matrices.dtype)


def coarse_log(values: Tensor) -> Tensor:
    """log₂ at the powers of two, and straight lines between them."""
    if not values.requires_grad:
        fraction, power = torch.frexp(values)
        return (power - 2).to(values.dtype).add(fraction, alpha=2.0)
    power = torch.frexp(values.detach()).exponent.to(values.dtype)
    return power - 2 + values * torch.exp2(1 - power)


def bounded(values: Tensor, bound: float) -> Tensor:
    """x/√(1 + (x/bound)²)."""
    return values * torch.rsqrt(1.0 + (values / bound).square())


def growth(values: Tensor) -> Tensor:
    """(1 + x/32)³², which is near exp(x)."""
    return (1.0 + values / 32.0) ** 32.0
