"""Clustered multipath channels of an urban cell, after the pattern of 3GPP TR 38.901.

The parameters are rounded from that report's outdoor cells near 3.5 GHz. This is a simpler model than the
report's: antennas are isotropic with one polarisation, and links are independent of each other.
"""

import math
from typing import NamedTuple

import numpy as np

from unfold.scene.arrays import unit_directions

CLUSTERS = 20
RAYS = 8
"""In each cluster."""
USER_HEIGHT = 1.5
REFERENCE_DISTANCE = 100.0
"""A link of this length without a line of sight has a median gain of 1."""
CLUSTER_SHADOWING_DB = 3.0
DELAY_CORRELATION = -0.5
"""Of the logarithm of the delay spread with the shadowing gain: a user in shadow has longer echoes."""
RICIAN_FACTOR_DB = (9.0, 4.0)
"""The mean and standard deviation, where there is a line of sight."""


class Propagation(NamedTuple):
    """Each spread is log-normal, and is given by its median and the standard deviation of its log10."""

    loss_db: tuple[float, float]
    """At 1 m, and for each tenfold distance."""
    shadowing_db: float
    delay_spread: tuple[float, float]
    """In seconds."""
    azimuth_spread: tuple[float, float]
    """In degrees, like the next two."""
    zenith_spread: tuple[float, float]
    cluster_azimuth_spread: float


class Cell(NamedTuple):
    """Lengths are in metres."""

    height: float
    distances: tuple[float, float]
    """Of the users, along the ground."""
    sight_distance: float
    """The chance of a line of sight decays over this distance."""
    in_sight: Propagation
    hidden: Propagation


CELLS = {
    "micro": Cell(
        height=10.0,
        distances=(10.0, 115.0),
        sight_distance=36.0,
        in_sight=Propagation((43.3, 21.0), 4.0, (50e-9, 0.38), (15.0, 0.41), (1.2, 0.35), 3.0),
        hidden=Propagation((34.0, 35.3), 7.8, (105e-9, 0.38), (24.0, 0.4), (1.0, 0.35), 10.0),
    ),
    "macro": Cell(
        height=25.0,
        distances=(35.0, 290.0),
        sight_distance=63.0,
        in_sight=Propagation((38.9, 22.0), 4.0, (95e-9, 0.66), (14.0, 0.28), (2.7, 0.4), 5.0),
        hidden=Propagation((24.4, 39.1), 6.0, (365e-9, 0.39), (26.0, 0.28), (3.3, 0.49), 2.0),
    ),
}


class Links(NamedTuple):
    """Where each user is, as each station sees it. All three are [drops, S, K]."""

    azimuth: np.ndarray
    zenith: np.ndarray
    distance: np.ndarray
    """Along the ground, in metres."""


class Rays(NamedTuple):
    """The paths of some links, each [..., paths]. Angles are offsets from the user's, in radians."""

    gain: np.ndarray
    delay: np.ndarray
    azimuth: np.ndarray
    zenith: np.ndarray


def downward_zenith(cell: Cell, distance: np.ndarray) -> np.ndarray:
    """The zenith under which a station sees a user at this distance along the ground."""
    return np.arctan2(distance, USER_HEIGHT - cell.height)


