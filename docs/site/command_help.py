"""The directive `command-help`, which shows what `unfold COMMAND --help` prints."""

import os
import subprocess
import sys

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective


class CommandHelp(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        command = [sys.executable, "-m", "unfold", self.arguments[0], "--help"]
        environment = os.environ | {"COLUMNS": "92", "PYTHONUTF8": "1"}
        text = subprocess.check_output(command, env=environment, encoding="utf-8")
        return [nodes.literal_block(text, text, language="text")]


def setup(app: Sphinx) -> None:
    app.add_directive("command-help", CommandHelp)
