"""`unfold benchmark`."""

import argparse
from pathlib import Path

from unfold.studies.tables import aligned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quick", action="store_true", help="a few scenes only: shows that it runs, not how fast"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="draw gap against time into this folder"
    )
    parser.add_argument(
        "--against",
        type=Path,
        metavar="CHECKOUT",
        help="also run and time the earlier release in this folder",
    )


def run(arguments: argparse.Namespace) -> None:
    from unfold.studies.benchmark.run import run_benchmark  # Loads torch.
    from unfold.studies.benchmark.setting import FULL, QUICK

    for title, lines in run_benchmark(
        QUICK if arguments.quick else FULL, arguments.output, arguments.against
    ):
        print(f"{title}\n{aligned(lines)}\n" if lines else f"{title}\n", flush=True)
