"""The built-in sensing metrics, for `solve(scenes, metric=...)`.

Each is a cost of the transmit covariance R = W·Wᴴ in watts, and less is better. a and b are the unit-norm
steering vectors of the transmit and the receive array. Angles are radians, or text such as "-5deg,5deg".

>>> import torch, unfold
>>> cost = unfold.metrics.Gain()(unfold.draw_scenes(1, seed=0, targets=3))
>>> cost(torch.eye(16, dtype=torch.complex128)[None]).round().tolist()
[-3.0]
"""

import math
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.model.beam_costs import (
    PatternCost,
    PatternGrid,
    WorstGainCost,
    desired_on_grid,
    low_rank_factors,
    pattern_grid,
)
from unfold.model.reduced import antenna_positions
from unfold.model.sensing_cost import BuiltInMetric, LinearCost, SensingCost, autograd_cost
from unfold.model.steering import checked_angles, checked_directions, require_scene_count, steering_vectors
from unfold.scene import Scene, limits, text
from unfold.scene.values import as_array, as_numbers, flag, read_only, require

__all__ = ["CRLB", "SCNR", "Gain", "Linear", "PatternMatch"]

_HERMITIAN_TOLERANCE = 1e-5
"""Against the largest entry. It admits a matrix that was computed in single precision."""


class Linear(BuiltInMetric):
    """cost = −tr(A·R), for a Hermitian `matrix` A of [Nt, Nt] or [B, Nt, Nt]. It is convex.

    A may be indefinite: a positive part rewards power, and a negative part penalises it.

    >>> import unfold
    >>> scenes = unfold.draw_scenes(3, seed=0)
    >>> a = unfold.steering_vectors(scenes)[:, :, :1]
    >>> first_target = unfold.metrics.Linear(a @ a.conj().mT)
    """

    def __init__(self, matrix: Any) -> None:
        given = as_numbers("matrix", matrix, complex)
        if given.ndim not in (2, 3) or given.shape[-1] != given.shape[-2] or not given.size:
            raise InputError(f"matrix: found shape {list(given.shape)}, expected [Nt, Nt] or [B, Nt, Nt]")
        sizes, adjoint = np.abs(given), given.conj().mT
        require("matrix", given, sizes <= limits.MAGNITUDE, f"a magnitude of at most {limits.MAGNITUDE:g}")
        allowed = _HERMITIAN_TOLERANCE * sizes.max(axis=(-2, -1), keepdims=True)
        require(
            "matrix", given, np.abs(given - adjoint) <= allowed, "a Hermitian matrix, equal to its adjoint"
        )
        self._vectors, self._values = low_rank_factors((given + adjoint).reshape(-1, *given.shape[-2:]) / 2)

    def _cost(self, scenes: Scene) -> SensingCost:
        count, size, _ = self._vectors.shape
        if size != scenes.antennas or count not in (1, len(scenes)):
            square = f"{scenes.antennas}, {scenes.antennas}"
            raise InputError(
                f"matrix: found {count} of {size} × {size}, expected [{square}] or [{len(scenes)}, {square}]"
            )
        vectors, values = _for_each(scenes, self._vectors, 2), _for_each(scenes, self._values)
        return LinearCost(vectors=vectors, values=values)


class Gain(BuiltInMetric):
    """cost = −Σ_m a_mᴴ·R·a_m over the targets, or with `worst` −min_m a_mᴴ·R·a_m. Both are convex.

    >>> import unfold
    >>> fair = unfold.metrics.Gain(worst=True)
    """

    def __init__(self, worst: bool = False) -> None:
        self._worst = flag("worst", worst)
        self.__name__ = type(self).__name__ + "(worst=True)" * self._worst

    def _cost(self, scenes: Scene) -> SensingCost:
        steering = read_only(steering_vectors(scenes))
        if self._worst and scenes.targets > 1:
            return WorstGainCost(steering=steering)
        return LinearCost(vectors=steering, values=_for_each(scenes, np.ones(scenes.targets)))


