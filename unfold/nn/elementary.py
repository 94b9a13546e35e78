"""Small functions of tensors. The bounds and logarithms use arithmetic alone, so kernels stay vectorised."""

import torch
from torch import Tensor


def squared(values: Tensor) -> Tensor:
    """|z|², without the square root whose gradient is undefined at zero."""
    return (values * values.conj()).real


def inner(left: Tensor, right: Tensor) -> Tensor:
    """Re tr(leftᴴ·right). [..., rows, columns] twice. Returns [...]."""
    return (left.conj() * right).sum((-2, -1)).real


def diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1)


def identity(rows: int, columns: int, like: Tensor) -> Tensor:
    """Real, on the device of `like`."""
    return torch.eye(rows, columns, dtype=torch.float64, device=like.device)


def identity_like(matrices: Tensor) -> Tensor:
    return identity(matrices.shape[-2], matrices.shape[-1], matrices)


def coarse_log(values: Tensor) -> Tensor:
    """log₂ at the powers of two, and straight lines between them."""
    power = torch.frexp(values.detach()).exponent.to(values.dtype)
    return power - 2 + values * torch.exp2(1 - power)


def bounded(values: Tensor, bound: float) -> Tensor:
    """x/√(1 + (x/bound)²)."""
    return values * torch.rsqrt(1 + (values / bound).square())


def growth(values: Tensor) -> Tensor:
    """(1 + x/32)³², which is near exp(x)."""
    return (1 + values / 32) ** 32
