"""The scenes to train on, in groups of one shape, drawn from a mix of kinds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unfold.errors import InputError, one_of, positive_number, whole_number
from unfold.model.options import checked_streams, is_per_antenna
from unfold.scene import Scene
from unfold.scene.draw import PAPER_ANGLES, SECTOR_AZIMUTHS, SECTOR_ZENITHS, draw_scenes
from unfold.scene.fields import SIDES
from unfold.training.variations import scattered_panel, with_ceiling, with_floors, with_weights

ANGLES = {
    "paper": (PAPER_ANGLES, PAPER_ANGLES),
    "narrow": (SECTOR_AZIMUTHS, SECTOR_AZIMUTHS),  # what the paper's published runs drew
    "sector": (SECTOR_AZIMUTHS, SECTOR_ZENITHS),
}
_PLANAR = (
    (4, 2, 4, 4),
    (3, 3, 3, 3),
    *[(4, 4, 5, 4)] * 3,
    (4, 8, 5, 8),
    (6, 5, 4, 3),
    (8, 8, 8, 8),
    (4, 32, 5, 32),
)


@dataclass(frozen=True)
class Kind:
    """One kind of scene. A pair is a range with both ends; one of `arrays` and of `angles` is picked."""

    share: float = 1.0
    users: Sequence[int] = (1, 8)
    targets: Sequence[int] = (1, 4)
    extra_streams: Sequence[int] = (0, 0)
    """Sensing streams beyond the default."""
    arrays: Sequence[Sequence[int]] = (*_PLANAR, (4, 64, 5, 64), (16, 16, 8, 8))
    """Transmit horizontal and vertical, then receive horizontal and vertical."""
    angles: Sequence[str] = tuple(ANGLES)
    power: Sequence[float] = (3e-4, 0.1)
    """In watts. This range and those below are uniform in the logarithm."""
    comm_weight: Sequence[float] = (0.01, 3.0)
    snapshots: Sequence[int] = (24, 128)
    rician_factor: Sequence[float] | None = None
    start_error: Sequence[float] | None = None
    """If given, the network starts this far from the teacher's beams, as it does from the last slot's."""
    power_limit: str = "total"
    spacing: Sequence[float] | None = None
    """In wavelengths. If given, the arrays are centred panels at this spacing, and not the grids."""
    scatter: float = 0.0
    """With `spacing`: each antenna is moved at random in all three axes, by about this share of it."""
    weights_db: float = 0.0
    """The weights of users and of targets are spread over this range."""
    headroom: Sequence[float] | None = None
    """If given, users have floors, as high as leaves this headroom."""
    floors_db: float = 0.0
    """A scene's floors are spread over this range."""
    floored_share: float = 1.0
    """Of the users. The first always has a floor."""
    ceiling: Sequence[float] | None = None
    """If given, there is a ceiling, this many times the least CRLB under the floors."""
    draw: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments of `draw_scenes`."""


@dataclass(frozen=True)
class Group:
    """Scenes that can share a batch."""

    kind: str
    scenes: Scene
    sensing_streams: int
    power_limit: str = "total"
    start_error: np.ndarray | None = None


def draw_groups(
    kinds: Mapping[str, Mapping[str, Any]], count: int, size: int, seed: Sequence[int]
) -> list[Group]:
    """At least `count` scenes in groups of `size`, with each kind as near to its share as can be."""
    kinds = {name: kind for name, kind in kinds.items() if kind is not None}
    if not kinds or not all(isinstance(kind, Mapping) for kind in kinds.values()):
        raise InputError("data.kinds: expected at least one kind of scene, each with its settings or null")
    shares = {
        name: positive_number(f"data.kinds.{name}.share", kinds[name].get("share", 1)) for name in kinds
    }
    drawn, groups = dict.fromkeys(kinds, 0), []
    for index in range(math.ceil(count / size)):
        name = min(kinds, key=lambda name: (drawn[name] + 0.5) / shares[name])
        drawn[name] += 1
        groups.append(_draw_group(name, kinds[name], size, np.random.default_rng([*seed, index])))
    for name in kinds:  # A mistake in a kind too rare to be drawn is still a mistake.
        _draw_group(name, kinds[name], 1, np.random.default_rng(seed))
    return groups


def _draw_group(name: str, settings: Mapping[str, Any], size: int, random: np.random.Generator) -> Group:
    def whole(option: str) -> int:
        low, high = (whole_number(option, end, 0) for end in getattr(kind, option))
        if low > high:
            raise InputError(f"{option}: found [{low}, {high}], expected the smaller number first")
        return int(random.integers(low, high + 1))

    def spread(option: str) -> np.ndarray:
        low, high = (positive_number(option, end) for end in getattr(kind, option))
        return low * (high / low) ** random.random(size)

    try:
        kind = Kind(**settings)
        arrays = kind.arrays[int(random.integers(len(kind.arrays)))]
        azimuths, zeniths = ANGLES[
            one_of("angles", kind.angles[int(random.integers(len(kind.angles)))], ANGLES)
        ]
        arguments: dict[str, Any] = {
            "users": whole("users"),
            "targets": whole("targets"),
            "tx_array": arrays[:2],
            "rx_array": arrays[2:],
            "azimuth_range": azimuths,
            "zenith_range": zeniths,
            "power": spread("power"),
            "comm_weight": spread("comm_weight"),
            "snapshots": np.round(spread("snapshots")),
            "rician_factor": spread("rician_factor")[0] if kind.rician_factor else 0.0,
        }
        if kind.spacing:
            spacing = spread("spacing")[0]
            for grid, positions in SIDES:
                arguments[positions] = scattered_panel(arguments.pop(grid), spacing, kind.scatter, random)
        elif kind.scatter:
            raise InputError("scatter: has no effect without spacing")
        scenes = draw_scenes(size, seed=int(random.integers(2**62)), **{**arguments, **kind.draw})
        if kind.weights_db:
            scenes = with_weights(scenes, kind.weights_db, random)
        if kind.headroom:
            scenes = with_floors(scenes, spread("headroom"), kind.floors_db, kind.floored_share, random)
        elif (kind.floors_db, kind.floored_share) != (0, 1):
            raise InputError("floors_db, floored_share: have no effect without headroom")
        if kind.ceiling:
            scenes = with_ceiling(scenes, spread("ceiling"))
        is_per_antenna(scenes, kind.power_limit)
        streams = checked_streams(scenes, checked_streams(scenes, None) + whole("extra_streams"))
        return Group(
            name, scenes, streams, kind.power_limit, spread("start_error") if kind.start_error else None
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"data.kinds.{name}: {error}") from None
