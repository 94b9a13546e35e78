"""Can the floors be met under a channel error and the stations' limits? By uplink-downlink duality.

The uplink has the noise d_s at station s, with Σ d_s·P_s = 1 (Yu and Lan, 2007). Each round takes its MMSE
receivers, balances the powers of both links for them, and raises d_s where a station sends too much. The
uplink's largest SINR_k/γ_k bounds the headroom from above. The downlink's beams, scaled into the limits,
bound it from below, and the best of them are kept.
"""

import torch
from torch import Tensor

from unfold.model.constants import (
    BALANCED,
    BLOCKED_GAIN,
    BRACKET,
    ENOUGH_HEADROOM,
    PERRON_ROUNDS,
    PLAIN_BALANCING_ROUNDS,
    STATION_ROUNDS,
    TINY,
)
from unfold.nn.elementary import bounded, diagonal, growth, identity_like, squared
from unfold.nn.general.links import Links, wanted_entries
from unfold.nn.general.power import Stations, fill_fullest, on_rows, station_powers
from unfold.nn.links import Balance, to_unit_sum


def _receivers(links: Links, stations: Stations, uplink: Tensor, noises: Tensor) -> Tensor:
    """v_k ∝ (Σ q_j·(h_j·h_jᴴ + E_j) + Σ d_s·D_s)⁻¹·h_k at unit noise. Returns like H."""
    of_rows = on_rows(stations, noises)
    receivers = links.heard_inverse(uplink, of_rows).bmm(links.channels)
    noise = (squared(receivers) * of_rows).sum(1, keepdim=True)
    return receivers * noise.masked_fill(noise < TINY, 1.0).rsqrt()


def _couplings(links: Links, receivers: Tensor) -> tuple[Tensor, Tensor]:
    """Each |h_kᴴv_k|², and Ψ_kj: what else user k hears of beam j."""
    heard = squared(links.project(receivers))
    white = links.white.unsqueeze(2) * squared(receivers).sum(1, keepdim=True)
    return diagonal(heard[:, :, 0]), heard.masked_fill(wanted_entries(heard), 0.0).sum(2) + white


def _balance_powers(powers: Tensor, needs: Tensor, couplings: Tensor) -> tuple[Tensor, Tensor]:
    """The Perron vector of X_kj = needs_k·(couplings_kj + 1), by Noda's inverse iteration from `powers`.

    Also returns the least γ/SINR at the powers that it was given: [scenes].
    """
    idle = ~(powers > 0.0)
    matrix = needs.masked_fill(idle, 0.0).unsqueeze(2) * (couplings + 1.0)
    eye, wanted = identity_like(matrix), torch.ones_like(idle[:, :1])
    for done in range(PERRON_ROUNDS):
        vector = (matrix * powers.unsqueeze(1)).sum(2)
        ratios = vector / powers
        least = ratios.masked_fill(idle, torch.inf).amin(1, keepdim=True)
        largest = ratios.masked_fill(idle, 0.0).amax(1, keepdim=True)
        if not done:
            first_least = least[:, 0]
        if not (wanted := wanted & (largest > least * (1.0 + 100 * BALANCED))).any():
            break
        if done >= PLAIN_BALANCING_ROUNDS:
            shift = largest + 0.01 * (largest - least)
            vector = torch.linalg.solve_ex(shift.unsqueeze(2) * eye - matrix, powers.unsqueeze(2)).result[
                ..., 0
            ]
        powers = torch.where(wanted, to_unit_sum(vector), powers)
    return powers, first_least


def _move_noises(
    stations: Stations, noises: Tensor, pace: Tensor, excess: Tensor, last_excess: Tensor
) -> tuple[Tensor, Tensor]:
    """d_s ← d_s·(‖W_s‖²/P_s)^pace. The pace grows while the excess keeps its sign, and else halves."""
    pace = torch.where(excess * last_excess < 0.0, (0.5 * pace).clamp(min=0.1), 1.2 * pace)
    noises = (noises * growth(bounded(pace * excess, 1.5))).clamp(min=1e-8)
    return noises / (noises * stations.shares).sum(1, keepdim=True), pace.clamp(max=100.0)


@torch.no_grad()
def _search(links: Links, stations: Stations, floors: Tensor) -> tuple[Tensor, ...]:
    """The headroom, the last round's q and d, and the best round's q, d and downlink powers."""
    gains = squared(links.channels).sum(1)
    reachable = ((gains > BLOCKED_GAIN) | (floors == 0.0)).all(1)
    uplink = to_unit_sum(torch.where(gains > BLOCKED_GAIN, floors / gains, 0.0))
    downlink, noises = uplink.clone(), floors.new_ones(len(floors), len(stations.shares))
    pace, last_excess = 0.5 * noises, 0.0 * noises
    best = [values.clone() for values in (uplink, noises, downlink)]
    lower, upper = (floors.new_full((len(floors),), torch.inf) for _ in range(2))
    left = (uplink > 0.0).any(1).nonzero()[:, 0]  # The scenes that go on.
    lower[left], some = -1.0, links
    for _ in range(STATION_ROUNDS):
        if not len(left):
            break
        if len(left) < len(some.white):
            some = Links(links.channels[left], links.columns[left][..., 1:], links.white[left])
        before, noise, floor = uplink[left], noises[left], floors[left]
        receivers = _receivers(some, stations, before, noise)
        wanted, couplings = _couplings(some, receivers)
        uplink[left], least = _balance_powers(before, floor / wanted, couplings.mT)
        downlink[left] = powers = _balance_powers(downlink[left], floor / wanted, couplings)[0]
        loads = station_powers(stations, receivers * powers.sqrt().unsqueeze(1)) / stations.shares
        sinr = wanted * powers / ((couplings * powers.unsqueeze(1)).sum(2) + loads.amax(1, keepdim=True))
        reached = torch.where(floor > 0.0, sinr / floor, torch.inf).amin(1)
        better = reached > lower[left]
        for kept, values in zip((lower, *best), (reached, before, noise, powers), strict=True):
            kept[left[better]] = values[better]
        upper[left] = high = upper[left].fmin(least.reciprocal())
        low, excess = lower[left], loads.log()
        enough = (low > 1.0) & (high - 1.0 < ENOUGH_HEADROOM * (low - 1.0))
        going = reachable[left] & (high > low * (1.0 + BRACKET)) & ~enough
        moved, pace[left] = _move_noises(stations, noise, pace[left], excess, last_excess[left])
        last_excess[left], left = excess, left[going]
        noises[left] = moved[going]
    return lower.where(reachable, 0.0), uplink, noises, *best


def balance_users(links: Links, stations: Stations, floors: Tensor) -> tuple[Balance, Tensor]:
    """The balanced beams, and the uplink's noises d: [scenes, stations]. floors: [scenes, users].

    It stops once a start is good enough, so a headroom above 1 is only a lower bound. That is infinite
    without floors, and zero if a user with a floor has no channel.
    """
    headroom, uplink, noises, best_uplink, best_noises, downlink = _search(links, stations, floors)
    beams = _receivers(links, stations, best_uplink, best_noises) * downlink.sqrt().unsqueeze(1)
    return Balance(uplink, fill_fullest(stations, beams), headroom), noises
