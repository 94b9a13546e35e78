"""The costs of the built-in metrics of the beam pattern. Their Q has a closed form, so they run in NumPy."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from unfold.model.sensing_cost import FunctionCost, SensingCost, tensor_gains
from unfold.scene.arrays import unit_directions
from unfold.scene.values import require_room

if TYPE_CHECKING:
    from torch import Tensor

_EPSILON = np.finfo(float).eps
_DARK = 1e-300
"""A soft minimum counts a smaller gain as this, so that its logarithm is finite."""
_SOFT_EXCESS = 1e-4
"""The share by which the last soft minimum may lie below the hard one."""


def low_rank_factors(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V [b, Nt, r] and λ [b, r] with A = V·diag(λ)·Vᴴ to rounding, for Hermitian A [b, Nt, Nt].

    A few random combinations of the columns of a low-rank A span its range (Halko et al., SIAM Review
    2011), which is much quicker than decomposing all of it. The result is checked, and r is at least 1.
    """
    size, probes = matrices.shape[-1], 4
    rounding = 4 * size * _EPSILON * np.abs(matrices).max(axis=(1, 2))
    while 2 * probes <= size:
        basis = np.linalg.qr(matrices @ np.random.default_rng(0).standard_normal((size, probes)))[0]
        within = basis.conj().mT @ matrices @ basis
        if (np.abs(basis @ within @ basis.conj().mT - matrices).max(axis=(1, 2)) <= rounding).all():
            values, vectors = np.linalg.eigh(within)
            vectors = basis @ vectors
            break
        probes *= 3
    else:
        values, vectors = np.linalg.eigh(matrices)
    values = values * (np.abs(values) > rounding[:, None])
    kept = np.argsort(-np.abs(values), axis=1)[:, : max(np.count_nonzero(values, axis=1).max(), 1)]
    return np.take_along_axis(vectors, kept[:, None], 2), np.take_along_axis(values, kept, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class WorstGainCost(FunctionCost):
    """cost = −(Σ_m g_m^−p)^(−1/p) with the gains g_m = a_mᴴ·R·a_m, which is −min_m g_m at p = ∞.

    It is convex, scales with R, and is never below the hard cost, from which it differs by a factor of
    at most M^(1/p).
    """

    steering: np.ndarray  # [b, Nt, M]
    sharpness: float = math.inf  # p

    def value_and_slope(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gains = np.sum(self.steering.conj() * (covariance @ self.steering), axis=1).real
        if self.sharpness == math.inf:
            least, weights = gains.min(axis=1), np.eye(gains.shape[1])[gains.argmin(axis=1)]
        else:
            gains = np.maximum(gains, _DARK)
            least = gains.min(axis=1)
            least *= np.sum((least[:, None] / gains) ** self.sharpness, axis=1) ** (-1 / self.sharpness)
            weights = (least[:, None] / gains) ** (self.sharpness + 1)
        return -least, (self.steering * weights[:, None]) @ self.steering.conj().mT

    def tensor_cost(self, covariance: "Tensor") -> "Tensor":
        gains = tensor_gains(covariance, self.steering)
        if self.sharpness == math.inf:
            return -gains.amin(-1)
        return -((-self.sharpness * gains.clamp(min=_DARK).log()).logsumexp(-1) / -self.sharpness).exp()

    def span(self) -> np.ndarray:
        return self.steering

    def stages(self) -> list[SensingCost]:
        if self.sharpness < math.inf:
            return [self]
        last = math.log(self.steering.shape[-1]) / _SOFT_EXCESS
        return [replace(self, sharpness=sharpness) for sharpness in (10.0, 100.0, 1000.0, last)]


class PatternGrid(NamedTuple):
    """A grid of N directions, summed up so that a cost need not visit them.

    A pattern depends on R only through the sums c of Re R + Im R over the pairs of antennas with the same
    lag, the difference of their positions. A line has 2·Nt − 1 lags. The pattern is √N·basis·factor·c.
    """

    lag_of_pair: np.ndarray  # [Nt²]
    pairs_by_lag: np.ndarray  # [Nt²]: the pairs, sorted by their lag
    lag_starts: np.ndarray  # [lags]: where each lag begins in `pairs_by_lag`
    basis: np.ndarray  # [N, rank], orthonormal columns
    factor: np.ndarray  # [rank + 1, lags]; the last row is zero, and stands for all that no pattern reaches


def pattern_grid(positions: np.ndarray, azimuth: np.ndarray, zenith: np.ndarray) -> PatternGrid:
    """positions: [Nt, 3] in wavelengths. azimuth, zenith: [N]."""
    differences = (positions[:, None] - positions).reshape(-1, 3)
    _, first, lag_of_pair = np.unique(differences.round(12), axis=0, return_index=True, return_inverse=True)
    lag_of_pair = lag_of_pair.ravel()
    require_room("azimuth", (len(azimuth), len(first)))
    phases = 2 * np.pi * unit_directions(azimuth, zenith)[0].T @ differences[first].T
    basis, factor = np.linalg.qr((np.cos(phases) - np.sin(phases)) / np.sqrt(len(azimuth)))
    pairs_by_lag = np.argsort(lag_of_pair, kind="stable")
    lag_starts = np.searchsorted(lag_of_pair[pairs_by_lag], np.arange(len(first)))
    return PatternGrid(lag_of_pair, pairs_by_lag, lag_starts, basis, np.pad(factor, ((0, 1), (0, 0))))


def desired_on_grid(grid: PatternGrid, desired: np.ndarray) -> np.ndarray:
    """`desired` [..., N] at unit norm, in the coordinates of the rows of the grid's factor."""
    desired = desired / desired.max(axis=-1, keepdims=True)
    desired /= np.linalg.norm(desired, axis=-1, keepdims=True)
    within = desired @ grid.basis
    beyond = np.linalg.norm(desired - within @ grid.basis.T, axis=-1, keepdims=True)
    return np.concatenate([within, beyond], axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class PatternCost(FunctionCost):
    """cost = ‖y − (uᵀ·y)·u‖² + κ·Σ_{m<n} |a_mᴴ·R·a_n|², with the pattern y and the desired one u."""

    grid: PatternGrid
    desired: np.ndarray  # u: [b, rank + 1]
    steering: np.ndarray  # [b, Nt, M]
    cross_factor: float  # κ

    def value_and_slope(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        grid, packed = self.grid, (covariance.real + covariance.imag).reshape(len(covariance), -1)
        error = np.add.reduceat(packed.take(grid.pairs_by_lag, 1), grid.lag_starts, 1) @ grid.factor.T
        error -= np.vecdot(error, self.desired)[:, None] * self.desired
        value = np.vecdot(error, error)
        # The lags are sorted, so the opposite of each stands as far from the other end.
        half = error @ grid.factor
        slope = ((-1 - 1j) * half + (-1 + 1j) * half[:, ::-1]).take(grid.lag_of_pair, 1)
        slope = slope.reshape(covariance.shape)
        if self.cross_factor:
            adjoint = self.steering.conj().mT
            cross = (adjoint @ covariance @ self.steering).reshape(len(value), -1)
            cross[:, :: adjoint.shape[1] + 1] = 0
            value += self.cross_factor / 2 * np.vecdot(cross, cross).real
            cross = self.cross_factor * cross.reshape(len(value), adjoint.shape[1], -1)
            slope -= self.steering @ cross @ adjoint
        return value, slope

    def tensor_cost(self, covariance: "Tensor") -> "Tensor":
        import torch

        grid, packed = self.grid, (covariance.real + covariance.imag).flatten(1)
        lags = torch.as_tensor(grid.lag_of_pair, device=packed.device)
        sums = packed.new_zeros(len(packed), len(grid.lag_starts)).index_add(1, lags, packed)
        pattern, desired = sums @ packed.new_tensor(grid.factor).T, packed.new_tensor(self.desired)
        value = (pattern - (pattern * desired).sum(1, keepdim=True) * desired).square().sum(1)
        if not self.cross_factor:
            return value
        steering = covariance.new_tensor(self.steering)
        cross = (steering.mH @ covariance @ steering).triu(1)
        return value + self.cross_factor * (cross.real.square() + cross.imag.square()).sum((1, 2))
