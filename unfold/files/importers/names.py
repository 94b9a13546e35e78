"""What the name of a variable or a column says about its contents."""

import re

MAGNITUDES = {"mag", "magn", "magnitude", "abs", "amp", "ampl", "amplitude", "mod", "modulus", "db"}
PHASES = {"phase", "phas", "pha", "phs", "ph", "angle", "ang", "arg", "deg", "rad"}
PART_SPELLINGS = (
    ({"re", "real"}, {"im", "imag", "imaginary"}),
    ({"i", "inphase"}, {"q", "quad", "quadrature"}),
    ({"r", "re", "real"}, {"i", "j", "im", "imag", "imaginary"}),
    (MAGNITUDES, PHASES),
)
"""The words for the first and the second part of a complex number."""
PART_WORDS = {word for spelling in PART_SPELLINGS for part in spelling for word in part}

_CHANNEL_WORDS = {"h", "hs", "channel", "channels", "chan", "csi", "cfr", "cir", "coeff"}
_SAME_WORDS = {
    r"in[-_ ]?phase": "inphase",
    r"°|º|(?<![a-z])degrees?(?![a-z])": " deg ",
    r"(?<![a-z])radians?(?![a-z])": " rad ",
    r"\|(.+)\|": r" abs \1",
    "∠": " angle ",
    r"(?<![a-z])h(re|im|real|imag|[riq]|mag|abs|phase)(?![a-z])": r" h \1",
    r"(?<![a-z])(re|im|real|imag|mag|abs|phase)h(?![a-z])": r" \1 h",
}


def words(name: str) -> list[str]:
    """In lower case. `H1_imagPart` has the words h, 1, imag and part."""
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", name.replace("dB", " db")).lower()
    for spelling, word in _SAME_WORDS.items():
        name = re.sub(spelling, word, name)
    return re.findall(r"[^\W\d_]+|[0-9]+", name)


def leaf(name: str) -> str:
    """A member's own name, without its struct or group."""
    return re.split("[./]", name)[-1]


def parent(name: str) -> str:
    return name.removesuffix(leaf(name))


def leaf_words(name: str) -> list[str]:
    return words(leaf(name))


def stem(name: str) -> list[str]:
    """The words that both parts of a complex array share: coeff for `coeff_re`, and for `coeff/real`."""
    found = [word for word in leaf_words(name) if word not in PART_WORDS]
    return found if found or not parent(name) else stem(parent(name)[:-1])


def is_named_as_channels(name: str) -> bool:
    return not _CHANNEL_WORDS.isdisjoint(words(name)) or re.fullmatch("H[a-z]{1,4}", leaf(name)) is not None
