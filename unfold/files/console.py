"""Printing to a console of any encoding."""

import codecs
import io
import os
import shlex
import subprocess
import sys
import unicodedata

_SYMBOLS = {
    "·": "*", "×": "x", "−": "-", "–": "-", "±": "+/-", "≤": "<=", "≥": ">=", "≠": "!=", "√": "sqrt ",
    "∞": "inf", "²": "^2", "³": "^3", "ᴴ": "^H", "ᵀ": "^T", "°": " deg", "µ": "u", "…": "...", "‖": "||",
    "λ": "lambda", "Λ": "Lambda",
}  # fmt: skip


def _spelled(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", letter]:
            return letter.lower() if case == "SMALL" else letter.title()
    return character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff" and os.name == "posix":  # A byte of a file's name, as it came.
        return bytes([ord(character) - 0xDC00]), error.start + 1
    return _spelled(character), error.start + 1


def spell_out_what_cannot_be_printed() -> None:
    """From now on δ prints as "delta" where the console has no δ, and any other such letter as an escape."""
    codecs.register_error("unfold.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="unfold.spell_out")


def shell_word(text: object) -> str:
    """`text` as one word of a command that the user may paste."""
    return subprocess.list2cmdline([str(text)]) if os.name == "nt" else shlex.quote(str(text))
