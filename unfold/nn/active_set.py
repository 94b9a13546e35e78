"""Find x ≥ lower with offset + A·x ≥ 0, and one of the two tight in each row."""

import torch
from torch import Tensor

from unfold.nn.elementary import diagonal, identity_like


def activate_all(couplings: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """A with its diagonal raised by the share `ridge`, and the rows that have a normal."""
    return couplings * (1 + ridge[:, None, None] * identity_like(couplings)), diagonal(couplings) > 0


def _solve_once(couplings: Tensor, offset: Tensor, lower: Tensor, active: Tensor) -> tuple[Tensor, Tensor]:
    system = torch.where(active[..., None], couplings, identity_like(couplings))
    solution = torch.linalg.solve_ex(system, torch.where(active, -offset, lower)).result
    with torch.no_grad():
        left = offset + (couplings @ solution[..., None])[..., 0]
        return solution, torch.where(active, solution > lower, left < 0) & (diagonal(couplings) > 0)


def solve_active_set(
    couplings: Tensor, offset: Tensor, lower: Tensor, active: Tensor, rounds: int
) -> tuple[Tensor, Tensor]:
    """A row stays active while x is above its bound, and becomes active when its inequality fails.

    couplings: [scenes, rows, rows]. The others: [scenes, rows]. Returns x and the rows that are then active.
    """
    with torch.no_grad():
        for _ in range(rounds - 1):
            before, (_, active) = active, _solve_once(couplings, offset, lower, active)
            if torch.equal(before, active):
                break
    solution, active = _solve_once(couplings, offset, lower, active)
    return solution.maximum(lower), active
