"""Find a class or function that the user names."""

import pkgutil
import sys
from pathlib import Path
from typing import Any

from unfold.errors import InputError


def find_named(option: str, name: str) -> Any:
    """The object `module.name`, from an installed package or a file in the current folder."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"{option}: cannot import {name!r} ({error}); expected module.Name, with the module "
            "installed or in the current folder"
        ) from None
