"""Channels that hold a coefficient for each path, and their frequency response."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.axes import Layout, Shape
from unfold.files.importers.names import leaf_words, parent, stem
from unfold.files.importers.presets import Preset
from unfold.files.importers.variables import Source
from unfold.scene.values import as_numbers, require, require_room

DELAYS = "delays"
"""What `--map` calls the paths' delays."""

_DELAY_WORDS = {"tau", "taus", "delay", "delays", "toa"}
_PATH_WORDS = {"cir", "path", "paths", "tap", "taps"}
_RESPONSE_WORDS = {
    "f",
    "freq",
    "frequency",
    "fr",
    "cfr",
    "ctf",
    "ofdm",
    "response",
    "carriers",
    "subcarriers",
}
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12}
_WIDEST_SPREAD = 1e-3
"""Seconds between the paths of one link, which is a detour of 300 km."""


def find_delays(source: Source, channels: str) -> list[str]:
    """The variables beside `channels` that are named as delays, and share most of its words."""
    own = set(leaf_words(channels))
    found = [
        name
        for name, variable in source.listed.items()
        if variable.read
        and parent(name) == parent(channels)
        and not _DELAY_WORDS.isdisjoint(words := leaf_words(name))
        and {"spread", "rms", "max", "mean"}.isdisjoint(words)
    ]
    shared = {name: len(own & set(leaf_words(name))) for name in found}
    return [name for name in found if shared[name] == max(shared.values())]


def path_axis(
    source: Source, channels: str, preset: Preset, delays: Sequence[str], is_certain: bool
) -> int | None:
    """The axis of a simulator's array that runs over the paths, or None if it is a frequency response.

    Both have the same shape. Paths are told by their name, or by delays that fit them.
    is_certain: whether the user has asked for something that only paths have.
    """
    variable = source.variables[channels]
    count = len(variable.shape) - variable.stacked_axes
    if (axis := preset.path_axes.get(count)) is None:
        return None
    if count == 6 and _lost_its_time_axis(variable.shape):
        axis += 1
    if not _RESPONSE_WORDS.isdisjoint(stem(channels)):
        return None
    if is_certain or _is_named_as_paths(channels, preset):
        return axis
    has_rival = any(
        _is_named_as_paths(name, preset) and parent(name) == parent(channels) for name in source.listed
    )
    if has_rival or variable.shape[axis] == 1:
        return None
    fits = any(_placements(source.variables[name].shape, variable.shape, [axis]) for name in delays)
    return axis if fits else None


def _lost_its_time_axis(shape: Shape) -> bool:
    """Whether it is Sionna's [batch, rx, 1, 1, antenna, path], without the axis of one instant."""
    return shape[2:4] == (1, 1)


def _is_named_as_paths(name: str, preset: Preset) -> bool:
    words = set(stem(name))
    is_named = preset.coefficients in words or not _PATH_WORDS.isdisjoint(words)
    return is_named and _RESPONSE_WORDS.isdisjoint(words) and _DELAY_WORDS.isdisjoint(words)


def paths_hint(channels: str, delays: Sequence[str]) -> str:
    """A line for a question about the axes, if one of them may run over paths."""
    if not delays or not _RESPONSE_WORDS.isdisjoint(stem(channels)):
        return ""
    return (
        f"\nIf {channels} holds paths with the delays {delays[0]}, add the simulator's --from, "
        "or name their axis path in --axes"
    )


def unsummed_paths(source: Source, channels: str, delays: Sequence[str], layout: Layout) -> list[str]:
    """A remark if an axis that is read as scenes or users may hold paths."""
    words = set(stem(channels) if channels != "array" else stem(source.name.rpartition(".")[0]))
    if not _RESPONSE_WORDS.isdisjoint(words):
        return []
    axes = [
        axis
        for axis, name in enumerate(layout.names)
        if name in ("scene", "subcarrier", "user") and layout.shape[axis] > 1
    ]
    signs = [
        f"{name} has a delay for each"
        for name in delays
        if any(_placements(source.variables[name].shape, layout.shape, [axis]) for axis in axes)
    ]
    if axes and (
        (words == {"a"} and len(source.variables[channels].shape) > 4) or words & {"coeff", *_PATH_WORDS}
    ):
        signs.append("its name says so")
    return [
        f"{channels} is read with the axes {layout}, but may hold paths, since {sign}; "
        "to sum them, name their axis path in --axes"
        for sign in signs[:1]
    ]


