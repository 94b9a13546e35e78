"""The one warning of a call whose scenes did not all end OK, with the likely cause."""

import warnings

import numpy as np

from unfold.errors import StatusWarning
from unfold.scene import Scene
from unfold.scene.solution import Solution, Status, count_statuses


def warn_of_statuses(scenes: Scene, solution: Solution) -> None:
    """`solution` has a batch axis. The warning points at whoever called `solve` or a `Solver`."""
    status = solution.status
    message = f"{np.count_nonzero(status)} of {len(status)} scenes did not end OK: {count_statuses(status)}"
    if 1 in (scenes.tx_array or ()) and 1 in (scenes.rx_array or ()) and not scenes.known_zenith:
        message += ". Both arrays are lines, which may not tell azimuth from zenith: try known_zenith=True"
    elif Status.UNIDENTIFIABLE in status:
        message += (
            ". Targets may coincide, reflect nothing, lie on an array's axis, or need more sensing_streams"
        )
    warnings.warn(message, StatusWarning, stacklevel=4)
