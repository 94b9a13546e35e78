"""A link to a tutorial's script, which is what a clone has, leads to its rendered page on the site."""

import re

from sphinx.application import Sphinx

LINK = re.compile(r"(\]\([\w./]*?)tutorials/(\w+)\.py\)")


def redirect(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = LINK.sub(r"\1gallery/\2.rst)", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", redirect)
