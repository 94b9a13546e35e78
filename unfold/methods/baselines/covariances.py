"""What the baselines that optimise a covariance Rx = WWᴴ share, short of CVXPY itself."""

from importlib.util import find_spec

import numpy as np

from unfold.errors import InputError
from unfold.model.fisher import fisher_adjoint
from unfold.model.reduced import Matrices

INSTALL_HINT = 'install it with the extra "sdr": pip install ".[sdr]" in a clone of unfold'


def is_installed() -> bool:
    return find_spec("cvxpy") is not None


def require_cvxpy(method: str) -> None:
    if not is_installed():
        raise InputError(f"method {method}: needs CVXPY, which is missing; {INSTALL_HINT}")


def whitened_forms(matrices: Matrices, fisher: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T with T·fisher·Tᵀ = I, and the A with (T·F·Tᵀ)_ij = Re tr(A_ij·Rx), for a batch of one.

    Then tr(Λ·F⁻¹) = tr(Cᵀ·(T·F·Tᵀ)⁻¹·C) with C = T·√Λ, and a solver sees numbers near 1 in any units.
    Returns [unknowns, unknowns], and [pairs, dimensions, dimensions] for the upper triangle.
    """
    scale = np.diagonal(fisher) ** -0.5
    values, vectors = np.linalg.eigh(fisher * np.outer(scale, scale))
    whitener = (vectors / np.sqrt(np.maximum(values, np.finfo(float).eps))).T * scale
    rows, columns = np.triu_indices(len(fisher))
    return whitener, fisher_adjoint(matrices, whitener[rows, :, None] * whitener[columns, None])


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """L with LLᴴ = covariance: its eigenvectors times the roots of their eigenvalues, strongest first."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


def with_each_stream_count(user_columns: np.ndarray, sensing: np.ndarray) -> np.ndarray:
    """Beams [candidates, dimensions, streams] that keep 0, 1, 2, … sensing columns, none of them all zero."""
    users, streams = user_columns.shape[1], sensing.shape[1]
    kept = np.tri(streams + 1, users + streams, users - 1)
    candidates = np.hstack([user_columns, sensing]) * kept[:, None]
    return candidates[candidates.any(axis=(1, 2))]


def without_empty_streams(beams: np.ndarray, users: int) -> np.ndarray:
    """beams: [dimensions, streams], whose empty sensing columns come last."""
    return beams[:, : users + np.count_nonzero(beams[:, users:].any(axis=0))]


def stacked(beamformers: list[np.ndarray]) -> np.ndarray:
    """[scenes, antennas, streams]. A scene that needs fewer streams than another ends with zero columns."""
    streams = max(beams.shape[1] for beams in beamformers)
    return np.array([np.pad(beams, ((0, 0), (0, streams - beams.shape[1]))) for beams in beamformers])
