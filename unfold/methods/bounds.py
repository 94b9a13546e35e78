"""`error_bounds`: the CRLB of each unknown, in its own unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from unfold.model.fisher import fisher_matrix, invert_fisher
from unfold.model.options import checked_beamformer
from unfold.model.reduced import reduced_blocks, unknown_coordinates
from unfold.scene.scene import Scene, batch_values, require_scenes


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorBounds:
    """Each target's root CRLBs, [B, M]. A single scene has no B axis, and neither has a band."""

    azimuth: np.ndarray
    """In radians."""
    zenith: np.ndarray | None = None
    """In radians; None with `known_zenith`."""
    distance: np.ndarray | None = None
    """In the unit of `wavelength`; None in the far field, unless the bounds are over a band."""
    velocity: np.ndarray | None = None
    """In m/s, along the line of sight; only from `band_error_bounds` with `times`."""
    reflection: np.ndarray
    """√(var Re α + var Im α)."""

    def present(self) -> dict[str, np.ndarray]:
        """The bounds that are not None, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}


def error_bounds(scenes: Scene, beamformer: Any) -> ErrorBounds:
    """√[F⁻¹]_ii: the least root mean square error of any unbiased estimate of each target's unknowns.

    beamformer: [B, Nt, streams] in √watts, taken at the power it has. The variances' weights play no
    part. Where F is singular, every bound of that scene is infinite, like its `crlb`.

    >>> import unfold
    >>> scenes = unfold.draw_scenes(5, seed=1)
    >>> bounds = unfold.error_bounds(scenes, scenes.channels / 80)
    >>> np.degrees(bounds.azimuth).shape, bounds.distance
    ((5, 2), None)
    """
    require_scenes(scenes)
    beamformer = checked_beamformer("beamformer", scenes, beamformer)
    variances = np.concatenate(
        [
            invert_fisher(fisher_matrix(matrices, beams), part.reflection).variances
            for part, matrices, beams in reduced_blocks(scenes, beamformer)
        ]
    )
    *coordinates, real, imaginary = np.split(variances, variances.shape[1] // scenes.targets, axis=1)
    bounds = dict(zip(unknown_coordinates(scenes), np.sqrt(coordinates), strict=True))
    bounds["reflection"] = np.sqrt(real + imaginary)
    if "distance" in bounds:  # F holds ln d.
        bounds["distance"] *= batch_values(scenes, "target_distance")
    return ErrorBounds(**{name: values[0] if scenes.is_single else values for name, values in bounds.items()})
