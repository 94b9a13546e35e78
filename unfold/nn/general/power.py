"""The stations' limits ‖W_s‖² ≤ P_s, with the slack c_s = ln(P_s/‖W_s‖²) and the normal −D_s·W/‖W_s‖²."""

import math
from typing import NamedTuple

from torch import Tensor

from unfold.model.constants import TINY
from unfold.nn.elementary import identity, per_scene, squared


class Stations(NamedTuple):
    """The same for all scenes of a batch."""

    members: Tensor  # [stations, dimensions]: 1 where the dimension is the station's, else 0
    antennas: Tensor  # [stations, antennas]: likewise
    shares: Tensor  # P_s: [stations], which add up to 1
    full_power: bool  # whether the limits are equalities


def station_powers(stations: Stations, beams: Tensor) -> Tensor:
    """Each ‖W_s‖², kept above zero. Returns [scenes, stations]."""
    return squared(beams).sum(2).mm(stations.members.T) + TINY**0.3


def on_rows(stations: Stations, values: Tensor) -> Tensor:
    """[scenes, stations] as [scenes, dimensions, 1], to scale each station's rows of W by."""
    return values.mm(stations.members).unsqueeze(2)


def fill_fullest(stations: Stations, beams: Tensor) -> Tensor:
    """Scale W as a whole, until the fullest station is at its limit."""
    return beams * per_scene((station_powers(stations, beams) / stations.shares).amax(1).rsqrt())


def keep_limits(stations: Stations, beams: Tensor) -> Tensor:
    """Scale down each station that is above its limit. Under `full_power`, scale the others up too."""
    powers = squared(beams).sum(2).mm(stations.members.T)
    if not stations.full_power:
        return beams * on_rows(stations, (powers / stations.shares).clamp(min=1.0).rsqrt())
    if (empty := powers < math.sqrt(TINY)).any():  # Such a station sends all in its first entry.
        first_rows = stations.members * (stations.members.cumsum(1) == 1.0)
        beams = beams + empty.to(powers).mm(first_rows).unsqueeze(2) * identity(1, beams.shape[2], beams)
    return beams * on_rows(stations, (powers.masked_fill(empty, 1.0) / stations.shares).rsqrt())
