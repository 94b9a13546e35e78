"""`unfold compare`: the arguments of `compare` as flags."""

import argparse

from unfold.files.scenes import read_scenes
from unfold.methods.table import METHODS
from unfold.studies.comparison import DEFAULT_METHODS, compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenes", metavar="SCENES", help="the scene file")
    parser.add_argument("-o", "--output", metavar="FOLDER", required=True, help="for the CSV files and plots")
    parser.add_argument(
        "--methods",
        metavar="A,B,C",
        default=",".join(DEFAULT_METHODS),
        help=f"any of {', '.join(METHODS)} (default %(default)s)",
    )
    parser.add_argument("--checkpoint", metavar="FILE", help="your own weights for unfolded")
    parser.add_argument("--layer", metavar="MODULE.CLASS", help="your layer class, if the checkpoint has one")


def run(arguments: argparse.Namespace) -> None:
    comparison = compare(
        read_scenes(arguments.scenes),
        [name.strip() for name in arguments.methods.split(",")],
        folder=arguments.output,
        checkpoint=arguments.checkpoint,
        layer=arguments.layer,
    )
    print(comparison)
    print(f"Wrote the tables and plots to {arguments.output}")
