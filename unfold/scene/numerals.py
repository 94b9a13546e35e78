"""Real and complex numbers as people and programs write them."""

import re

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
IMAGINARY = rf"(?:{UNSIGNED} ?\*? ?(?:im|[ij])|[ij](?: ?\*? ?{UNSIGNED})?)"

_COMPLEX = re.compile(
    rf"(?P<real>(?:[+-] ?)?{UNSIGNED})?(?P<imaginary>(?(real) ?(?:\+ ?-|[+-]) ?|(?:[+-] ?)?){IMAGINARY})?"
)
_LOOK_ALIKES = str.maketrans("−–", "--")


def tidy(text: str) -> str:
    """`text` with single spaces and plain minus signs, and without brackets or quotes around it."""
    text = " ".join(text.translate(_LOOK_ALIKES).split())
    if text[:1] + text[-1:] in ("()", "[]", "{}", "''", '""') and not re.search(r"[][(){}]", text[1:-1]):
        return text[1:-1].strip()
    return text


def complex_number(text: str) -> complex | None:
    """The value of such as `-1e-3`, `(0.1 + 0.2i)` or `0.1-j0.2`, or None if it is no number."""
    match = _COMPLEX.fullmatch(tidy(text).lower())
    if not match or not match[0]:
        return None
    real, imaginary = match["real"] or "0", match["imaginary"] or "0"
    digits = re.sub("[ *ijm]", "", imaginary).replace("+-", "-")
    return complex(float(real.replace(" ", "")), float(digits if digits.strip("+-") else f"{digits}1"))
