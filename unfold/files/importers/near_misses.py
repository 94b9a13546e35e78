"""Names in a file that were probably meant for a field."""

import difflib
import re
from collections.abc import Iterable

from unfold.scene.fields import FIELDS

RECORDS = ("best_", "published_")
"""Entries that begin so record results, and are no settings."""


def near_misses(names: Iterable[str]) -> dict[str, str]:
    """For each name that is not a field's but nearly, such as `min_snr` or `sinrMin`, that field.

    The case, the separators, the order of two words and a unit at the end do not count.
    """
    fields = {"".join(order): field for field in FIELDS for order in (_words(field), _words(field)[::-1])}
    found = {}
    for name in names:
        if name not in FIELDS and not name.startswith(RECORDS):
            for nearest in difflib.get_close_matches("".join(_words(name)), fields, 1, 0.8):
                found[name] = fields[nearest]
    return found


def _words(name: str) -> list[str]:
    return re.findall("[a-z0-9]+", re.sub("_?(dbm?|deg|rad)$", "", name.lower()))
