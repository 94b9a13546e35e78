"""Describe a group of subcarriers by one channel and its deviations, so that one beamformer serves it."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from unfold.errors import InputError
from unfold.scene.values import as_numbers

_EPSILON = np.finfo(float).eps
_BLOCK = 2**15
"""Numbers that are worked on at once, so that the temporary arrays stay in the processor's cache."""


def group_subcarriers(channels: ArrayLike, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The `channels` and `channel_deviations` of each group of `size` neighbouring subcarriers.

    A receiver removes each subcarrier's common phase, so each sample h_kf is first turned to one phase
    along the group's strongest direction for that user. Then h_k is the mean of the group's n samples, and

        Σ_r d_rk·d_rkᴴ = Σ_f (h_kf − h_k)·(h_kf − h_k)ᴴ / n.

    With any beamformer, the group's effective SINR, exp(mean_f ln(1 + SINR_kf)) − 1, is at least the
    SINR of this mean with these deviations.

    `channels` is [..., F, Nt, K]. Returns the means [..., G, Nt, K] and the deviations [..., G, R, Nt, K]
    of G = ⌈F/size⌉ groups, of which the last may be short. A user's deviations are orthogonal, with the
    strongest first. R is the largest rank of any user in any group, and only rounding error is dropped.

    >>> mean, deviations = group_subcarriers(np.random.default_rng(0).normal(size=(10, 8, 2)), 4)
    >>> mean.shape, deviations.shape
    ((3, 8, 2), (3, 3, 8, 2))
    """
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"size: found {size!r:.40}, expected a whole number of subcarriers, at least 1")
    band = as_numbers("channels", channels, complex)
    if band.ndim < 3 or 0 in band.shape[-3:-1]:
        raise InputError(
            f"channels: found shape {list(band.shape)}, expected [..., subcarriers, antennas, users] "
            "with at least one subcarrier and one antenna"
        )
    *leading, count, antennas, users = band.shape
    size = min(int(size), count)
    groups = -(-count // size)
    band = band.reshape(math.prod(leading), count, antennas, users)
    # Scaling by a power of two is exact, and keeps the squares in range in any unit.
    peak = max(band.view(float).max(initial=0), -band.view(float).min(initial=0))
    scale = 2.0 ** np.clip(np.frexp(peak)[1], -1000, 1000)

    mean = np.empty((len(band), groups, antennas, users), complex)
    parts = []
    for drops, chosen in _blocks(len(band), count, size, antennas * users):
        samples = band[drops, chosen.start * size : chosen.stop * size]
        length = samples.shape[1] // (chosen.stop - chosen.start)
        samples = samples.reshape(len(samples), chosen.stop - chosen.start, length, antennas, users)
        centre, spread = _mean_and_deviations(np.multiply(np.moveaxis(samples, -1, -3), 1 / scale, order="C"))
        np.multiply(centre.mT, scale, out=mean[drops, chosen])
        parts.append((drops, chosen, np.moveaxis(spread, -3, -1)))
    rank = max((spread.shape[-3] for *_, spread in parts), default=0)
    deviations = np.zeros((len(band), groups, rank, antennas, users), complex)
    for drops, chosen, spread in parts:
        np.multiply(spread, scale, out=deviations[drops, chosen, : spread.shape[-3]])
    return mean.reshape(*leading, *mean.shape[1:]), deviations.reshape(*leading, *deviations.shape[1:])


def _blocks(drops: int, count: int, size: int, entries: int) -> Iterator[tuple[slice, slice]]:
    """Ranges of drops and of equally long groups, for `count` subcarriers of `entries` numbers each."""
    at_once, whole = max(_BLOCK // max(size * entries, 1), 1), count // size
    ranges = [slice(first, min(first + at_once, whole)) for first in range(0, whole, at_once)]
    for chosen in ranges + [slice(whole, whole + 1)] * (count % size > 0):
        step = at_once // (chosen.stop - chosen.start)
        for first in range(0, drops, step):
            yield slice(first, first + step), chosen


def _mean_and_deviations(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From one user's samples in one group, [..., n, Nt], to [..., Nt] and [..., R, Nt]."""
    count = samples.shape[-2]
    phase = np.angle(_along_strongest_direction(samples))
    samples *= np.exp(1j * (phase[..., :1] - phase))[..., None]  # The first keeps its phase.
    mean = samples.mean(axis=-2)
    samples -= mean[..., None, :]
    rows = _orthogonal_rows(samples)[..., : count - 1, :]  # Removing the mean takes one from the rank.

    power = _power(rows)
    rounding = _EPSILON * power[..., :1] + count * (16 * _EPSILON) ** 2 * _power(mean)[..., None]
    # Rounding can swap rows of nearly equal power.
    order = np.argsort(-power, axis=-1, kind="stable")
    kept = np.take_along_axis(power, order, -1) > rounding
    rank = kept.sum(axis=-1).max(initial=0)
    if (np.diff(order, axis=-1) < 0).any():
        rows = np.take_along_axis(rows, order[..., :rank, None], -2)
    return mean, rows[..., :rank, :] * (kept[..., :rank, None] / np.sqrt(count))


def _along_strongest_direction(rows: np.ndarray) -> np.ndarray:
    """Each row's component along the direction that holds most power, up to a common factor. [..., n]."""
    if rows.shape[-2] <= rows.shape[-1]:
        return _dominant_eigenvector(rows @ rows.conj().mT)
    return (rows @ _dominant_eigenvector(rows.conj().mT @ rows)[..., None])[..., 0]


def _dominant_eigenvector(gram: np.ndarray) -> np.ndarray:
    """By the power method, on a matrix that is squared until one eigenvalue leads. `eigh` takes far longer.

    Where eigenvalues tie, the result mixes their eigenvectors, and is as good as any of them.
    """
    matrices = gram.reshape(-1, *gram.shape[-2:])
    waiting, part = np.arange(len(matrices)), matrices
    for _ in range(16):
        entries = part.view(float)
        entries *= 1 / np.maximum(np.einsum("nii->n", part).real, 1e-300)[:, None, None]
        matrices[waiting] = part = part @ part
        # A trace above 0.7 puts the next eigenvalue below 1/19 of the first.
        trace = np.einsum("nii->n", part).real
        is_close = (trace > 0) & (trace < 0.7)
        if not is_close.any():
            break
        waiting, part = waiting[is_close], part[is_close]
    column = np.einsum("nii->ni", matrices).real.argmax(axis=-1)
    vectors = matrices[np.arange(len(matrices)), :, column, None]
    for _ in range(8):
        vectors = matrices @ vectors
    return vectors.reshape(gram.shape[:-1])


def _orthogonal_rows(rows: np.ndarray) -> np.ndarray:
    """Orthogonal rows with the same sum of outer products, strongest first.

    This is a singular value decomposition by way of the smaller Gram matrix, which is twice as fast.
    """
    if rows.shape[-2] <= rows.shape[-1]:
        return np.linalg.eigh(rows @ rows.conj().mT)[1][..., ::-1].conj().mT @ rows
    directions = np.linalg.eigh(rows.mT @ rows.conj())[1][..., ::-1].mT
    # The eigenvalues would give the weak lengths only to 1e-8 of the strongest.
    return directions * np.sqrt(_power(directions.conj() @ rows.mT))[..., None]


def _power(vectors: np.ndarray) -> np.ndarray:
    return np.vecdot(vectors, vectors).real
