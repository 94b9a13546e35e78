"""What the users receive."""

import torch
from torch import Tensor

from unfold.nn.elementary import diagonal, identity_like, squared


def split_received_power(gains: Tensor) -> tuple[Tensor, Tensor]:
    """|G_kk|² and I_k = 1 + Σ_(j≠k) |G_kj|².

    gains: [..., users, streams], G = HᴴW. Returns two of [..., users].
    """
    powers = squared(gains)
    return diagonal(powers), 1 + (powers * (1 - identity_like(gains))).sum(-1)


def user_sinr(gains: Tensor) -> Tensor:
    """SINR_k = |G_kk|²/I_k. gains: [..., users, streams]. Returns [..., users]."""
    return torch.div(*split_received_power(gains))


def user_rates(sinr: Tensor) -> Tensor:
    """R_k = ln(1 + SINR_k) in nats."""
    return torch.log1p(sinr)
