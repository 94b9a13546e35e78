"""A comparison's summary as text, and as a LaTeX table."""

import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from unfold.scene.solution import Status, count_statuses
from unfold.studies.contenders import COMPILED, PYTORCH
from unfold.studies.readable import with_unit
from unfold.studies.scoring import MOST_OF_A_MEAN
from unfold.studies.tables import Row, aligned

_IN_LATEX = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum"}
_IN_LATEX |= {"<": "textless", ">": "textgreater", "|": "textbar"}


def as_text(rows: Sequence[Row]) -> list[str]:
    """Tables of the gaps, of the other figures and of the error bounds."""
    has_metric = any(row["median_sensing_cost"] != row["median_crlb"] for row in rows)
    other_cells = functools.partial(_other_cells, has_metric=has_metric)
    tables = ([cells(row) for row in rows] for cells in (_gap_cells, other_cells, _bound_cells))
    lines = [
        "\n\n".join(aligned([list(table[0]), *(list(row.values()) for row in table)]) for table in tables)
    ]
    runs_in = {row["runs_in"] for row in rows if row["layers"]}
    if runs_in == {COMPILED, PYTORCH}:
        lines.append(
            "Some networks ran in PyTorch and others in a compiled kernel, so their times do not compare. "
            "--pytorch (pytorch=True) runs them all in PyTorch."
        )
    return lines


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.1e}"


def _interval(row: Row, name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "-" if low is None else f"{low:.1e} to {high:.1e}"


def _milliseconds(row: Row) -> str:
    return np.format_float_positional(1e3 * row["seconds_per_scene"], 3, fractional=False, trim="-")


def _gap_cells(row: Row) -> dict[str, str]:
    count = row["scenes_behind_mean_gap"]
    return {
        "method": row["method"],
        "median gap": _number(row["median_gap"]),
        "95% interval": _interval(row, "median_gap"),
        "mean gap": _number(row["mean_gap"]),
        "95% interval ": _interval(row, "mean_gap"),
        f"{MOST_OF_A_MEAN:.0%} of the mean from": f"{count} of {row['scenes']} scenes" if count else "-",
    }


def _other_cells(row: Row, has_metric: bool) -> dict[str, str]:
    statuses = np.repeat(list(Status), [row[status.name.lower()] for status in Status])
    return {
        "method": row["method"],
        "sum rate (nats)": f"{row['mean_sum_rate']:.4f}",
        "median": f"{row['median_sum_rate']:.4f}",
        **({"median sensing cost": f"{row['median_sensing_cost']:.4g}"} if has_metric else {}),
        "median CRLB": f"{row['median_crlb']:.4g}",
        **({} if row["worst_miss"] is None else {"worst miss": f"{row['worst_miss']:.1e}"}),
        "ms per scene": _milliseconds(row),
        "runs in": row["runs_in"],
        "statuses": count_statuses(statuses),
    }


def _bound_cells(row: Row) -> dict[str, str]:
    cells = {"median root CRLB": row["method"]}
    for column, value in row.items():
        name, found, unit = column.removeprefix("median_").partition("_bound")
        if found:
            cells[name] = with_unit(value, unit.lstrip("_"))
    return cells


def as_latex(rows: Sequence[Row], names: dict[str, str]) -> str:
    """A `tabular` that needs no package. names: what each method is called in it."""
    header = [
        "Method",
        r"Median gap [95\%]",
        r"Mean gap [95\%]",
        "Sum rate (nats)",
        "ms per scene",
        "Runs in",
    ]
    body = [
        [
            "{" + re.sub(r"[\\~^<>|&%$#_{}]", _escaped, names[row["method"]]) + "}",
            *(_latex_gap(row, name) for name in ("median_gap", "mean_gap")),
            f"{row['mean_sum_rate']:.3f}",
            _milliseconds(row),
            row["runs_in"],
        ]
        for row in rows
    ]
    first, *rest = (" & ".join(cells) + r" \\" for cells in [header, *body])
    rule = r"\hline"
    return "\n".join([r"\begin{tabular}{lllrrl}", rule, first, rule, *rest, rule, r"\end{tabular}", ""])


def _escaped(match: re.Match[str]) -> str:
    return rf"\{_IN_LATEX[match[0]]}{{}}" if match[0] in _IN_LATEX else rf"\{match[0]}"


def _latex_gap(row: Row, name: str) -> str:
    def power(value: float) -> str:
        if not value or math.isinf(value):
            return r"\infty" if value else "0"
        digits, exponent = f"{value:.1e}".split("e")
        return rf"{digits}{{\cdot}}10^{{{int(exponent)}}}"

    if row[name] is None:
        return "--"
    ends = [power(end) for end in (row[f"{name}_low"], row[f"{name}_high"]) if end is not None]
    return f"${power(row[name])}$" + (f" $[{', '.join(ends)}]$" if ends else "")
