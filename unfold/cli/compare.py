"""`unfold compare`: the arguments of `compare` as flags."""

import argparse

from unfold.cli.scene_file import add_scene_arguments, chosen_scenes
from unfold.methods.table import METHODS, able_methods
from unfold.studies.comparison import compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    parser.add_argument("-o", "--output", metavar="FOLDER", required=True, help="for the CSV files and plots")
    parser.add_argument(
        "--methods",
        metavar="A,B,C",
        help=f"any of {', '.join(METHODS)} (default: the quick ones that can solve the file)",
    )
    parser.add_argument("--checkpoint", metavar="FILE", help="your own weights for unfolded")
    parser.add_argument("--layer", metavar="MODULE.CLASS", help="your layer class, if the checkpoint has one")


def run(arguments: argparse.Namespace) -> None:
    scenes = chosen_scenes(arguments)
    comparison = compare(
        scenes,
        None if arguments.methods is None else [name.strip() for name in arguments.methods.split(",")],
        folder=arguments.output,
        checkpoint=arguments.checkpoint,
        layer=arguments.layer,
    )
    print(comparison)
    others = [method for method in able_methods(scenes) if method not in comparison.summary]
    if arguments.methods is None and others:
        print(f"For this kind of problem, --methods can also name {', '.join(others)}.")
    print(f"Wrote the tables and plots to {arguments.output}")
