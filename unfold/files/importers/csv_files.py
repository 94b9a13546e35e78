"""A matrix of real or complex numbers as text, the way programs and spreadsheets save it."""

import cmath
import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unfold.errors import InputError
from unfold.scene import limits
from unfold.scene.numerals import IMAGINARY, complex_number, tidy

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

_NOT_A_VALUE = re.compile(
    r"(?<![a-z])(?:nan|inf|infinity)[ij]?(?![a-z])|^(?:#?n/?a|null|none|#\S+[!?])$", re.IGNORECASE
)
_ONE_OR_TWO = re.compile("-?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?")
_WHOLE = re.compile("[+-]?[0-9]+")
_SPACED_IMAGINARY = re.compile(rf"(?<=[0-9.]) ?([+-]) ?({IMAGINARY})", re.IGNORECASE)
_PARTS = (re.compile("(?<![a-z])re(al)?(?![a-z])"), re.compile("(?<![a-z])im(ag|aginary)?(?![a-z])"))


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_matrix(path: Path) -> tuple[np.ndarray, list[str]]:
    """The matrix [rows, columns], and a remark on each title, header or label that was left out."""
    if (size := path.stat().st_size) > limits.TEXT_BYTES:
        raise InputError(
            f"holds {size / 2**20:.0f} MiB of text, the limit is {limits.TEXT_BYTES // 2**20} MiB"
        )
    return parse_matrix(path.read_bytes())