def multipath_channels(
    cell: Cell, panels: np.ndarray, links: Links, offsets: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """h(f) = Σ_p g_p·exp(2πj·f·τ_p)·√N·a_p over the paths of each link. A user receives hᴴx, hence the sign.

    panels: [S, N, 3], each station's antennas around its own centre, in wavelengths. offsets: [F] in Hz
    from the carrier; the paths do not depend on them. Returns [drops, F, S·N, K].
    """
    drops, stations, users = links.distance.shape
    channels = np.empty((drops, len(offsets), *panels.shape[:2], users), complex)
    for drop in range(drops):
        rays = draw_rays(cell, links.distance[drop], random)
        azimuth = links.azimuth[drop, ..., None] + rays.azimuth
        directions = unit_directions(azimuth, links.zenith[drop, ..., None] + rays.zenith)[0]
        for station, user in np.ndindex(stations, users):
            waves = np.exp(-2j * np.pi * (panels[station] @ directions[station, user]))
            turns = np.exp(2j * np.pi * offsets[:, None] * rays.delay[station, user])
            channels[drop, :, station, :, user] = turns @ (waves * rays.gain[station, user]).T
    return channels.reshape(drops, len(offsets), math.prod(panels.shape[:2]), users)


def draw_rays(cell: Cell, distance: np.ndarray, random: np.random.Generator) -> Rays:
    """The line of sight, which may be blocked, then the clusters' rays. distance: along the ground."""
    distance = distance[..., None]
    certain = 18 / np.maximum(distance, 18)  # Within 18 m there is always a line of sight.
    sight = random.random(distance.shape) < certain + (1 - certain) * np.exp(-distance / cell.sight_distance)
    shadow, for_factor, for_delay, for_azimuth, for_zenith = random.standard_normal((5, *distance.shape))

    def parameter(name: str) -> np.ndarray:
        """Returns [values, ..., 1]."""
        chosen = np.where(sight[..., None], getattr(cell.in_sight, name), getattr(cell.hidden, name))
        return np.moveaxis(chosen, -1, 0)

    def spread(name: str, normal: np.ndarray) -> np.ndarray:
        median, deviation = parameter(name)
        return median * 10 ** (deviation * normal)

    factor = sight * 10 ** ((RICIAN_FACTOR_DB[0] + RICIAN_FACTOR_DB[1] * for_factor) / 10)
    # Delays are exponential, and the powers decay with them so that the profile's rms width is 1.
    clusters = (*distance.shape[:-1], CLUSTERS)
    delays = random.exponential(2.3, clusters)
    delays -= delays.min(axis=-1, keepdims=True)
    powers = np.exp(-delays * 1.3 / 2.3) * 10 ** (random.normal(0, CLUSTER_SHADOWING_DB, clusters) / 10)
    powers /= powers.sum(axis=-1, keepdims=True)
    # A spread counts the line of sight too, so the clusters beside a strong one lie later and further out.
    for_delay = DELAY_CORRELATION * shadow + math.sqrt(1 - DELAY_CORRELATION**2) * for_delay
    delays *= spread("delay_spread", for_delay) * (1 + factor) / np.sqrt(1 + 2 * factor)
    # The weaker a cluster, the further it lies from the user's direction.
    remoteness = np.sqrt(np.log(powers.max(axis=-1, keepdims=True) / powers) + 0.02)

    def angles(width: np.ndarray, within_cluster: np.ndarray) -> np.ndarray:
        centres = np.minimum(width * np.sqrt(1 + factor), 90) * remoteness * random.choice((-1, 1), clusters)
        centres = np.repeat(centres, RAYS, axis=-1)
        return np.radians(centres + within_cluster * random.standard_normal(centres.shape))

    zenith_spread = spread("zenith_spread", for_zenith)
    scatter = Rays(
        np.repeat(np.sqrt(powers / RAYS), RAYS, axis=-1),
        np.repeat(delays, RAYS, axis=-1),
        angles(spread("azimuth_spread", for_azimuth), parameter("cluster_azimuth_spread")[0]),
        angles(zenith_spread, 0.375 * zenith_spread),
    )
    direct = Rays(np.sqrt(factor), *np.zeros((3, *distance.shape)))
    rays = Rays(*(np.concatenate(parts, axis=-1) for parts in zip(direct, scatter, strict=True)))

    decades = np.log10(np.hypot(distance, cell.height - USER_HEIGHT))
    loss = np.maximum(_loss_db(parameter("loss_db"), decades), _loss_db(cell.in_sight.loss_db, decades))
    loss -= (
        _loss_db(cell.hidden.loss_db, np.log10(REFERENCE_DISTANCE)) + parameter("shadowing_db")[0] * shadow
    )
    phases = np.exp(2j * np.pi * random.random(rays.gain.shape))
    return rays._replace(gain=10 ** (-loss / 20) / np.sqrt(1 + factor) * rays.gain * phases)


def _loss_db(law: np.ndarray | tuple[float, float], decades: np.ndarray) -> np.ndarray:
    return law[0] + law[1] * decades
