"""From the bytes of a text table to its cells, whatever its encoding and separators."""

import codecs
import csv
import re
from typing import NamedTuple

from unfold.errors import InputError
from unfold.scene.numerals import IMAGINARY, tidy

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

_ONE_OR_TWO = re.compile("-?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?")
_SPACED_IMAGINARY = re.compile(rf"(?<=[0-9.]) ?([+-]) ?({IMAGINARY})", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


def decoded(data: bytes) -> str:
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # A number is spelled alike in every code page, and a replaced character never passes for one.
    text = data.decode(encoding, errors="replace").rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError("is not text, expected rows of numbers")
    if text.startswith("# Created by Octave"):
        raise InputError("is in Octave's text format, expected a MAT file; save it with save -v7")
    return re.sub("[\ufeff\u200b]", "", text)


def split_rows(text: str) -> list[Row]:
    """The cells of each line that is not blank."""
    lines = dict(enumerate(re.split("\r\n?|[\n\v\f\x85\u2028\u2029]", text), 1))
    if re.search(r"^ *\[", text, re.MULTILINE):
        lines = {number: _unbracketed(line) for number, line in lines.items()}
    typical = typical_line([line for line in lines.values() if not is_comment(line)])
    unquoted = re.sub('"[^"]*"', "", typical)
    delimiter = next((mark for mark in ";|\t," if mark in unquoted), None)
    if delimiter == "\t" and re.search(",\t|\t,", unquoted):
        delimiter = ","
    rows = [Row(number, _cells(number, line, delimiter)) for number, line in lines.items()]
    rows = [row for row in rows if row.cells]
    margin = min((next(place for place, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    rows = [Row(row.line, row.cells[margin:]) for row in rows]
    if delimiter == "," and all(_ONE_OR_TWO.fullmatch(lines[row.line]) for row in rows[len(rows) // 2 :]):
        raise InputError(
            f"found lines such as {typical[:40]!r}, which can be two numbers or one with a decimal comma; "
            "write the numbers with decimal points"
        )
    return rows


def typical_line(lines: list[str]) -> str:
    """A line that is a row of numbers if any is: titles come first, and a footer has few digits."""
    numeric = [line for line in lines if count_digits(line)]
    return max(numeric[len(numeric) // 2 :], key=count_digits, default="")


def count_digits(text: str) -> int:
    return sum(map(text.count, "0123456789"))


def is_comment(line: str) -> bool:
    return re.match(r'\s*"?(?:%|```|#(?!\S+[!?]|N/A))', line) is not None


def _unbracketed(line: str) -> str:
    """A row of a printed matrix, such as `[[1, 2],`, without what surrounds it."""
    inner = line.strip("[];, \t")
    return line if "[" in inner or "]" in inner or (";" in inner and "," in inner) else inner


def _cells(number: int, line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        joined = _SPACED_IMAGINARY.sub(r"\1\2", " ".join(line.replace("−", "-").split()))
        line = re.sub(r"(?<=[(\[]) | (?=[)\]])", "", joined)
    try:
        written = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    if bracketed := [cell for cell in written if re.fullmatch(r" ?\([0-9]*[.,]?[0-9]+\) ?", cell)]:
        raise InputError(
            f"line {number}: found {bracketed[0]!r}, whose brackets may mean a minus sign or a pair; "
            "write a number such as -0.5 or 0.5-0.25i"
        )
    cells = [tidy(cell) for cell in written]
    while cells and not cells[-1]:
        cells.pop()
    return cells
