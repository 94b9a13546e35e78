"""`--metric` and `--metric-option`, which name a sensing metric on the command line."""

import argparse
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from unfold import metrics
from unfold.cli.assignments import assignments
from unfold.errors import InputError
from unfold.model.sensing_cost import Metric
from unfold.scene.numerals import complex_number, tidy
from unfold.scene.units import RADIANS, list_items, quantities

_BUILT_IN = {name.lower(): getattr(metrics, name) for name in metrics.__all__}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def add_metric_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--metric",
        metavar="NAME",
        help=f"the sensing metric: {', '.join(metrics.__all__)}, or module.name of your own; default: CRLB",
    )
    parser.add_argument(
        "--metric-option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an argument of the metric's class, such as worst=true, angle_spread=2deg or matrix=A.npy; "
        "may be repeated",
    )


def chosen_metric(arguments: argparse.Namespace) -> Metric | None:
    """The metric that the flags name, or None without them."""
    options = assignments("--metric-option", arguments.metric_option)
    if arguments.metric is None and options:
        raise InputError(f"--metric-option: found {', '.join(options)} without --metric, expected both")
    return None if arguments.metric is None else named_metric(arguments.metric, options)


def named_metric(name: str, options: Mapping[str, str]) -> Metric:
    """A built-in or a dotted name. A function is used as it is, and a class is called with the options."""
    found = _find(name)
    if not isinstance(found, type):
        if options:
            raise InputError(
                f"--metric-option: found {', '.join(options)}, but {name} is no class to take it"
            )
        return found
    signature = inspect.signature(found)
    try:
        signature.bind(**options)
    except TypeError as error:
        expected = ", ".join(signature.parameters) or "none"
        raise InputError(f"--metric-option: {error}; the options of {name} are {expected}") from None
    return found(**{key: _option_value(key, text) for key, text in options.items()})


def _find(name: str) -> Any:
    plain = name.removeprefix("unfold.metrics.").lower().replace("_", "").replace("-", "")
    if plain in _BUILT_IN:
        return _BUILT_IN[plain]
    if "." not in name and ":" not in name:
        raise InputError(
            f"--metric: found {name!r}, expected one of {', '.join(metrics.__all__)}, or your module.name"
        )
    from unfold.files.naming import find_named  # Loads PyTorch, which a user's metric needs anyway.

    return find_named("--metric", name)


def _option_value(key: str, text: str) -> Any:
    """An .npy file's array, a truth value, a number or a list of them with angles in radians, or the text."""
    if text.lower().endswith(".npy"):
        try:
            return np.load(text, allow_pickle=False)
        except (OSError, ValueError, EOFError, MemoryError) as error:
            raise InputError(f"{key}: cannot read {text} as an array of numbers ({error})") from None
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    items = list_items(tidy(text))
    values: list[Any]
    try:
        values = [int(item) for item in items]
    except ValueError:
        try:
            values = quantities(tidy(text), RADIANS)
        except (ValueError, ArithmeticError):
            values = [complex_number(item) for item in items]
    if None in values:
        return text
    return values if len(values) > 1 else values[0]
