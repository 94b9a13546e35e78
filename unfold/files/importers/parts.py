"""Complex numbers that are stored as two real parts: real and imaginary, or magnitude and phase."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.names import PART_SPELLINGS, PHASES, words
from unfold.scene.values import require

PHASE_UNITS = ("deg", "rad")

_NEVER_ALONE = {"im", "imag", "imaginary", "quadrature", "phase", "angle", "arg"}
_UNITS = {"db", "deg", "rad"}


class Pair(NamedTuple):
    """The places of two parts among some names."""

    first: int
    second: int
    is_polar: bool


def from_parts(name: str, first: np.ndarray, second: np.ndarray, phase_unit: str | None = None) -> np.ndarray:
    """first + j·second, or with a `phase_unit` first·exp(j·second)."""
    if first.shape != second.shape or np.iscomplexobj(first) or np.iscomplexobj(second):
        raise InputError(
            f"{name}: found parts of {first.dtype} {list(first.shape)} and {second.dtype} "
            f"{list(second.shape)}, expected two real arrays of one shape"
        )
    if phase_unit is None:
        values = np.empty(first.shape, complex)
        values.real, values.imag = first, second
        return values
    if (first < 0).any():
        raise InputError(
            f"{name}: found a magnitude of {first.min():.6g}, expected none below 0; "
            "if it is in decibels, put dB in its name"
        )
    phase = second.astype(float)
    return first * np.exp(1j * (np.radians(phase) if phase_unit == "deg" else phase))


def from_polar(
    names: Sequence[str], magnitude: np.ndarray, phase: np.ndarray, phase_unit: str | None
) -> np.ndarray:
    """The complex array of a magnitude and a phase, whose two `names` may hold their units."""
    of_magnitude, of_phase = map(words, names)
    units = {unit for unit in PHASE_UNITS if unit in of_phase or unit == phase_unit}
    if not units:
        raise InputError(
            f"{names[1]!r} is a phase whose unit is not named; add --phase-unit deg or --phase-unit rad"
        )
    if len(units) > 1:
        raise InputError(f"--phase-unit: found {phase_unit}, but {names[1]!r} names another unit")
    if not {"dbm", "dbw", "power", "squared"}.isdisjoint(of_magnitude) or re.search(r"\^ ?2|²", names[0]):
        raise InputError(f"{names[0]!r} is a power, expected the channel's magnitude, linear or in dB")
    if "db" in of_magnitude:
        require(names[0], magnitude, ~(magnitude > 6000), "decibels, whose magnitude a float can hold")
        magnitude = 10 ** (magnitude / 20)
    return from_parts(names[0], magnitude, phase, units.pop())


def named_pairs(names: Sequence[str]) -> list[Pair] | None:
    """How names such as `h1_re, h1_im` pair up. Empty if they do not speak of parts, None if only some do."""
    spelled = [words(name) for name in names]
    speak_of_parts = any(_NEVER_ALONE.intersection(name) for name in spelled)
    for spelling in PART_SPELLINGS:
        firsts, seconds = (
            [place for place, name in enumerate(spelled) if part & {*name}] for part in spelling
        )
        speak_of_parts |= bool(firsts and seconds)
        if len(firsts) != len(seconds) or sorted(firsts + seconds) != list(range(len(names))):
            continue
        stems = [
            [word for word in name if word not in {*spelling[0], *spelling[1], *_UNITS}] for name in spelled
        ]
        # The words around a part may differ, as its unit does; its numbers may not.
        for keys in (stems, [[word for word in stem if word.isdigit()] for stem in stems]):
            left, right = (sorted(places, key=keys.__getitem__) for places in (firsts, seconds))
            if [keys[place] for place in left] == [keys[place] for place in right]:
                return sorted(Pair(*two, spelling[1] is PHASES) for two in zip(left, right, strict=True))
    return None if speak_of_parts else []


def compound_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The members that hold the real and the imaginary part, if a compound type is a complex number."""
    names = dtype.names or ()
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    pairs = named_pairs(names)
    return (names[pairs[0].first], names[pairs[0].second]) if pairs and not pairs[0].is_polar else None


def from_compound(values: np.ndarray) -> np.ndarray:
    """The complex array of a compound one. Any other as it is."""
    parts = compound_parts(values.dtype)
    return from_parts("compound", values[parts[0]], values[parts[1]]) if parts else values
