"""`unfold compare`: the arguments of `compare` as flags."""

import argparse
import os
from typing import Any

from unfold.cli.metric_flags import add_metric_arguments, chosen_metric
from unfold.cli.scene_file import add_scene_arguments, chosen_scenes
from unfold.errors import InputError
from unfold.files.resources import NAMED_WEIGHTS
from unfold.methods.table import METHODS, able_methods
from unfold.model.sensing_cost import with_metric
from unfold.studies.comparison import compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    add_metric_arguments(parser)
    parser.add_argument("-o", "--output", metavar="FOLDER", required=True, help="for the tables and plots")
    parser.add_argument(
        "--methods",
        metavar="A,B,C",
        help=f"any of {', '.join(METHODS)} (default: the quick ones that can solve the file)",
    )
    parser.add_argument(
        "--checkpoint",
        action="append",
        default=[],
        metavar="[LABEL=]FILE",
        help="a network to compare under this label; may be repeated, and FILE may be shipped. "
        "Without a label, the weights of the method unfolded",
    )
    parser.add_argument(
        "--layer",
        action="append",
        metavar="MODULE.CLASS",
        help="your layer class, for the checkpoints that have it; may be repeated",
    )
    parser.add_argument(
        "--pytorch", action="store_true", help="run every network in PyTorch, so that their times compare"
    )


def _labelled(word: str) -> tuple[str | None, str]:
    """The label, if any, and the file. Both may hold a =, so the split that names a file is taken."""
    splits = [(None, word), *((word[:at], word[at + 1 :]) for at, sign in enumerate(word) if sign == "=")]
    found = (split for split in splits if split[1] in NAMED_WEIGHTS or os.path.isfile(split[1]))  # noqa: PTH113
    return next(found, splits[min(len(splits) - 1, 1)])


def _checkpoints(words: list[str]) -> dict[Any, str]:
    """By label, with the one that has none under None."""
    found: dict[str | None, str] = {}
    for label, path in map(_labelled, words):
        if label in found:
            what = "two files without a label" if label is None else f"the label {label!r} twice"
            raise InputError(f"--checkpoint: found {what}, expected LABEL=FILE with a label for each")
        found[label] = path
    return found


def run(arguments: argparse.Namespace) -> None:
    scenes, checkpoints = (
        with_metric(chosen_scenes(arguments), chosen_metric(arguments)),
        _checkpoints(arguments.checkpoint),
    )
    comparison = compare(
        scenes,
        None if arguments.methods is None else [name.strip() for name in arguments.methods.split(",")],
        folder=arguments.output,
        checkpoint=checkpoints.pop(None, None),
        checkpoints=checkpoints,
        layer=arguments.layer,
        pytorch=arguments.pytorch,
    )
    print(comparison)
    others = [method for method in able_methods(scenes) if method not in comparison.summary]
    if arguments.methods is None and others:
        print(f"For this kind of problem, --methods can also name {', '.join(others)}.")
    print(f"Wrote the tables and plots to {arguments.output}")
