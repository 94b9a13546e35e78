"""Remarks on fields that are valid, but look like a mistake of unit or convention."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from unfold.scene import Scene
from unfold.scene.fields import FIELDS, SIDES

_WIDEST_SPACING = 10.0
"""In wavelengths. Arrays with neighbours further apart are rare."""
_LEAST_ZENITH = np.pi / 6
_DECIBELS = {"db", "dbm", "dbw"}
_MISREADINGS = {
    **dict.fromkeys(["power", "comm_noise", "radar_noise"], (_DECIBELS, "watts")),
    **dict.fromkeys(["azimuth", "zenith"], ({"deg", "degree", "degrees"}, "radians")),
    "min_sinr": (_DECIBELS, "a ratio"),
    "reflection": ({"rcs", "dbsm"}, "the coefficient α, not as a cross-section"),
}
"""For a field, the words in a variable's name that speak of another unit, and how it is read."""


def doubts(scenes: Scene, places: Mapping[str, list[str]]) -> Iterator[str]:
    """places: for each field that was read from the source, its variables."""
    for field, (words, reading) in _MISREADINGS.items():
        if any(_has_word(name, words) for name in places.get(field, ())):
            example = "10dBsm@150m" if field == "reflection" else FIELDS[field].example
            yield (
                f"{', '.join(places[field])} is read as {reading}; "
                f"for another unit, give it as in --set {field}={example}"
            )
    for _, side in SIDES:
        positions = getattr(scenes, side)
        if positions is not None and (spacing := _spacing(positions, scenes.wavelength)) > _WIDEST_SPACING:
            yield f"{side} are {spacing:.3g} wavelengths apart; a bare length is in the unit of wavelength"
    if scenes.tx_positions is not None and (least := scenes.zenith.min()) < _LEAST_ZENITH:
        yield f"a zenith angle is {np.degrees(least):.3g}°; if that is an elevation, give 90° minus it"


def _has_word(name: str, words: set[str]) -> bool:
    """At the end of the name or before a separator, as in Pt_dBm, PtdBm or rcs.car."""
    return any(part.endswith(tuple(words)) for part in re.split("[^a-z]", name.lower()))


def _spacing(positions: np.ndarray, wavelength: float | None) -> float:
    """From the first antenna to its nearest neighbour, in wavelengths. It is 0 for a lone antenna."""
    distances = np.linalg.norm(positions[1:] - positions[0], axis=1)
    return distances.min() / (wavelength or 1.0) if len(distances) else 0.0
