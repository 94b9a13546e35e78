"""The modules that the pickles of release 0.1 name, so that those still open."""

import sys
from collections import namedtuple
from types import ModuleType

from unfold.scene import solution

_BATCH = (
    "channels azimuth zenith reflection power comm_noise radar_noise snapshots comm_weight sensing_weight"
)


def register_released_modules() -> None:
    checks = ModuleType("unfold.checks")
    vars(checks)["Batch"] = namedtuple("Batch", _BATCH)  # type: ignore[misc]
    sys.modules.update({"unfold.checks": checks, "unfold.solution": solution})
