"""The scenes to train on, in groups of one shape, drawn from a mix of kinds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unfold.errors import InputError, one_of, positive_number, whole_number
from unfold.model.options import checked_streams
from unfold.model.sensing_cost import Metric, with_metric
from unfold.nn.problem import as_stated
from unfold.scene import Scene
from unfold.scene.draw import PAPER_ANGLES, SECTOR_AZIMUTHS, SECTOR_ZENITHS, draw_scenes
from unfold.scene.fields import SIDES
from unfold.training import variations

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
    reflections_db: float = 0.0
    """The strengths of the targets' reflections are spread over this range."""
    nmse: Sequence[float] | None = None
    """If given, the scenes' `channel_nmse`."""
    stations: Sequence[int | str] | None = None
    """If given, one is picked: a number of stations of consecutive antennas, or "each"."""
    shares_db: float = 0.0
    """The stations' shares are spread over this range."""
    gain: str | None = None
    """If given, the metric is the gain toward the targets: "coherent", or "of_stations" added in power."""
    least_headroom: Sequence[float] | None = None
    """If given, the floors of `draw` are lowered where they leave less than this."""
    headroom: Sequence[float] | None = None
    """If given, users have floors, as high as leaves this headroom."""
    floors_db: float = 0.0
    """A scene's floors are spread over this range."""
    floored_share: float = 1.0
    """Of the users. The first always has a floor."""
    ceiling: Sequence[float] | None = None
    """If given, there is a ceiling, this many times the least sensing cost under the floors."""
    draw: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments of `draw_scenes`. With `subcarriers`, each drop gives one of its scenes."""
    fields: Mapping[str, Any] = field(default_factory=dict)
    """Fields of `Scene` that replace drawn ones, such as the targets' `azimuth`."""


@dataclass(frozen=True)
class Group:
    """Scenes that can share a batch. They carry the cost of their metric, unless that is the CRLB."""

    kind: str
    scenes: Scene
    sensing_streams: int
    power_limit: str = "total"
    start_error: np.ndarray | None = None


def draw_groups(
    kinds: Mapping[str, Mapping[str, Any]],
    count: int,
    size: int,
    seed: Sequence[int],
    metric: Metric | None = None,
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
        groups.append(_draw_group(name, kinds[name], size, np.random.default_rng([*seed, index]), metric))
    for name in kinds:  # A mistake in a kind too rare to be drawn is still a mistake.
        _draw_group(name, kinds[name], 1, np.random.default_rng(seed), metric)
    return groups


def _draw_group(
    name: str, settings: Mapping[str, Any], size: int, random: np.random.Generator, metric: Metric | None
) -> Group:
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
                arguments[positions] = variations.scattered_panel(
                    arguments.pop(grid), spacing, kind.scatter, random
                )
        elif kind.scatter:
            raise InputError("scatter: has no effect without spacing")
        scenes = draw_scenes(size, seed=int(random.integers(2**62)), **{**arguments, **kind.draw})
        if (each := len(scenes) // size) > 1:
            scenes = scenes[each * np.arange(size) + random.integers(each, size=size)]
        scenes = _varied(scenes.replace(**kind.fields), kind, spread, random, metric)
        as_stated(scenes, kind.power_limit)
        streams = checked_streams(scenes, checked_streams(scenes, None) + whole("extra_streams"))
        return Group(
            name, scenes, streams, kind.power_limit, spread("start_error") if kind.start_error else None
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"data.kinds.{name}: {error}") from None


def _varied(
    scenes: Scene,
    kind: Kind,
    spread: Callable[[str], np.ndarray],
    random: np.random.Generator,
    metric: Metric | None,
) -> Scene:
    """The generator's scenes with what the kind adds. `spread` draws each scene's value of a range."""
    if kind.weights_db:
        scenes = variations.with_weights(scenes, kind.weights_db, random)
    if kind.reflections_db:
        scenes = variations.with_reflections(scenes, kind.reflections_db, random)
    if kind.nmse:
        scenes = scenes.replace(channel_nmse=spread("nmse")[:, None].repeat(scenes.users, axis=1))
    if kind.stations:
        count = kind.stations[int(random.integers(len(kind.stations)))]
        scenes = variations.with_stations(scenes, count, kind.shares_db, random)
    elif kind.shares_db:
        raise InputError("shares_db: has no effect without stations")
    if kind.power_limit == "per_antenna" and (kind.headroom or kind.least_headroom or kind.ceiling):
        raise InputError("power_limit: found per_antenna with constraints, expected stations: [each]")
    if kind.headroom:
        scenes = variations.with_floors(
            scenes, spread("headroom"), kind.floors_db, kind.floored_share, random
        )
    elif (kind.floors_db, kind.floored_share) != (0, 1):
        raise InputError("floors_db, floored_share: have no effect without headroom")
    if kind.least_headroom:
        scenes = variations.with_least_headroom(scenes, spread("least_headroom"))
    if kind.gain and metric is not None:
        raise InputError("gain: found with metric._target_, expected one of the two")
    if kind.gain:
        metric = variations.GAINS[one_of("gain", kind.gain, variations.GAINS)](scenes)
    scenes = with_metric(scenes, metric)
    return variations.with_ceiling(scenes, spread("ceiling")) if kind.ceiling else scenes
