"""A matrix of real or complex numbers as text, the way programs and spreadsheets save it."""

import cmath
import re
from pathlib import Path

import numpy as np

from unfold.errors import InputError
from unfold.files.importers.csv_cells import Row, count_digits, decoded, is_comment, split_rows, typical_line
from unfold.files.importers.parts import Pair, from_parts, from_polar, named_pairs
from unfold.scene import limits
from unfold.scene.numerals import complex_number, tidy

_NOT_A_VALUE = re.compile(
    r"(?<![a-z])(?:nan|inf|infinity)[ij]?(?![a-z])|^(?:#?n/?a|null|none|#\S+[!?])$", re.IGNORECASE
)
_WHOLE = re.compile("[+-]?[0-9]+")
_STARTS_A_NUMBER = re.compile(r"[-+(\[ ]*[0-9.,]")
INDEX = re.compile(
    r"(?:(?:antenna|ant|element|user|ue)[-_ ]?)?(?:index|idx|id|no\.?|#)?(?<=.)", re.IGNORECASE
)
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}(?![0-9])|[0-9]{1,2}:[0-9]{2}")
_SUMMARY = re.compile("(?:(?:grand )?totals?|sum|mean|average|avg|median|std|min|max):?", re.IGNORECASE)
_NOTES = re.compile("(?:note|comment|remark|label|name|description)s?", re.IGNORECASE)


def read_matrix(path: Path, phase_unit: str | None = None) -> tuple[np.ndarray, list[str]]:
    """The matrix [rows, columns], and a remark on whatever was left out or joined."""
    if (size := path.stat().st_size) > limits.TEXT_BYTES:
        raise InputError(
            f"holds {size / 2**20:.0f} MiB of text, the limit is {limits.TEXT_BYTES // 2**20} MiB"
        )
    return parse_matrix(path.read_bytes(), phase_unit)


def parse_matrix(data: bytes, phase_unit: str | None = None) -> tuple[np.ndarray, list[str]]:
    """`read_matrix` for the bytes of a file."""
    headings, rows = _without_headings(split_rows(decoded(data)))
    remarks = [f"line {row.line} is a title or a header" for row in headings]
    while len(rows) > 1 and _SUMMARY.fullmatch(rows[-1].cells[0]):
        remarks.append(f"line {rows.pop().line} sums up the others and is left out")
    width = max(len(row.cells) for row in rows)
    columns = [[row.cells[place] if place < len(row.cells) else "" for row in rows] for place in range(width)]
    header = _header(headings, columns)
    names = headings[-1].cells if headings and not is_comment(headings[-1].cells[0]) else []
    if len(names) > width and not any(header):
        remarks.append(
            f"line {headings[-1].line} has {len(names)} names, but only {width} columns have values"
        )
    text = [place for place in range(width) if is_text(header[place], columns[place])]
    labels = [columns[place] for place in text]
    remarks += [f"column {place + 1} holds text and is left out" for place in text]
    kept = [place for place in range(width) if place not in text]
    if (index := _row_numbers(header, columns, kept)) is not None:
        kept.remove(index)
        labels.append(columns[index])
        remarks.append(f"column {index + 1} numbers the rows and is left out")
    if not kept:
        raise InputError("holds no column of numbers")
    _check_lengths(rows, kept)
    rows = [Row(row.line, [row.cells[place] for place in kept]) for row in rows]
    header = [header[place] for place in kept]
    remarks += disorder(header, labels)
    _check_decimal_marks(rows)
    matrix = np.array([[_value(row.line, cell) for cell in row.cells] for row in rows])
    is_complex = [bool(re.search("[ij]", "".join(columns[place]), re.IGNORECASE)) for place in kept]
    if any(is_complex):
        if phase_unit is not None:
            raise InputError("--phase-unit: found complex numbers, and no phase")
        return matrix, remarks + real_columns(header, is_complex, kept, matrix)
    matrix, joined = with_parts_joined(matrix.real, header, labels, phase_unit)
    return matrix, remarks + joined


def with_parts_joined(
    matrix: np.ndarray, header: list[str], labels: list[list[str]], phase_unit: str | None
) -> tuple[np.ndarray, list[str]]:
    """A real matrix as a complex one, with a remark, if the names of its columns or rows pair them."""
    for names, axis, values in [(header, 1, matrix), *((names, 0, matrix.T) for names in labels)]:
        if pairs := _pairs(names, "column" if axis else "row"):
            parts = "magnitude and phase" if pairs[0].is_polar else "real and imaginary parts"
            remark = f"their names pair the {'columns' if axis else 'rows'} as {parts}"
            return np.stack([_joined(names, values, pair, phase_unit) for pair in pairs], axis), [remark]
    return matrix, []


