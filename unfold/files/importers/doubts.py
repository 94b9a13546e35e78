"""Remarks on fields that are valid, but look like a mistake of name, unit or convention."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from unfold.files.importers.csv_files import counts_up
from unfold.files.importers.fields import COMPLEX_FIELDS
from unfold.files.importers.names import PART_WORDS, leaf, leaf_words, words
from unfold.files.importers.parts import named_pairs
from unfold.files.importers.variables import Source
from unfold.scene import Scene
from unfold.scene.fields import FIELDS, SIDES
from unfold.scene.link_budget import wavelength_doubt

_WIDEST_SPACING = 10.0
"""In wavelengths. Arrays with neighbours further apart are rare."""
_LEAST_ZENITH = np.pi / 6
_DECIBELS = {"db", "dbm", "dbw"}
_MISREADINGS = {
    **dict.fromkeys(["power", "comm_noise", "radar_noise"], (_DECIBELS, "watts")),
    **dict.fromkeys(["azimuth", "zenith"], ({"deg", "degree", "degrees"}, "radians")),
    **dict.fromkeys(["min_sinr", "channel_nmse"], (_DECIBELS, "a ratio")),
    "max_outage": ({"percent", "pct"}, "a probability"),
    "wavelength": ({"hz", "fc", "freq", "frequency", "carrier"}, "a length, not as a frequency in Hz"),
    "target_distance": ({"km", "delay", "tau"}, "a length in the unit of wavelength"),
    "reflection": ({"rcs", "dbsm"}, "the coefficient α, not as a cross-section"),
}
"""For a field, the words in a variable's name that speak of another unit, and how it is read."""
_OTHER_ANGLES = {
    "azimuth": {"el", "elev", "elevation", "zenith"},
    "zenith": {"el", "elev", "elevation", "az", "azimuth"},
}
_THERMAL_NOISE = 1e-19
"""Watts. At room temperature it is the noise in 25 Hz."""
_MOST_POWER = 1e7
_LARGEST_REFLECTION = 1e4
_DENSEST_SPACING = 0.02


def name_doubts(source: Source, places: Mapping[str, list[str]], phase_unit: str | None) -> Iterator[str]:
    """Remarks on variables whose names contradict the way in which they are read."""
    for field, names in places.items():
        if field in COMPLEX_FIELDS:
            yield from (
                _lost_part(source, field, names[0])
                if len(names) == 1
                else _odd_pair(field, names, phase_unit)
            )
        elif field in _OTHER_ANGLES and _OTHER_ANGLES[field] & set(leaf_words(names[0])):
            yield f"{names[0]} is read as the {field}; the zenith angle is 90° minus the elevation"
        elif len(names) == 2 and re.search("(v|vert|vertical|rows)$", names[0], re.IGNORECASE):
            yield f"{field}={','.join(names)} looks swapped: the horizontal count comes first"


def _lost_part(source: Source, field: str, name: str) -> Iterator[str]:
    """A variable that is read alone, though its name or another's makes it one part of a complex array."""
    first = name.partition("+")[0].strip() if source.variables[name].joins_users else name
    own, shape = words(first), source.variables[first].shape
    for other, variable in source.listed.items():
        if variable.shape != shape or _without_parts(theirs := words(other)) != _without_parts(own):
            continue
        is_second = not PART_WORDS.intersection(own) and {"im", "imag", "imaginary"} & set(theirs)
        if (pairs := named_pairs([first, other])) or is_second:
            both = f"{other},{first}" if pairs and pairs[0].first else f"{first},{other}"
            yield f"{first} is read alone, though {other} lies beside it; use --map {field}={both}"
            return
    if {"re", "real", "im", "imag", "imaginary"} & set(
        leaf_words(first)
    ) and "complex" not in source.variables[first].kind:
        yield f"{first} is named as one part of a complex array, and is read alone"


def _without_parts(spelled: list[str]) -> list[str]:
    return [word for word in spelled if word not in PART_WORDS]


