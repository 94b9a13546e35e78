"""The Fisher matrix in NumPy: its value, its adjoint, its inverse, and when it counts as singular.

The kernels give only the CRLB and Q·W. The error bounds, the proofs and the relaxations need F⁻¹ and Q whole.
"""

from typing import NamedTuple

import numpy as np

from unfold.model.constants import SINGULAR_ANGLE, SINGULAR_ENTRY, SINGULAR_PIVOT
from unfold.model.reduced import Matrices

_PIVOT_MARGIN = 1.1
"""The test for a singular F is this much looser than the kernels'. Where some variances have no weight, a
solver can end right at their threshold, and rounding must not make its result singular here."""


class Inverse(NamedTuple):
    """F⁻¹, and which unknowns make F singular."""

    matrix: np.ndarray  # [scenes, unknowns, unknowns]; zero where F is singular
    unobservable: np.ndarray  # [scenes, unknowns]: the echo does not depend on it
    confounded: np.ndarray  # [scenes, unknowns]: other unknowns can change the echo in the same way

    @property
    def regular(self) -> np.ndarray:
        """[scenes]."""
        return ~(self.unobservable | self.confounded).any(axis=-1)

    @property
    def variances(self) -> np.ndarray:
        """The diagonal of F⁻¹: [scenes, unknowns], infinite where F is singular."""
        return np.where(self.regular[:, None], _diagonal(self.matrix), np.inf)


def fisher_matrix(matrices: Matrices, beams: np.ndarray) -> np.ndarray:
    """F = Re(Eᴴ(Γ ∘ conj(ZZᴴ))E), with Z = VᴴW.

    beams: W, [scenes, dimensions, streams]. Returns [scenes, unknowns, unknowns].
    """
    projections, coefficients = matrices.transmit_terms.conj().mT @ beams, matrices.term_coefficients
    return (
        coefficients.conj().T @ (matrices.receive_gram * (projections.conj() @ projections.mT)) @ coefficients
    ).real


def isotropic_fisher(matrices: Matrices) -> np.ndarray:
    """F for WWᴴ = I. No beamformer's exceeds it, so if it is singular then every beamformer's is."""
    return fisher_matrix(matrices, np.eye(matrices.basis.shape[-1]))


def fisher_adjoint(matrices: Matrices, sensitivity: np.ndarray) -> np.ndarray:
    """The Q with tr(Ψ·F) = Re tr(Q·WWᴴ) for every W. With Ψ = F⁻¹ΛF⁻¹ the gradient of −crlb is Q·W.

    sensitivity: Ψ, [scenes, unknowns, unknowns]. Returns [scenes, dimensions, dimensions].
    """
    terms, coefficients = matrices.transmit_terms, matrices.term_coefficients
    return (
        terms
        @ (matrices.receive_gram * (coefficients.conj() @ sensitivity @ coefficients.T))
        @ terms.conj().mT
    )


def invert_fisher(fisher: np.ndarray, reflection: np.ndarray) -> Inverse:
    """F is scaled to a unit diagonal first, since the unknowns' units differ.

    fisher: [scenes, unknowns, unknowns]. reflection: α, [scenes, targets].
    """
    entries = _diagonal(fisher)
    blocks = entries.reshape(len(entries), -1, reflection.shape[-1])
    unobservable = blocks <= SINGULAR_ENTRY
    unobservable[:, :-2] |= (
        blocks[:, :-2] <= SINGULAR_ANGLE * np.abs(reflection[:, None]) ** 2 * blocks[:, -1:]
    )
    unobservable = unobservable.reshape(entries.shape)
    scale = np.where(unobservable, np.inf, entries) ** -0.5
    scales = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh(fisher * scales + unobservable[:, None] * np.eye(entries.shape[-1]))
    inverse = vectors / np.maximum(values, np.finfo(float).eps)[:, None] @ vectors.mT
    confounded = _diagonal(inverse) >= _PIVOT_MARGIN / SINGULAR_PIVOT
    singular = (unobservable | confounded)[:, None].any(axis=-1, keepdims=True)
    return Inverse(inverse * scales * ~singular, unobservable, confounded)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)