def column_values(name: str, cells: list[str]) -> np.ndarray:
    """The numbers in a column of text. They are real unless one is written as complex."""
    rows = [Row(line, [cell]) for line, cell in enumerate(cells, 1)]
    try:
        _check_decimal_marks(rows)
        values = np.array([_value(row.line, row.cells[0]) for row in rows], complex)
    except InputError as error:
        raise InputError(f"column {name!r}, {error}") from None
    return values if re.search("[ij]", "".join(cells), re.IGNORECASE) else values.real


def are_data(names: list[str]) -> bool:
    """Whether a header is really a row of channels: numbers, and not all of them whole."""
    return not any(_number(tidy(name)) is None for name in names) and not all(map(_WHOLE.fullmatch, names))


def counts_up(values: np.ndarray) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …, as row numbers are."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def long_table(column: str) -> InputError:
    return InputError(
        f"column {column} numbers the rows but repeats a number, as a long table does; "
        "expected a matrix with one row for each antenna, or for each user"
    )


def _number(cell: str) -> complex | None:
    return complex_number(cell.replace(",", ".")) if count_digits(cell) else None


def _is_word(cell: str) -> bool:
    """Whether it is plainly a name, rather than a number that is damaged or missing."""
    is_wordy = not _STARTS_A_NUMBER.match(cell) or bool(re.search(r"[^\W\d_]{3}", cell))
    is_number = _number(cell) is not None and not re.fullmatch("[Ii][0-9]+", cell)  # As in I1,Q1.
    return bool(cell) and is_wordy and not _NOT_A_VALUE.search(cell) and not is_number


def _counts(cells: list[str], others: list[list[str]]) -> bool:
    """Whether `cells` count up from 0 or 1, and the `others` are unlike such whole numbers."""
    counting = any(cells == [str(first + place) for place in range(len(cells))] for first in (0, 1))
    unlike = not any(cell != "0" and _WHOLE.fullmatch(cell) for row in others for cell in row)
    return counting and unlike and len(cells) > 1


