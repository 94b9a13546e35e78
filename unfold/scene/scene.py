"""What goes in: one scene, or a batch of scenes of one shape."""

import copy
import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from unfold.errors import InputError
from unfold.scene.checks import Values, changed_values, checked_values
from unfold.scene.fields import FIELDS, REQUIRED, SIDES, Shape, Table, fields_of_shape
from unfold.scene.values import read_only

_BATCHED = frozenset(name for name, row in FIELDS.items() if row.has_batch_axis)


class Scene(Table):
    """One instance of the problem, or a batch of B of them, checked once and read-only from then on.

    The task is to maximise δc·Σ u_k·R_k − δs·crlb within the power limits, with SINR_k ≥ `min_sinr` and
    crlb ≤ `max_crlb`. A field may be a list, an array, a tensor, or text such as "20dBm".

    A single scene has no B axis, and there a 1-D field of the users is per user; in a batch it is per
    scene. Each field reads back at its full shape, `power` as [B] and `comm_noise` as [B, K]. An
    optional field that was not given reads as None.

    >>> scene = Scene(
    ...     channels=[[1, 0], [0, 1], [1j, 0], [0, -1]], azimuth=0.3, zenith=1.4, reflection=0.1,
    ...     tx_array=(2, 2), rx_array=(2, 2), power="20dBm", comm_noise=1e-3, radar_noise=1e-3,
    ...     snapshots=64, min_sinr="10dB")
    >>> scene.users, scene.min_sinr.tolist(), scene.max_crlb
    (2, [10.0, 10.0], None)
    """

    __slots__ = ()

    if not TYPE_CHECKING:  # A type checker makes the signature from the table.

        def __init__(self, **fields: Any) -> None:
            self._values, self._single = checked_values(fields)

        __init__.__signature__ = inspect.Signature(
            [
                inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY),
                *(
                    inspect.Parameter(
                        name,
                        inspect.Parameter.KEYWORD_ONLY,
                        default=inspect.Parameter.empty if name in REQUIRED else row.default,
                    )
                    for name, row in FIELDS.items()
                ),
            ]
        )

    @property
    def antennas(self) -> int:
        """Nt."""
        return self._values["channels"].shape[1]

    @property
    def users(self) -> int:
        """K."""
        return self._values["channels"].shape[2]

    @property
    def targets(self) -> int:
        """M."""
        return self._values["azimuth"].shape[1]

    @property
    def is_single(self) -> bool:
        """Whether this is one scene without a batch axis. `scenes[:]` always has the axis."""
        return self._single

    def fields(self) -> dict[str, Any]:
        """Every present field by name: `Scene(**scenes.fields())` is a copy."""
        return {name: getattr(self, name) for name in FIELDS if name in self._values}

    def replace(self, **changes: Any) -> "Scene":
        """The same scenes with some fields changed. Only what has changed is checked again.

        None removes an optional field, and a side's grid and positions replace each other.
        """
        if (values := changed_values(self._values, self._single, changes)) is not None:
            return _from_values(values, self._single)
        kept = self.fields()
        for side in SIDES:
            if any(changes.get(name) is not None for name in side):
                kept |= dict.fromkeys(side)
        # With their batch axis, these stay per user when one scene becomes a batch.
        kept |= {name: self._values[name] for name in fields_of_shape(Shape.PER_USER) if name in kept}
        if "stations" in changes and changes["stations"] is None:
            kept.pop("station_shares", None)
        return Scene(**kept | changes)

    def __len__(self) -> int:
        return len(self._values["channels"])

    def __iter__(self) -> Iterator["Scene"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> "Scene":
        """One scene for an integer; a batch for a slice, a list of indices or a mask."""
        if single := isinstance(index, int | np.integer):
            if not -len(self) <= index < len(self):
                raise IndexError(f"scene {index} is not among these {len(self)}")
            index = slice(index, index + 1 or None)
        batched = _BATCHED.intersection(self._values)
        if isinstance(index, slice) and index.step is None:
            part = {name: self._values[name][index] for name in batched}
        elif isinstance(index, slice) or (not isinstance(index, tuple) and np.ndim(index) == 1):
            part = {name: read_only(self._values[name][index]) for name in batched}
        else:
            raise IndexError(f"found {index!r}, expected an integer, a slice, a list of indices or a mask")
        return _from_values(self._values | part, single)

    def __copy__(self) -> "Scene":
        return _from_values(self._values, self._single)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._values, self._single

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """Arrays come back writable from another process; lock them again."""
        if len(state) == 3:  # As release 0.1 pickled it.
            batch, geometry, single = state
            layout = {"tx_array": geometry[:2], "rx_array": geometry[2:4], "known_zenith": bool(geometry[4])}
            state = batch._asdict() | layout, single
        values, self._single = state
        self._values = {
            name: read_only(value) if isinstance(value, np.ndarray) else value
            for name, value in values.items()
        }

    def __repr__(self) -> str:
        count = "one scene" if self._single else f"{len(self)} scenes"
        sides = [
            f"{grid}={self._values[grid]}"
            if grid in self._values
            else f"{positions}=[{len(self._values[positions])}, 3]"
            for grid, positions in SIDES
        ]
        return f"Scene({count}, {', '.join(sides)}, users={self.users}, targets={self.targets})"


def _from_values(values: Values, single: bool) -> Scene:
    scenes = object.__new__(Scene)
    scenes._values, scenes._single = values, single
    return scenes


def with_unchecked(scenes: Scene, **values: np.ndarray | None) -> Scene:
    """With these fields at their full shapes and in their own types, unchecked. None removes one."""
    changed, given = copy.copy(scenes), {name: value for name, value in values.items() if value is not None}
    kept = {name: value for name, value in scenes._values.items() if name not in values}
    changed._values = kept | {name: read_only(value.view()) for name, value in given.items()}
    return changed


def batch_values(scenes: Scene, name: str) -> np.ndarray:
    """A field with its batch axis, at its neutral value where it is absent."""
    if name in scenes._values:
        return scenes._values[name]
    row = FIELDS[name]
    sizes = {Shape.PER_SCENE: (), Shape.PER_USER: (scenes.users,), Shape.PER_TARGET: (scenes.targets,)}
    return np.full((len(scenes), *sizes[row.shape]), row.neutral)


def is_constrained(scenes: Scene) -> np.ndarray:
    """Whether each scene has a floor or a ceiling. Returns [scenes]."""
    return batch_values(scenes, "min_sinr").any(axis=1) | np.isfinite(ceilings(scenes))


def ceilings(scenes: Scene) -> np.ndarray:
    """The ceiling on the sensing cost under either of its names, and ∞ for none. Returns [scenes]."""
    return batch_values(scenes, "max_crlb" if scenes.max_sensing_cost is None else "max_sensing_cost")


def power_limits(scenes: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's station [Nt], and the stations' shares of the power [S], which add up to 1.

    Without `stations`, all antennas form one.
    """
    stations = np.zeros(scenes.antennas, np.int64) if scenes.stations is None else scenes.stations
    shares = np.ones(stations.max() + 1) if scenes.station_shares is None else scenes.station_shares
    return stations, shares / shares.sum()


def require_scenes(scenes: object) -> None:
    """Refuse anything but a Scene, such as the path of one, and an empty selection of scenes."""
    if not isinstance(scenes, Scene):
        raise InputError(
            f"scenes: found a {type(scenes).__name__}, expected an unfold.Scene; "
            "make one with Scene(...), read_scenes(path) or draw_scenes(...)"
        )
    if not len(scenes):
        raise InputError("scenes: found an empty selection, expected at least one scene")