def parse_matrix(data: bytes) -> tuple[np.ndarray, list[str]]:
    """`read_matrix` for the bytes of a file."""
    headings, rows = _without_headings(_rows(_decode(data)))
    remarks = [f"line {row.line} is a title or a header" for row in headings]
    # A line of units may stand between the columns' names and their values.
    headers = [row.cells for row in headings if all(_named_parts(row.cells))] or [
        row.cells for row in headings
    ]
    header = headers[-1] if headers else []
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line}: found {len(row.cells)} values, but line {rows[0].line} has {width}; "
                "expected rows of one length, with semicolons between them if they have decimal commas"
            )
    if width > 1 and _has_labels(header, rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
        header = header[1:] if len(header) == width else header
        remarks.append("the first column names the rows")
    _check_decimal_marks(rows)
    matrix = np.array([[_value(row.line, cell) for cell in row.cells] for row in rows])
    real, imaginary = _part_columns(header, matrix)
    if real:
        matrix = matrix[:, real].real + 1j * matrix[:, imaginary].real
        remarks.append("the header pairs the columns as real and imaginary parts")
    return (matrix if matrix.imag.any() else matrix.real), remarks


def _decode(data: bytes) -> str:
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


def _rows(text: str) -> list[Row]:
    """The cells of each line that is not blank."""
    lines = dict(enumerate(re.split(r"\r\n?|\n", text), 1))
    if re.search(r"^ *\[", text, re.MULTILINE):
        lines = {number: _unbracketed(line) for number, line in lines.items()}
    typical = _typical([line for line in lines.values() if not _is_comment(line)])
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


def _typical(lines: list[str]) -> str:
    """A line that is a row of numbers if any is: titles come first, and a footer has few digits."""
    numeric = [line for line in lines if _digits(line)]
    return max(numeric[len(numeric) // 2 :], key=_digits, default="")


def _digits(text: str) -> int:
    return sum(map(text.count, "0123456789"))


def _is_comment(line: str) -> bool:
    return re.match(r'\s*"?(?:%|#(?!\S+[!?]|N/A))', line) is not None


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
    if bracketed := [cell for cell in written if re.fullmatch(r" ?\([0-9]+[.,][0-9]+\) ?", cell)]:
        raise InputError(
            f"line {number}: found {bracketed[0]!r}, whose brackets may mean a minus sign or a pair; "
            "write a number such as -0.5 or 0.5-0.25i"
        )
    cells = [tidy(cell) for cell in written]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    return complex_number(cell.replace(",", ".")) if _digits(cell) else None


def _is_word(cell: str) -> bool:
    """Whether it is plainly a name, rather than a number that is damaged or missing."""
    is_wordy = not re.match(r"[-+(\[ ]*[0-9.,]", cell) or bool(re.search(r"[^\W\d_]{3}", cell))
    return bool(cell) and is_wordy and not _NOT_A_VALUE.search(cell) and _number(cell) is None


def _counts(cells: list[str], others: list[list[str]]) -> bool:
    """Whether `cells` count up from 0 or 1, and the `others` are unlike such whole numbers."""
    counting = any(cells == [str(first + place) for place in range(len(cells))] for first in (0, 1))
    unlike = not any(cell != "0" and _WHOLE.fullmatch(cell) for row in others for cell in row)
    return counting and unlike and len(cells) > 1


def _without_headings(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The titles and headers at the top, and the rows of numbers. A comment may stand anywhere."""
    table = [row for row in rows if not _is_comment(row.cells[0])]
    width = _typical(["\n".join(row.cells) for row in table]).count("\n") + 1
    for place, row in enumerate(table):
        if not _is_heading(row.cells, width, [later.cells[1:] for later in table[place + 1 : place + 9]]):
            return [heading for heading in rows if heading.line < row.line], table[place:]
    raise InputError("holds no row of numbers")


def _is_heading(cells: list[str], width: int, below: list[list[str]]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(cells) != width:
        numbers = sum(_number(cell) is not None for cell in filled)
        has_words = any(map(_is_word, filled))
        if has_words and (numbers == 0 or (_is_word(filled[0]) and 2 * numbers <= len(filled))):
            return True
    elif not cells[0] and cells[1:] == ["0"]:
        return True
    names = cells[1:] if not cells[0] or _is_word(cells[0]) else cells
    return all(map(_is_word, filled)) or (bool(below) and _counts(names, below))


def _has_labels(header: list[str], rows: list[Row]) -> bool:
    """Whether the first column names or numbers the rows."""
    first, rest = [row.cells[0] for row in rows], [row.cells[1:] for row in rows]
    unnamed = len(header) == len(rows[0].cells) and not header[0] and all(map(_WHOLE.fullmatch, first))
    return unnamed or all(map(_is_word, first)) or _counts(first, rest)


def _check_decimal_marks(rows: list[Row]) -> None:
    """Refuse commas that may mark thousands."""
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if commas and (
        any("." in cell for _, cell in cells)
        or all(re.fullmatch("[+-]?[1-9][0-9]{0,2},[0-9]{3}", cell) for _, cell in commas)
    ):
        raise InputError(
            f"line {commas[0][0]}: found {commas[0][1][:40]!r}, whose comma may not be a decimal mark; "
            "write every number with a decimal point and no other separator"
        )


def _value(line: int, cell: str) -> complex:
    value = _number(cell)
    if value is None or not cmath.isfinite(value):
        raise InputError(
            f"line {line}: found {repr(cell[:40]) if cell else 'an empty cell'}, expected a finite number "
            "such as 0.5-0.25i (decimal commas need semicolons between the values)"
        )
    return value


def _named_parts(header: list[str]) -> list[list[int]]:
    """The columns that the header calls real parts, and those that it calls imaginary parts."""
    names = [re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in header]
    return [[place for place, name in enumerate(names) if part.search(name)] for part in _PARTS]


def _part_columns(header: list[str], matrix: np.ndarray) -> tuple[list[int], list[int]]:
    """The columns of real and of imaginary parts, if the matrix has them apart."""
    real, imaginary = _named_parts(header)
    if not (real and imaginary) or matrix.imag.any():
        return [], []
    if len(real) != len(imaginary) or sorted(real + imaginary) != list(range(matrix.shape[1])):
        raise InputError(
            "the header speaks of real and imaginary parts, but does not name each column as one of a pair; "
            "expected a matrix with one complex number, or one such pair, for each antenna and user"
        )
    return real, imaginary