def in_seconds(name: str, values: np.ndarray) -> np.ndarray:
    """Delays are in seconds unless their name ends in another unit, as `tau_ns` does."""
    return as_numbers(name, values, finite=False) / _PER_SECOND.get(["", *leaf_words(name)][-1], 1)


def response_layout(layout: Layout, subcarriers: int | None) -> Layout:
    """The layout once the paths are summed. Any subcarriers come last."""
    summed = layout.without("path")
    return summed if subcarriers is None else summed.followed_by("subcarrier", subcarriers)


def frequency_response(
    coefficients: np.ndarray, layout: Layout, delays: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """H(f) = Σ_p a_p·exp(−2πj·f·τ_p), at the `offsets` f from the carrier, along a new last axis.

    The coefficients a_p are at baseband, so they hold the carrier's phase already.
    """
    paths = [axis for axis, name in enumerate(layout.names) if name == "path"]
    kept = [axis for axis in range(len(layout.shape)) if axis not in paths]
    require_room("subcarriers", (*(layout.shape[axis] for axis in kept), len(offsets)))
    shape = _delay_shape(delays.shape, layout, paths)
    delays = np.broadcast_to(
        delays.reshape(shape), [layout.shape[axis] if axis in paths else n for axis, n in enumerate(shape)]
    )
    count = layout.size("path")
    coefficients, delays = (
        array.transpose(kept + paths).reshape(*(array.shape[axis] for axis in kept), count)
        for array in (coefficients, delays)
    )
    delays = _of_present_paths(delays, coefficients)
    response = np.empty((*coefficients.shape[:-1], len(offsets)), complex)
    for place, offset in enumerate(offsets):  # One at a time, to need no more memory than the paths.
        response[..., place] = np.vecdot(np.exp(2j * np.pi * offset * delays), coefficients)
    return response


def _of_present_paths(delays: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Delays [..., paths], checked, and 0 for an absent path. Sionna gives those −1 or several seconds."""
    shared = tuple(axis for axis, length in enumerate(delays.shape) if length == 1)
    present = (coefficients != 0).any(axis=shared, keepdims=True)
    delays = np.where(present, delays, 0)
    require(DELAYS, delays, np.isfinite(delays), "finite numbers")
    spread = delays.max(-1, initial=-np.inf, where=present) - delays.min(-1, initial=np.inf, where=present)
    if (widest := spread.max(initial=0)) > _WIDEST_SPREAD:
        raise InputError(
            f"{DELAYS}: found paths that arrive {widest:.3g} apart, expected delays in seconds; "
            "if they are in nanoseconds or microseconds, end their name in _ns or _us"
        )
    return delays


def _delay_shape(shape: Shape, layout: Layout, paths: list[int]) -> Shape:
    """The delays' shape with length 1 for each axis of the coefficients that they lack."""
    placements = _placements(shape, layout.shape, paths)
    # Delays that fit the antennas or something else are those of a whole array.
    placements = [axes for axes in placements if "antenna" not in (layout.names[axis] for axis in axes)] or (
        placements
    )
    # Of a receiver and its antennas, the receiver comes first. Time comes after the paths.
    kinds = {tuple(layout.names[axis].replace("one", "user") for axis in axes) for axes in placements}
    is_sionnas = len(shape) == len(layout.shape) - 3 and paths == [len(shape) + 1]
    if len(kinds) != 1 and not (kinds and is_sionnas):
        raise InputError(
            f"{DELAYS}: found shape {list(shape)}, which fits the paths of shape {list(layout.shape)} and "
            f"the axes {layout} in {'several ways' if kinds else 'no way'}; expected a delay for each "
            "coefficient, or for each path of each user"
        )
    return tuple(length if axis in placements[0] else 1 for axis, length in enumerate(layout.shape))


def _placements(delays: Shape, coefficients: Shape, paths: list[int]) -> list[tuple[int, ...]]:
    """Each choice of the coefficients' axes, in order and with the paths, that has the delays' lengths."""
    lengths = tuple(length for length in delays if length != 1)
    needed = {axis for axis in paths if coefficients[axis] != 1}
    return [
        axes
        for axes in combinations(range(len(coefficients)), len(lengths))
        if needed <= set(axes) and tuple(coefficients[axis] for axis in axes) == lengths
    ]
