"""What the users receive, and the balancing that says whether their floors can be met."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.model.constants import (
    BALANCED,
    BALANCING_ROUNDS,
    BLOCKED_GAIN,
    PLAIN_BALANCING_ROUNDS,
    RIDGE,
    TINY,
)
from unfold.nn.elementary import as_one_node, diagonal, identity, identity_like, off_diagonal, squared


def _received_power(_: None, gains: Tensor) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
    powers = squared(gains)
    return (diagonal(powers).clone(), off_diagonal(powers).sum(-1) + 1.0), (gains,)


def _received_power_gradient(_: None, kept: list[Tensor], *slopes: Tensor | None) -> Tensor:
    (gains,) = kept
    wanted, interference = (0.0 if slope is None else 2.0 * slope.unsqueeze(-1) for slope in slopes)
    return gains * torch.where(identity_like(gains, torch.bool), wanted, interference)


def split_received_power(gains: Tensor) -> tuple[Tensor, ...]:
    """|G_kk|² and I_k = 1 + Σ_(j≠k) |G_kj|².

    gains: [..., users, streams], G = HᴴW. Returns two of [..., users].
    """
    return as_one_node(_received_power, _received_power_gradient, None, gains)


def user_sinr(gains: Tensor) -> Tensor:
    """SINR_k = |G_kk|²/I_k. gains: [..., users, streams]. Returns [..., users]."""
    return torch.div(*split_received_power(gains))


class Balance(NamedTuple):
    uplink: Tensor  # q: [scenes, users], zero without a floor
    beams: Tensor  # the balanced beams: [scenes, dimensions, users]
    headroom: Tensor  # [scenes]


def to_unit_sum(values: Tensor) -> Tensor:
    return values.abs() / (values.abs().sum(-1, keepdim=True) + TINY)


def _receive(channels: Tensor, uplink: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Unit columns of H·(I + diag(q)·HᴴH)⁻¹, Ψ without its diagonal, and that diagonal."""
    eye = identity(uplink.shape[-1], uplink.shape[-1], uplink)
    system = uplink[..., None] * (channels.mH @ channels) * (1 + RIDGE * eye) + eye
    beams = channels @ torch.linalg.inv_ex(system).inverse
    power = squared(beams).sum(-2, keepdim=True)
    beams = beams * torch.where(power > 0, power, 1).rsqrt()
    couplings = squared(channels.mH @ beams)
    return beams, couplings * (1 - eye), diagonal(couplings)


@torch.no_grad()
def _balanced_uplink(channels: Tensor, floors: Tensor) -> tuple[Tensor, Tensor]:
    """The uplink powers q that balance the users, and the largest γ/SINR at them."""
    gains, eye = squared(channels).sum(-2), identity(floors.shape[-1], floors.shape[-1], floors)
    vector = torch.where(gains > BLOCKED_GAIN, floors / gains, 0)
    uplink, unfinished, floored = vector, torch.ones_like(floors[:, :1]) > 0, vector > 0
    for done in range(BALANCING_ROUNDS):
        uplink = torch.where(unfinished, to_unit_sum(vector), uplink)
        _, leaked, wanted = _receive(channels, uplink)
        growth = torch.where(floored, floors / wanted, 0)[..., None] * (leaked.mT + 1)
        vector = (growth @ uplink[..., None])[..., 0]
        largest = torch.where(floored, vector / uplink, 0).amax(-1, keepdim=True)
        least = torch.where(floored, vector / uplink, torch.inf).amin(-1, keepdim=True)
        if not (unfinished := largest > least * (1 + BALANCED)).any():
            break
        if done >= PLAIN_BALANCING_ROUNDS:
            shift = largest + 0.01 * (largest - least)
            vector = torch.linalg.solve_ex(shift[..., None] * eye - growth, uplink).result
    return uplink, largest[:, 0]


def balance_users(channels: Tensor, floors: Tensor) -> Balance:
    """Balance SINR_k/γ_k over the users that have a floor, by uplink-downlink duality.

    Each round takes the MMSE receivers v for the uplink powers q, and then a step of Noda's inverse iteration
    toward the Perron vector of E_kj = γ_k·(Ψ_jk + 1)/Ψ_kk, with Ψ_jk = |h_jᴴv_k|² left out at j = k.
    The headroom is infinite without floors, and zero if a user with a floor has no channel.

    channels: [scenes, dimensions, users]. floors: [scenes, users].
    """
    if not floors.shape[-1]:
        return Balance(floors, channels, floors.new_full((len(floors),), torch.inf))
    uplink, largest = _balanced_uplink(channels, floors)
    beams, leaked, _ = _receive(channels, uplink)
    floored = uplink > 0
    own = torch.where(
        floored, (1 + (uplink[..., None] * leaked).sum(-2)) / torch.where(floored, uplink, 1), 1
    )
    system = torch.diag_embed(own) - leaked * floored[..., None]
    powers = to_unit_sum(torch.linalg.solve_ex(system, floored.to(floors)).result)
    sizes = torch.where(floored, powers, 1).sqrt() * floored
    return Balance(
        uplink, beams * sizes[:, None], (floored | (floors == 0)).all(-1) * (1 / largest).nan_to_num()
    )
