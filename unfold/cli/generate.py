"""`unfold generate`: the arguments of `draw_scenes` as flags."""

import argparse
import re

from unfold.files.scenes import require_scene_output, write_scenes
from unfold.scene import text
from unfold.scene.draw import ARGUMENTS, GIVEN_FIELDS, PAPER_FIELDS, draw_scenes
from unfold.scene.fields import FIELDS


def _field_flag(name: str) -> tuple[text.Syntax, str, str]:
    row = FIELDS[name]
    assert row.syntax is not None
    default = PAPER_FIELDS.get(name, row.default)
    summary = f"{row.help}; such as {row.example}" + (f" (default {default})" if default else "")
    return row.syntax, "" if row.syntax is text.TRUTH else "VALUE", summary


FLAGS = ARGUMENTS | {name: _field_flag(name) for name in GIVEN_FIELDS if FIELDS[name].syntax}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # argparse would take a value such as -90dBm or -pi/3,pi/3 for a flag.
    parser._negative_number_matcher = re.compile(r"-([0-9.π]|pi)")
    parser.add_argument("-o", "--output", metavar="SCENES", required=True, help="the .npz file to write")
    for name, (_, value, summary) in FLAGS.items():
        option = f"--{name.replace('_', '-')}"
        if value:
            parser.add_argument(option, metavar=value, required=name in ("count", "seed"), help=summary)
        else:
            parser.add_argument(option, metavar="true|false", nargs="?", const="true", help=summary)


def run(arguments: argparse.Namespace) -> None:
    given = {name: getattr(arguments, name) for name in FLAGS}
    options = {name: FLAGS[name][0].parse(name, typed) for name, typed in given.items() if typed is not None}
    require_scene_output(arguments.output)
    scenes = draw_scenes(**options)
    write_scenes(arguments.output, scenes)
    print(f"Wrote {arguments.output}: {scenes}")