class PatternMatch(BuiltInMetric):
    """cost = mean_i (β·desired_i − p_i)² + w·mean_{m<n} ∣Nt·a_mᴴ·R·a_n∣², at full power. It is convex.

    p_i = Nt·a_iᴴ·R·a_i is the beam pattern, and β is fitted by least squares. The second term is the
    cross-correlation between the targets' echoes (Stoica et al., IEEE TSP 2007).

    Args:
        azimuth: [N], the grid of far directions.
        desired: [N] or [B, N], the desired pattern on it, in any scale.
        zenith: one angle or [N]; π/2 by default.
        cross_weight: w.

    >>> import numpy as np, unfold
    >>> grid = np.radians(np.arange(-90, 91))
    >>> sector = unfold.metrics.PatternMatch(grid, np.abs(grid) < 0.3)
    """

    full_power = True

    def __init__(self, azimuth: Any, desired: Any, zenith: Any = None, cross_weight: float = 0.0) -> None:
        self._azimuth, self._zenith = checked_directions(azimuth, zenith)
        if self._azimuth.ndim > 1:
            raise InputError(
                f"azimuth: found shape {list(self._azimuth.shape)}, expected [N], one grid for all scenes"
            )
        self._desired = _checked_desired(desired, len(self._azimuth))
        self._cross_weight = _one_number("cross_weight", as_numbers("cross_weight", cross_weight))
        self._last_grid: tuple[np.ndarray, PatternGrid] | None = None

    def _cost(self, scenes: Scene) -> SensingCost:
        require_scene_count("desired", self._desired, scenes)
        grid, pairs = self._grid(antenna_positions(scenes)[0]), math.comb(scenes.targets, 2)
        return PatternCost(
            grid=grid,
            desired=_for_each(scenes, desired_on_grid(grid, self._desired)),
            steering=steering_vectors(scenes),
            cross_factor=self._cross_weight * scenes.antennas**2 / pairs if pairs else 0.0,
        )

    def _grid(self, positions: np.ndarray) -> PatternGrid:
        """It is kept for the last array, since a `Solver` asks again in every slot."""
        last = self._last_grid
        if last is None or not np.array_equal(last[0], positions):
            self._last_grid = last = positions, pattern_grid(positions, self._azimuth, self._zenith)
        return last[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_grid": None}


class SCNR(BuiltInMetric):
    """Minus the sum of the targets' signal-to-clutter-plus-noise ratios. It is not convex.

    cost = −Σ_m ∣α_m∣²·(a_mᴴ·R·a_m)·b_mᴴ·(Σ_c ∣α_c∣²·(a_cᴴ·R·a_c)·b_c·b_cᴴ + σ_s²·I)⁻¹·b_m

    Args:
        clutter_azimuth: [C] or [B, C], the directions of the clutter, which is in the far field.
        clutter_reflection: α_c, one for all or one for each, like a scene's `reflection`.
        clutter_zenith: one angle or one for each; π/2 by default.

    >>> import unfold
    >>> two_buildings = unfold.metrics.SCNR("-50deg,20deg", [1.0, 0.5])
    """

    convex = False

    def __init__(self, clutter_azimuth: Any, clutter_reflection: Any, clutter_zenith: Any = None) -> None:
        azimuth, zenith = checked_directions(clutter_azimuth, clutter_zenith, "clutter_")
        name, most = "clutter_reflection", math.sqrt(limits.MAGNITUDE)
        reflection = as_numbers(name, text.REFLECTIONS.value(name, clutter_reflection), complex)
        require(name, reflection, np.abs(reflection) <= most, f"a magnitude of at most {most:g}")
        try:
            self._clutter = np.broadcast_arrays(azimuth, zenith, reflection)
            fits = reflection.ndim <= 2 and self._clutter[0].shape[-1] == azimuth.shape[-1]
        except ValueError:
            fits = False
        if not fits:
            raise InputError(
                f"{name}: found shape {list(reflection.shape)}, expected one number, or one for each of "
                f"the directions, {list(azimuth.shape)}"
            )

    def _cost(self, scenes: Scene) -> SensingCost:
        from unfold.model.echo_costs import scnr_function

        require_scene_count("clutter_azimuth, clutter_reflection", self._clutter[0], scenes)
        clutter = [_for_each(scenes, values) for values in self._clutter]
        return autograd_cost(lambda batch: scnr_function(batch, *clutter), scenes)


class CRLB(BuiltInMetric):
    """The mean of `crlb` over azimuths that are uniform within ±`angle_spread` of the targets'. It is convex.

    All targets are turned by the same offset, at the nodes of a Gauss–Legendre rule. Without a spread it
    is the default metric.

    >>> import unfold
    >>> uncertain = unfold.metrics.CRLB(angle_spread="2deg")
    """

    def __init__(self, angle_spread: Any = 0.0) -> None:
        self._spread = _one_number("angle_spread", checked_angles("angle_spread", angle_spread))
        if self._spread > np.pi / 2:
            raise InputError(
                f'angle_spread: found {self._spread:.6g}, expected radians up to π/2, or text such as "2deg"'
            )
        self.__name__ = type(self).__name__ + f"(angle_spread={self._spread:.6g})" * (self._spread > 0)

    def _is_default(self) -> bool:
        return not (self._spread or self.full_power)

    def _cost(self, scenes: Scene) -> SensingCost:
        from unfold.model.echo_costs import mean_crlb_function

        return autograd_cost(lambda batch: mean_crlb_function(batch, self._spread), scenes)


def _for_each(scenes: Scene, values: np.ndarray, axes: int = 1) -> np.ndarray:
    """`values` with a batch axis before their own last `axes`."""
    return read_only(np.broadcast_to(values, (len(scenes), *values.shape[-axes:])))


def _one_number(name: str, values: np.ndarray) -> float:
    if values.size != 1:
        raise InputError(f"{name}: found shape {list(values.shape)}, expected one number")
    require(name, values, values >= 0, "0 or more")
    return values.item()


def _checked_desired(desired: Any, directions: int) -> np.ndarray:
    """A mask counts as ones and zeros."""
    given = as_array("desired", desired)
    values = as_numbers("desired", given * 1 if given.dtype == bool else given)
    if values.ndim not in (1, 2) or values.shape[-1] != directions or not values.size:
        raise InputError(
            f"desired: found shape {list(values.shape)}, expected [{directions}] or [B, {directions}], "
            "a value for each direction of the grid"
        )
    require("desired", values, values >= 0, "powers of 0 or more (not dB)")
    if not values.any(axis=-1).all():
        raise InputError("desired: found a pattern that is 0 everywhere, expected some direction above 0")
    return values
