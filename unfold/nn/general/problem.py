"""What a problem with deviations, stations or another metric holds beyond the paper's."""

import functools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.model.feasible_set import FeasibleSet
from unfold.model.metric_start import metric_start
from unfold.model.sensing_cost import LinearCost, SensingCost, cost_of
from unfold.nn.general.balance import balance_users
from unfold.nn.general.links import Links
from unfold.nn.general.power import Stations
from unfold.nn.links import Balance
from unfold.scene.scene import Scene, ceilings, power_limits


class Metric:
    """A cost other than the CRLB. As a plain object it passes through Lightning's moves between devices."""

    def __init__(self, cost: SensingCost) -> None:
        self.cost = cost


class General(NamedTuple):
    """Its constraints have one row for each floor, one for the ceiling, and then one for each station."""

    stations: Stations
    metric: Metric | None  # None for the CRLB
    deviations: Tensor  # D: [scenes, users, dimensions, directions]
    white: Tensor  # ε: [scenes, users], in the error's covariance E_k = D_k·D_kᴴ + ε_k·I
    ceiling: Tensor  # C: [scenes], ∞ for none
    vectors: Tensor  # [scenes, dimensions, any]: a linear metric's, or where another one's streams start
    values: Tensor  # [scenes, any]: a linear metric's, times the power
    least_slope: Tensor  # [scenes]: a floor under ‖Q·W‖, which vanishes at some optima
    gains_from_power: Tensor  # [scenes]: whether the cost is sure to fall if W is scaled up
    noises: Tensor  # d: [scenes, stations], of the balancing's uplink


def make_general(
    scenes: Scene, feasible: FeasibleSet, channels: Tensor, white: Tensor, streams: int
) -> tuple[General, Balance]:
    """For a batch, in the basis of `feasible`. `channels` and `white` may carry a gradient."""
    tensor, cost = functools.partial(torch.tensor, device=channels.device), cost_of(scenes)
    of_antennas = np.eye(len(feasible.shares))[:, power_limits(scenes)[0]]
    stations = Stations(
        tensor(feasible.members), tensor(of_antennas), tensor(feasible.shares), feasible.full_power
    )
    smooth = None if cost is None else cost.stages()[0]
    vectors, values, least_slope = metric_start(scenes, smooth, streams)
    deviations = tensor(feasible.deviations, dtype=channels.dtype)
    balance, noises = balance_users(Links(channels, deviations, white), stations, tensor(feasible.floors))
    general = General(
        stations,
        None if cost is None else Metric(cost),
        deviations,
        white,
        tensor(ceilings(scenes)),
        tensor(feasible.basis.conj().mT @ vectors),
        tensor(values * scenes.power[:, None]),
        tensor(least_slope),
        tensor((values >= 0).all(axis=1) & (cost is None or isinstance(cost, LinearCost))),
        noises,
    )
    return general, balance