def _without_headings(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The titles and headers at the top, and the rows of numbers. A comment may stand anywhere."""
    table = [row for row in rows if not is_comment(row.cells[0])]
    width = typical_line(["\n".join(row.cells) for row in table]).count("\n") + 1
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


def _header(headings: list[Row], columns: list[list[str]]) -> list[str]:
    """A name for each column, or "". It joins the lines of a header, such as names and their units."""
    lines = []
    for row in headings:
        cells = row.cells
        if is_comment(cells[0]) and len(cells) > len(columns) and cells[0] in "#%":
            cells = cells[1:]
        if len(cells) == len(columns) + 1 and _NOTES.fullmatch(cells[-1]):  # No row has a note.
            cells = cells[:-1]
        if len(cells) < len(columns):  # Columns of text may have no name.
            numeric = [not is_text("", column) for column in columns]
            if len(cells) == sum(numeric):
                names = iter(cells)
                cells = [next(names) if has_name else "" for has_name in numeric]
        if len(cells) > len(columns) and row is headings[-1] and named_pairs(cells):
            raise InputError(f"line {row.line}: names {len(cells)} parts, but the rows have {len(columns)}")
        if len(cells) == len(columns):
            lines.append(cells)
    # A title can have as many cells as the header, and then says nothing of the columns.
    while len(lines) > 1 and not named_pairs(lines[0]) and any(map(named_pairs, lines[1:])):
        del lines[0]
    return [" ".join(cells).strip() for cells in zip(*lines, strict=True)] or [""] * len(columns)


def is_text(name: str, cells: list[str]) -> bool:
    """Whether a column holds names, notes or dates, rather than numbers that are damaged or have units."""
    if _NOTES.fullmatch(name):
        return True
    if any(_number(cell) is not None and not _is_word(cell) for cell in cells):
        return False
    return any(_DATE.match(cell) or (_is_word(cell) and not _STARTS_A_NUMBER.match(cell)) for cell in cells)


def _row_numbers(header: list[str], columns: list[list[str]], places: list[int]) -> int | None:
    """The one among these columns that numbers the rows: by its name, or the first if it counts up."""
    if len(places) < 2:
        return None
    first, *others = places
    named = [place for place in places if INDEX.fullmatch(header[place])]
    named = named or [first] * (any(header) and not header[first])
    if len(named) == 1 and all(re.fullmatch(r"[0-9]+(?:[.,]0+)?", cell) for cell in columns[named[0]]):
        if len(set(columns[named[0]])) < len(columns[named[0]]):
            raise long_table(str(named[0] + 1))
        return named[0]
    if _counts(columns[first], [columns[place] for place in others]):
        return first
    # numpy.savetxt writes row numbers as it writes the others, such as 1.000e+00.
    numbers, second = (np.array([_number(cell) or 0 for cell in columns[place]]) for place in places[:2])
    return first if counts_up(numbers) and (second != second.round()).any() else None


def disorder(header: list[str], labels: list[list[str]]) -> list[str]:
    return _disorder(header, "columns") + [remark for names in labels for remark in _disorder(names, "rows")]


def _disorder(names: list[str], lines: str) -> list[str]:
    """A remark if names that differ only in a number do not ascend, as after sorting them as text."""
    numbers: dict[str, list[int]] = {}
    for name in names:
        if match := re.fullmatch(r"(\D*)([0-9]{1,9})(\D*)", name):
            numbers.setdefault(f"{match[1]}#{match[3]}", []).append(int(match[2]))
    if all(found == sorted(found) for found in numbers.values()):
        return []
    return [f"the {lines} are read in the file's order, though their numbers do not ascend"]


def _check_lengths(rows: list[Row], places: list[int]) -> None:
    lengths = [sum(place < len(row.cells) for place in places) for row in rows]
    for row, length in zip(rows, lengths, strict=True):
        if length != lengths[0]:
            raise InputError(
                f"line {row.line}: found {length} values, but line {rows[0].line} has {lengths[0]}; "
                "expected rows of one length, with semicolons between them if they have decimal commas"
            )


def _check_decimal_marks(rows: list[Row]) -> None:
    """Refuse commas and points that may mark thousands."""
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
    others = [(line, cell) for line, cell in cells if not _WHOLE.fullmatch(cell)]
    if 0 < len(others) < len(cells) and all(
        re.fullmatch(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}", cell) for _, cell in others
    ):
        raise InputError(
            f"line {others[0][0]}: found {others[0][1]!r} among whole numbers, whose point may mark "
            "thousands; write every number with a decimal point, or none"
        )


def _value(line: int, cell: str) -> complex:
    value = _number(cell)
    if value is None or not cmath.isfinite(value):
        raise InputError(
            f"line {line}: found {repr(cell[:40]) if cell else 'an empty cell'}, expected a finite number "
            "such as 0.5-0.25i (decimal commas need semicolons between the values)"
        )
    return value


def real_columns(
    header: list[str], is_complex: list[bool], places: list[int], matrix: np.ndarray
) -> list[str]:
    """A remark on each real column among complex ones. One named unlike them, `freq`, is refused."""
    stems = [re.sub(r"[\W\d_]", "", name.lower()) for name in header]
    usual = {stem for stem, complex_ in zip(stems, is_complex, strict=True) if complex_}
    remarks = []
    for column, place in enumerate(places):
        if is_complex[column] or not matrix[:, column].any():
            continue
        if len(usual) == 1 and stems[column] not in usual:
            raise InputError(
                f"column {place + 1}, {header[column]!r}, is real among complex ones "
                "and may not be a channel; remove it, or write its numbers as complex ones"
            )
        if len(matrix) > 1:
            remarks.append(f"column {place + 1} is real among complex ones, and is read as a channel")
    return remarks


def _pairs(names: list[str], line: str) -> list[Pair]:
    if (pairs := named_pairs(names)) is None:
        raise InputError(
            f"the header speaks of the parts of complex numbers, but does not name each {line} "
            "as one of a pair; expected one complex number, or one such pair, for each antenna and user"
        )
    return pairs


def _joined(names: list[str], matrix: np.ndarray, pair: Pair, phase_unit: str | None) -> np.ndarray:
    first, second = matrix[:, pair.first], matrix[:, pair.second]
    if pair.is_polar:
        return from_polar([names[pair.first], names[pair.second]], first, second, phase_unit)
    if phase_unit is not None:
        raise InputError(f"--phase-unit: found {names[pair.second]!r}, which is no phase")
    return from_parts(names[pair.first], first, second)
