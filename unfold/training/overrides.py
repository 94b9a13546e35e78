"""The command line as Hydra must get it. Its grammar knows numbers, lists and sweeps, but no paths."""

import os
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from unfold.errors import InputError

INPUT_PATHS = ("initial_weights", "data.file", "data.validation_file")
"""These may be null, and a sweep may go through several."""
PATHS = (*INPUT_PATHS, "output_dir", "data.cache")
_FLAGS_WITH_A_VALUE = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn")


def for_hydra(arguments: Sequence[str]) -> list[str]:
    """The flags first, since Hydra refuses one between two overrides, and each path in quotes."""
    flags: list[str] = []
    overrides = []
    for previous, word in zip(["", *arguments], arguments, strict=False):
        is_override = word[:1] == "~" or ("=" in word and word[0] != "-")
        if is_override and previous not in _FLAGS_WITH_A_VALUE:
            overrides.append(word)
        else:
            flags.append(word)
    sweeping = not {"--multirun", "-m", "hydra.mode=MULTIRUN"}.isdisjoint(arguments)
    return [*flags, *(_prepared(word, sweeping) for word in overrides)]


def setting_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def _prepared(word: str, sweeping: bool) -> str:
    name, (key, _, value), parsed = setting_of(word), word.partition("="), _parsed(word)
    if name not in PATHS or word[0] == "~":
        if parsed is None:
            raise InputError(
                f"{name}: cannot read {word!r}, expected NAME=VALUE with a number, a word, a [list] or 'text'"
            )
        return word
    sweeps = sweeping and name in INPUT_PATHS and not os.path.lexists(value)
    if parsed is not None:
        in_hydras_quotes = value.startswith(("'", '"')) or ("\\" in value and os.sep == "/")
        if in_hydras_quotes or (sweeps and value.startswith("choice(")):
            return word
    return f"{key}={','.join(_quoted(name, path) for path in (value.split(',') if sweeps else [value]))}"


def _parsed(word: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(word)
    except HydraException:
        return None


def _quoted(name: str, path: str) -> str:
    if path.lower() == "null" and name in INPUT_PATHS:
        return path
    return QuotedString(path, Quote.single).with_quotes()


def with_home(path: object) -> str:
    """A leading ~ is the home folder. YAML never expands it, and not every shell does."""
    try:
        return str(Path(str(path)).expanduser()) if str(path).startswith("~") else str(path)
    except RuntimeError:  # No such user, so the name is meant as it stands.
        return str(path)
