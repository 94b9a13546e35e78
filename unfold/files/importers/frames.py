"""A data frame as a matrix, with the care that a CSV file gets. No frame library is imported."""

import re
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.importers import csv_files
from unfold.files.importers.parts import named_pairs
from unfold.scene.numerals import tidy

_NO_NAME = re.compile(r"(?:Unnamed: [0-9]+(?:\.[0-9]+|_level_[0-9]+)?|level_[0-9]+)?")
"""What pandas calls a column whose header was empty, as that of a saved index is."""


def is_frame(value: Any) -> bool:
    """Of pandas or Polars."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def frame_matrix(frame: Any, phase_unit: str | None, may_pair: bool) -> tuple[np.ndarray, list[str]]:
    """The matrix [rows, columns], and a remark on whatever was left out or joined.

    may_pair: whether columns or rows that are named as the parts of complex numbers are joined.
    """
    header = [_label(label) for label in frame.columns]
    series = [frame.iloc[:, n] if hasattr(frame, "iloc") else frame[:, n] for n in range(len(header))]
    labels = [[_label(label) for label in frame.index]] if hasattr(frame, "index") else []
    columns, remarks = {}, []
    for place, (name, column) in enumerate(zip(header, series, strict=True)):
        values = np.asarray(column.to_numpy())
        if values.dtype.kind not in "biufc":
            cells = ["" if cell is None or cell != cell else tidy(str(cell)) for cell in values]
            if csv_files.is_text(name, cells):
                labels.append(cells)
                remarks.append(f"column {name!r} holds text and is left out")
                continue
            values = csv_files.column_values(name, cells)
        if not (_NO_NAME.fullmatch(name) and len(values) and np.isnan(values).all()):  # After a last comma.
            columns[place] = values
    for place in _index_columns(header, columns):
        labels.append([str(round(number.real)) for number in columns.pop(place).tolist()])
        remarks.append(f"column {header[place]!r} is an index that numbers the rows, and is left out")
    if not columns:
        raise InputError("the data frame holds no column of numbers")
    header, matrix = [header[place] for place in columns], np.stack(list(columns.values()), axis=1)
    if csv_files.are_data(header):
        remarks.append(
            f"the columns have numbers such as {header[0]!r} for names, so the file's first row may be "
            "lost; read it with header=None"
        )
    remarks += csv_files.disorder(header, labels)
    if np.iscomplexobj(matrix):
        is_complex = [np.iscomplexobj(values) for values in columns.values()]
        return matrix, remarks + csv_files.real_columns(header, is_complex, list(columns), matrix)
    if not may_pair:
        return matrix, remarks
    if any(named_pairs(names) is None for names in (header, *labels)):
        return matrix, [*remarks, "the names speak of parts, but do not pair up, so nothing is joined"]
    matrix, joined = csv_files.with_parts_joined(matrix, header, labels, phase_unit)
    return matrix, remarks + joined


def _label(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _index_columns(header: list[str], columns: dict[int, np.ndarray]) -> list[int]:
    """Those of whole numbers that are named as an index or not at all, or else a first one that counts up."""
    whole = [place for place, values in columns.items() if (values == np.abs(values.real).round()).all()]
    named = [
        place
        for place in whole
        if (_NO_NAME.fullmatch(header[place]) or csv_files.INDEX.fullmatch(header[place]))
        and np.isfinite(columns[place]).all()
    ]
    if named and len(named) < len(columns):
        rows = np.stack([columns[place] for place in named], axis=1)
        if len(np.unique(rows, axis=0)) < len(rows) or sum(
            not _NO_NAME.fullmatch(header[place]) and len(np.unique(columns[place])) < len(rows)
            for place in named
        ):
            raise csv_files.long_table(repr(header[named[0]]))
        return named
    first, *others = columns or [0]
    is_unlike = others and not any(place in whole and columns[place].any() for place in others)
    if not is_unlike:
        return []
    is_pair = columns[first].dtype.kind in "iu" and columns[first].tolist() in ([0, 1], [1, 2])
    return [first] if is_pair or csv_files.counts_up(columns[first]) else []
