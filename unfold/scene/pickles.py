"""The modules that the pickles of earlier releases name, so that those still open."""

import sys
from collections import namedtuple
from types import ModuleType

from unfold.scene import solution

_BATCH = (
    "channels azimuth zenith reflection power comm_noise radar_noise snapshots comm_weight sensing_weight"
)


class Request:
    """What a `Solver` of release 0.2 held in place of `Options`: the first of its fields, in their order."""

    def __setstate__(self, values: list[object]) -> None:
        self.values = values


def register_released_modules() -> None:
    checks = ModuleType("unfold.checks")
    vars(checks)["Batch"] = namedtuple("Batch", _BATCH)  # type: ignore[misc]
    sys.modules.update(
        {"unfold.checks": checks, "unfold.solution": solution, "unfold.model.request": sys.modules[__name__]}
    )
