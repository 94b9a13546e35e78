"""The scene file of `solve` and `compare`, and `--set`, which changes its fields for one run."""

import argparse

from unfold.cli.assignments import assignments
from unfold.files.scenes import read_scenes
from unfold.scene import Scene
from unfold.scene.fields import parse_field


def add_scene_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenes", metavar="SCENES", help="a scene file (.npz)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="FIELD=VALUE",
        help="change a field of every scene, such as min_sinr=10dB or comm_weight=0; may be repeated",
    )


def chosen_scenes(arguments: argparse.Namespace) -> Scene:
    """The file's scenes with the changes. The file stays as it is."""
    changes = {name: parse_field(name, text) for name, text in assignments("--set", arguments.set).items()}
    return read_scenes(arguments.scenes).replace(**changes)
