"""Turn the package's docstrings, which are plain text for `help()`, into reStructuredText.

A paragraph is an example if it begins with >>>, and an equation if it is indented. In any other, `code` has
single backquotes, and a sentence that begins with "argument:" or "Returns" starts an entry of its own.
"""

import inspect
import pkgutil
import re
import textwrap
from typing import Any

from sphinx.application import Sphinx


def escaped(text: str) -> str:
    """Equations are full of |, * and _, which would be markup. An index such as that of h_k is lowered."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"([\\|*_])", r"\\\1", part) for part in parts[::2]]
    parts[::2] = [
        re.sub(r"(?<=[\w\]])\\_([ijkmn0]{1,2})(?![a-z0-9\\])", r"\\ :sub:`\1`\\ ", part)
        for part in parts[::2]
    ]
    parts[1::2] = [rf"\ ``{part}``\ " for part in parts[1::2]]
    return "".join(parts)


def field_name(names: str) -> str:
    return ":returns:" if names == "Returns" else f":param {names.replace(' ', '')}:"


def converted(paragraph: str, arguments: list[str]) -> str:
    if paragraph.startswith(">>>"):
        return paragraph
    if paragraph.startswith(" "):
        return ".. code-block:: text\n\n" + textwrap.indent(paragraph, "  ")
    if paragraph.startswith("- "):
        return "\n".join("- " + escaped(" ".join(item.split())) for item in paragraph[2:].split("\n- "))
    name = "|".join(arguments) or "(?!)"
    start = rf"(?:^|(?<=\. ))((?:{name})(?:, (?:{name}))*(?=: | \(--)|Returns(?= ))"
    prose, *entries = re.split(start, " ".join(paragraph.removeprefix("Args:").split()))
    fields = [
        f"{field_name(names)} {escaped(text.lstrip(': '))}"
        for names, text in zip(entries[::2], entries[1::2], strict=True)
    ]
    return "\n\n".join(filter(None, [escaped(prose), "\n".join(fields)]))


def field_comment(name: str) -> str:
    """A named tuple describes a field in a comment at the end of its line."""
    owner, _, field = name.rpartition(".")
    source = inspect.getsource(pkgutil.resolve_name(owner))
    found = re.search(rf"\n    {field}: (?:.*\(\n)?.*?  # (.*)", source)
    return found[1] if found else ""


def convert(app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    text = "\n".join(lines).strip("\n")
    if text.startswith("Alias for field number"):
        text = field_comment(name)
    takes_arguments = kind in ("function", "method", "class")
    arguments = list(inspect.signature(member).parameters) if takes_arguments else []
    paragraphs = [converted(paragraph, arguments) for paragraph in re.split(r"\n\n+", text)]
    lines[:] = [*"\n\n".join(paragraphs).splitlines(), ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", convert)
