"""The first beams: regularised zero forcing with sensing columns, or the user's own."""

import math

import torch
from torch import Tensor, nn

from unfold.model.constants import (
    BLOCKED_GAIN,
    CONTROL_BOUND,
    DARK_LEAN,
    DARK_POWER,
    FAINT_POWER,
    LEFT_OUT_NORM,
    PARALLEL,
    RIDGE,
)
from unfold.nn.elementary import bounded, diagonal, growth, identity, squared, widened
from unfold.nn.power import keep_nulls, project
from unfold.nn.problem import Problem, prepared


def number_columns(problem: Problem, left_out: Tensor | None) -> Tensor:
    """Which sensing column each stream starts as, or −1 for a served user. Returns [scenes, streams].

    The sensing streams come first, then the left-out users in their order, then the blocked ones: those
    with no channel, or only that of a better user. A user with a floor is always served.
    """
    products = prepared(problem).products.detach()
    gains, sensing = diagonal(products).real, problem.streams - problem.users
    order = torch.zeros_like(gains) if left_out is None else left_out.to(gains)
    floored = torch.zeros_like(gains) > 0 if problem.bounds is None else problem.bounds[:, :-1] > 0
    order = order * ~floored
    own, rivals = gains[:, :, None], (gains * (order == 0))[:, None, :]
    earlier = torch.ones_like(products, dtype=torch.bool).tril(-1)
    better = rivals > torch.where(earlier, own * PARALLEL, own / PARALLEL)
    shadowed = (better & (squared(products) > PARALLEL * own * rivals)).any(-1)
    blocked = ((gains < BLOCKED_GAIN) | shadowed) & (order == 0) & ~floored
    order = torch.where(blocked, (order > 0).sum(-1, keepdim=True) + blocked.cumsum(-1), order)
    of_users = torch.where(order > 0, order + sensing - 1, -1)
    return torch.cat([of_users, torch.arange(sensing).to(gains).expand(len(gains), -1)], -1)


def sensing_columns(problem: Problem, numbers: Tensor) -> Tensor:
    """Column n mixes A by a column of the DFT matrix, and from n = M on the derivatives too.

    numbers: [scenes, streams]. Returns [scenes, dimensions, streams].
    """
    targets, numbers = problem.targets, numbers[:, None]
    index = torch.arange(problem.steering.shape[-1]).to(numbers)[:, None]
    plain = index < targets
    angles = numbers * torch.where(plain, -2 * math.pi * index / targets, index + 1)
    lengths = torch.sqrt(1 + squared(problem.steering).sum(-2))[..., None]
    sizes = torch.where(plain, numbers >= 0, (numbers >= targets) / lengths)
    return problem.steering @ (sizes * torch.exp(1j * angles))


def regularised_inverse(problem: Problem, numbers: Tensor, regulariser: Tensor | float) -> Tensor:
    """H·(HᴴH + ρ·K·I)⁻¹ for the served users' H, and zero for the others. Returns like H."""
    users = problem.users
    channels, eye = problem.channels * (numbers[:, None, :users] < 0), identity(users, users, numbers)
    system = channels.mH @ channels * (1 + RIDGE * eye) + regulariser * users * eye
    return channels @ torch.linalg.inv_ex(system).inverse


def zero_forcing(problem: Problem, numbers: Tensor, inverse: Tensor) -> Tensor:
    """Unit columns along (HHᴴ + ρ·K·I)⁻¹·[H, A·T], with the served users' H. Returns like W."""
    sensing = sensing_columns(problem, numbers)
    unwanted = problem.channels.mH @ sensing - identity(problem.users, problem.streams, sensing)
    columns = sensing - inverse @ unwanted
    power = squared(columns).sum(-2, keepdim=True)
    return columns * torch.where(power > 0, power, 1).rsqrt()


def illuminate_targets(problem: Problem, beams: Tensor) -> Tensor:
    """Lean every column a little toward each target that gets no power, or it would stay unidentifiable."""
    for direction in problem.steering[..., : problem.targets].split(1, -1):
        dark = squared(direction.mH @ beams).sum(-1, keepdim=True) < DARK_POWER
        beams = beams + direction * dark * DARK_LEAN
    return project(problem, beams)


def silence_absent_users(problem: Problem, beams: Tensor) -> Tensor:
    """In a scene with floors, a user with neither a channel nor a floor gets a zero column."""
    if problem.bounds is None:
        return beams
    floored = problem.bounds[:, :-1] > 0
    absent = floored.any(1, keepdim=True) & ~floored & ~(prepared(problem).channel_gains > 0)
    if not absent.any():
        return beams
    return project(problem, beams.masked_fill(widened(absent.unsqueeze(1), problem.streams), 0.0))


def first_beams(
    problem: Problem,
    regulariser: Tensor | float,
    sensing_norm: Tensor | float,
    given: Tensor | None,
    left_out: Tensor | None,
    skip_absent: bool,
) -> Tensor:
    """Zero forcing, or the `given` beams with their faint columns topped up from it, at full power."""
    numbers = number_columns(problem, left_out)
    inverse = regularised_inverse(problem, numbers, regulariser)
    columns = zero_forcing(problem, numbers, inverse)
    if given is None:
        of_users = torch.arange(problem.streams, device=columns.device) < problem.users
        of_others = torch.where(of_users, LEFT_OUT_NORM, sensing_norm * torch.ones_like(numbers))
        beams = keep_nulls(problem, columns * of_others.masked_fill(numbers < 0, 1.0)[:, None], inverse)
    else:
        faint = squared(given).sum(-2, keepdim=True) < FAINT_POWER
        beams = given + columns * faint * math.sqrt(FAINT_POWER)
    beams = illuminate_targets(problem, project(problem, beams))
    return silence_absent_users(problem, beams) if skip_absent else beams


class Start(nn.Module):
    """Learns the regulariser ρ and the sensing columns' norm against the users'."""

    def __init__(self) -> None:
        super().__init__()
        self.constants = nn.Parameter(torch.zeros(2, dtype=torch.float64))

    def forward(
        self,
        problem: Problem,
        given: Tensor | None = None,
        left_out: Tensor | None = None,
        skip_absent: bool = False,
    ) -> Tensor:
        regulariser, sensing_norm = growth(bounded(self.constants, CONTROL_BOUND))
        return first_beams(problem, regulariser, sensing_norm, given, left_out, skip_absent)
