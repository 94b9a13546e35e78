"""The `unfold` command: argument parsing and printing, nothing else.

Each subcommand is a module of this package with `add_arguments(parser)` and `run(arguments)`. Only
the chosen one is imported, so that `unfold solve` starts quickly.
"""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from unfold.errors import InputError
from unfold.files.console import spell_out_what_cannot_be_printed
from unfold.version import __version__

COMMANDS = {
    "solve": "design a beamformer for each scene of a file",
    "generate": "draw random scenes into a file",
    "convert": "turn your own channels into a scene file",
    "train": "train a network; takes Hydra overrides such as trainer.max_steps=400",
    "compare": "run several methods on a scene file, for a table and plots",
    "reproduce": "rerun the paper's experiments, with the network added",
    "benchmark": "time the network against the solvers on this machine",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Returns the exit status: 2 for a mistake of the user's, 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    spell_out_what_cannot_be_printed()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _dispatch(words)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has gone, as `head` does. Python would flush once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        print(f"unfold: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("unfold: interrupted", file=sys.stderr)
        return 130
    return 0


def _dispatch(words: list[str]) -> None:
    if words[:1] == ["train"]:  # Hydra parses its own arguments.
        importlib.import_module("unfold.training.program").main(words[1:])
        return
    parser = argparse.ArgumentParser(
        prog="unfold", description="Deep-unfolded beamforming for integrated sensing and communications."
    )
    parser.add_argument("--version", action="version", version=f"unfold {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # Without abbreviations, a later flag cannot break a script that shortened an earlier one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"unfold.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    arguments.run(arguments)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"unfold: warning: {message}", file=sys.stderr)
