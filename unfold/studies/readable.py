"""Error bounds in the units that people read: degrees and metres."""

from typing import NamedTuple

import numpy as np

from unfold.methods.bounds import ErrorBounds
from unfold.scene import Scene


class Reading(NamedTuple):
    name: str
    unit: str
    values: np.ndarray  # [scenes, targets]

    @property
    def column(self) -> str:
        """Its name in a CSV file, such as azimuth_bound_deg."""
        return f"{self.name}_bound_{self.unit}".rstrip("_")


def with_unit(value: float, unit: str) -> str:
    """Such as 1.25° or 0.031 m."""
    return f"{value:.3g}°" if unit == "deg" and np.isfinite(value) else f"{value:.3g} {unit}".rstrip()


def readings(scenes: Scene, bounds: ErrorBounds) -> list[Reading]:
    """Each bound that is present. Without a `wavelength`, lengths are in wavelengths."""
    units = {"distance": "wavelengths" if scenes.wavelength is None else "m", "reflection": ""}
    return [
        Reading(name, units[name], values) if name in units else Reading(name, "deg", np.degrees(values))
        for name, values in bounds.present().items()
    ]
