"""The sensing metric that a run's settings name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.files.naming import find_named
from unfold.model.sensing_cost import Metric


def build_metric(settings: Mapping[str, Any]) -> Metric | None:
    """A function is used as it is, and a class is first called with the options. None is the CRLB."""
    options = dict(settings["metric"])
    if (name := options.pop("_target_")) is None:
        if options:
            raise InputError(f"metric.{min(options)}: found without metric._target_, expected both")
        return None
    found = find_named("metric._target_", name)
    if isinstance(found, type):
        return _called("metric", found, options)
    if options:
        raise InputError(f"metric.{min(options)}: found an option, but {name} is no class to take it")
    return found


def _called(setting: str, target: Any, options: Mapping[str, Any]) -> Any:
    arguments = {name: _value(f"{setting}.{name}", value) for name, value in options.items()}
    try:
        return target(**arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"{setting}: {error}") from error


def _value(setting: str, value: Any) -> Any:
    """An array may be an .npy file, or a `_target_` of its own with its arguments, such as numpy.linspace."""
    if isinstance(value, Mapping) and "_target_" in value:
        options = dict(value)
        return _called(setting, find_named(f"{setting}._target_", options.pop("_target_")), options)
    if not (isinstance(value, str) and value.lower().endswith(".npy")):
        return value
    try:
        return np.load(value, allow_pickle=False)
    except (OSError, ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{setting}: cannot read {value} as an array of numbers ({error})") from None