def _odd_pair(field: str, names: list[str], phase_unit: str | None) -> Iterator[str]:
    leaves = [leaf(name) for name in names]
    pairs = named_pairs(leaves if leaves[0] != leaves[1] else names)
    stems = [_without_parts(words(name)) for name in names]
    how = f"{names[0]} is read as the real part of {field} and {names[1]} as the imaginary"
    if pairs and pairs[0].is_polar:
        return
    is_second = {"im", "imag", "imaginary"} & set(words(names[0]))
    if (pairs and pairs[0].first == 1) or (is_second and not PART_WORDS.intersection(words(names[1]))):
        yield f"{how}, so the order looks swapped; the real part comes first"
    elif pairs and phase_unit is not None:
        yield f"{how}, as their names say, though --phase-unit speaks of a phase"
    elif pairs and stems[0] != stems[1]:
        yield f"{how}, though their names are those of different arrays"
    elif names[0] == names[1] or (not pairs and all(PART_WORDS.intersection(words(one)) for one in leaves)):
        yield f"{' and '.join(names)} are read as the two parts of {field}, though their names do not pair up"


def doubts(scenes: Scene, places: Mapping[str, list[str]]) -> Iterator[str]:
    """places: for each field that was read from the source, its variables."""
    for field, (endings, reading) in _MISREADINGS.items():
        if any(_has_word(name, endings) for name in places.get(field, ())):
            example = "10dBsm@150m" if field == "reflection" else FIELDS[field].example
            yield (
                f"{', '.join(places[field])} is read as {reading}; "
                f"for another unit, give it as in --set {field}={example}"
            )
    yield from _length_doubts(scenes)
    yield from _value_doubts(scenes[:])
    if scenes.tx_positions is not None and (least := scenes.zenith.min()) < _LEAST_ZENITH:
        yield f"a zenith angle is {np.degrees(least):.3g}°; if that is an elevation, give 90° minus it"


def _length_doubts(scenes: Scene) -> Iterator[str]:
    """Lengths may be in any unit, so a wavelength that fits the antennas' spacing is not doubted."""
    sides = {side: getattr(scenes, side) for _, side in SIDES}
    spacings = {
        side: _spacing(positions, scenes.wavelength)
        for side, positions in sides.items()
        if positions is not None and len(positions) > 1
    }
    odd = {
        side: spacing
        for side, spacing in spacings.items()
        if not _DENSEST_SPACING < spacing <= _WIDEST_SPACING
    }
    for side, spacing in odd.items():
        yield f"{side} are {spacing:.3g} wavelengths apart; a bare length is in the unit of wavelength"
    if scenes.wavelength is not None and (odd or not spacings):
        is_dense = any(spacing <= _DENSEST_SPACING for spacing in odd.values())
        if doubt := wavelength_doubt(scenes.wavelength, is_dense):
            yield doubt


def _value_doubts(scenes: Scene) -> Iterator[str]:
    """Values that no radio has."""
    for field in ("comm_noise", "radar_noise"):
        if (least := getattr(scenes, field).min(initial=np.inf)) < _THERMAL_NOISE:
            yield (
                f"{field} is {least:.3g} W, which looks like a density in W/Hz; "
                "multiply it by the bandwidth, as in -174dBm/Hz*360kHz"
            )
    # Where the noise is 1, the power is an SNR.
    if (most := scenes.power.max()) > _MOST_POWER and scenes.comm_noise.max(initial=0) < 1:
        yield f"power is {most:.3g} W, which no radio sends; if it is in mW or µW, give its unit"
    if (most := np.abs(scenes.reflection).max()) > _LARGEST_REFLECTION:
        yield f"a reflection is {most:.3g}, far above the wave that was sent; check its unit and wavelength's"
    if scenes.channel_nmse is not None and (most := scenes.channel_nmse.max(initial=0)) > 1:
        yield f"channel_nmse is {most:.3g}, an error above the channel itself; give decibels as in -20dB"
    channels = scenes.channels[0]
    if channels.size > 3 and not channels.imag.any() and (channels.real < -20).all():
        yield "the channels are all real and below -20, which looks like dB; expected complex amplitudes"
    if any(counts_up(line) for line in (*channels.T[:1], *channels[:1]) if len(line) > 3):
        yield "the first user's or antenna's channel counts 0, 1, 2, … or 1, 2, 3, …, as an index column does"


def _has_word(name: str, endings: set[str]) -> bool:
    """At the end of the name or before a separator, as in Pt_dBm, PtdBm or rcs.car."""
    return any(part.endswith(tuple(endings)) for part in re.split("[^a-z]", name.lower()))


def _spacing(positions: np.ndarray, wavelength: float | None) -> float:
    """From the first antenna to its nearest neighbour, in wavelengths."""
    distances = np.linalg.norm(positions[1:] - positions[0], axis=1)
    return distances.min() / (wavelength or 1.0)
