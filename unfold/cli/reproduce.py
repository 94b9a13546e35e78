"""`unfold reproduce`: the arguments of `reproduce` as flags."""

import argparse

from unfold.studies.experiments.plan import SLOW_SHARE
from unfold.studies.reproduction import DEFAULT_COUNT, EXPERIMENTS, reproduce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "experiments", metavar="EXPERIMENT", nargs="*", help=f"any of {', '.join(EXPERIMENTS)} (default all)"
    )
    parser.add_argument("-o", "--output", metavar="FOLDER", required=True, help="for the CSV files and plots")
    parser.add_argument(
        "--count",
        metavar="N",
        type=int,
        default=DEFAULT_COUNT,
        help=f"scenes at each point (default %(default)s); sdr and wmmse_sdr get one in {SLOW_SHARE} of them",
    )


def run(arguments: argparse.Namespace) -> None:
    reproduce(arguments.experiments or EXPERIMENTS, folder=arguments.output, count=arguments.count)
    print(f"The tables and figures are in {arguments.output}")
