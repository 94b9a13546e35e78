"""What the users receive under a channel error with the covariance E_k = D_k·D_kᴴ + ε_k·I.

SINR_k = |h_kᴴw_k|²/I_k      I_k = 1 + Σ_(j≠k) |h_kᴴw_j|² + tr(Wᴴ·E_k·W)
"""

import functools

import torch
from torch import Tensor

from unfold.model.constants import RIDGE
from unfold.nn.elementary import identity, identity_like, squared


class Links:
    """Each user's columns N_k = [h_k, D_k], in the layouts that the products need.

    channels: [scenes, dimensions, users]. deviations: D, [scenes, users, dimensions, directions].
    white: ε, [scenes, users].
    """

    def __init__(self, channels: Tensor, deviations: Tensor, white: Tensor) -> None:
        self.channels, self.white = channels, white
        self.columns = torch.cat([channels.mT.unsqueeze(3), deviations], 3)
        self.side_by_side = self.columns.transpose(1, 2).flatten(2)
        self.adjoint = self.side_by_side.conj_physical().mT

    @functools.cached_property
    @torch.enable_grad()
    def covariances(self) -> Tensor:
        """Each N_k·N_kᴴ as a row of real numbers: [scenes, users, 2·dimensions²]."""
        return torch.view_as_real(self.columns @ self.columns.mH).flatten(2)

    def project(self, beams: Tensor) -> Tensor:
        """Each N_kᴴ·W. Returns [scenes, users, 1 + directions, streams]."""
        count, users, _, each = self.columns.shape
        return self.adjoint.bmm(beams).view(count, users, each, beams.shape[2])

    def heard_inverse(self, prices: Tensor, diagonal: Tensor) -> Tensor:
        """(Σ_k prices_k·(h_k·h_kᴴ + E_k) + diag(diagonal))⁻¹.

        prices: [scenes, users]. diagonal: [scenes, dimensions, 1]. Returns [scenes, dimensions, dimensions].
        """
        count, size, _ = diagonal.shape
        heard = torch.view_as_complex(prices.unsqueeze(1).bmm(self.covariances).view(count, size, size, 2))
        diagonal = diagonal + (prices * self.white).sum(1).view(count, 1, 1)
        ridge = 10 * RIDGE * heard.detach().diagonal(0, 1, 2).real.unsqueeze(2)
        return torch.linalg.inv_ex(heard + (diagonal + ridge) * identity_like(heard)).inverse


def wanted_entries(projections: Tensor) -> Tensor:
    """Where projections hold h_kᴴw_k. All their other entries are interference. Returns a mask."""
    _, users, each, streams = projections.shape
    own = identity(users, streams, projections, torch.bool).unsqueeze(1)
    return own if each == 1 else own & identity(each, 1, projections, torch.bool)


def split_products(products: Tensor) -> tuple[Tensor, Tensor]:
    """Of real values in the shape of the projections: each user's wanted entry, and the sum of the others."""
    return products.select(2, 0).diagonal(0, 1, 2), products.masked_fill(wanted_entries(products), 0.0).sum(
        (2, 3)
    )


def received_power(links: Links, projections: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """|h_kᴴw_k|² and I_k, each [scenes, users], from the projections and ‖W‖² = power [scenes, 1]."""
    wanted, unwanted = split_products(squared(projections))
    return wanted, unwanted.addcmul(links.white, power) + 1.0
