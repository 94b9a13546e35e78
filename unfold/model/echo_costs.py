"""The cost functions of the built-in metrics of the echo, in PyTorch, which is imported with this file."""

import math

import numpy as np
import torch
from torch import Tensor

from unfold.model.constants import SINGULAR_ENTRY, SINGULAR_PIVOT
from unfold.model.reduced import antenna_positions, scene_matrices, target_steering, variance_weights
from unfold.model.sensing_cost import CostFunction, tensor_gains
from unfold.scene.arrays import wavefronts
from unfold.scene.scene import Scene
from unfold.scene.values import require_room


def scnr_function(
    scenes: Scene, azimuth: np.ndarray, zenith: np.ndarray, reflection: np.ndarray
) -> CostFunction:
    """The cost of `metrics.SCNR`, for clutter with these directions and reflections, each [B, C].

    The receive side is split into the span of the clutter's steering vectors and the rest, where there is
    only noise. So the matrix to invert is at most C × C.
    """
    (transmit, *_), (receive, *_) = target_steering(scenes)
    sent, received = (wavefronts(positions, azimuth, zenith)[0] for positions in antenna_positions(scenes))
    basis, clutter = np.linalg.qr(received)
    within = basis.conj().mT @ receive
    beyond = np.linalg.norm(receive - basis @ within, axis=1) ** 2
    amplitudes = np.hstack([scenes.reflection, reflection]) / np.sqrt(scenes.radar_noise)[:, None]
    vectors = np.concatenate([transmit, sent.conj()], axis=-1) * np.abs(amplitudes)[:, None]

    def cost(covariance: Tensor) -> Tensor:
        echoes = tensor_gains(covariance, vectors)
        directions, targets = covariance.new_tensor(clutter), covariance.new_tensor(within)
        disturbance = (directions * echoes[:, None, scenes.targets :]) @ directions.mH
        disturbance = disturbance + covariance.new_tensor(np.eye(clutter.shape[1]))
        kept = (targets.conj() * torch.linalg.solve_ex(disturbance, targets)[0]).real.sum(1)
        return -(echoes[:, : scenes.targets] * (kept + echoes.new_tensor(beyond))).sum(1)

    return cost


def azimuth_quadrature(scenes: Scene, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre offsets within ±spread, and their weights, which add up to 1.

    There are 5 + ⌈2π·D·spread⌉, with D the horizontal extent of the larger array in wavelengths. That is
    several to a beamwidth, so a beamformer cannot gain by neglecting the angles between them.
    """
    extent = max(np.linalg.norm(np.ptp(side[:, :2], axis=0)) for side in antenna_positions(scenes))
    count = 5 + math.ceil(2 * np.pi * extent * spread) if spread else 1
    require_room("angle_spread", (len(scenes), count, max(scenes.antennas * 7 * scenes.targets, count)))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return spread * nodes, weights / 2


def mean_crlb_function(scenes: Scene, spread: float) -> CostFunction:
    """The cost of `metrics.CRLB`. It is ∞ where the Fisher matrix is singular at any offset."""
    offsets, shares = azimuth_quadrature(scenes, spread)
    turned = scenes[np.repeat(np.arange(len(scenes)), len(offsets))]
    azimuth = turned.azimuth + np.tile(offsets, len(scenes))[:, None]
    matrices = scene_matrices(turned.replace(azimuth=np.fmod(azimuth, 2 * np.pi)))
    terms = matrices.basis @ matrices.transmit_terms / np.sqrt(turned.power)[:, None, None]
    terms, gram = (
        array.reshape(len(scenes), -1, *array.shape[1:]) for array in (terms, matrices.receive_gram)
    )
    weights = shares[:, None] * variance_weights(scenes)[:, None]

    def cost(covariance: Tensor) -> Tensor:
        vectors, coefficients = (
            covariance.new_tensor(terms),
            covariance.new_tensor(matrices.term_coefficients),
        )
        illumination = vectors.mH @ covariance[:, None] @ vectors
        variances, regular = _inverse_diagonal(
            (coefficients.mH @ (covariance.new_tensor(gram) * illumination.conj()) @ coefficients).real
        )
        return torch.where(regular.all(1), (variances.new_tensor(weights) * variances).sum((1, 2)), math.inf)

    return cost


def _inverse_diagonal(fisher: Tensor) -> tuple[Tensor, Tensor]:
    """The diagonal of F⁻¹, and where F is regular. F is scaled first, since the unknowns' units differ."""
    entries = fisher.detach().diagonal(dim1=-2, dim2=-1).clamp(min=SINGULAR_ENTRY)
    scaled = fisher * (entries[..., None] * entries[..., None, :]).rsqrt()
    inflation = torch.linalg.inv_ex(scaled)[0].diagonal(dim1=-2, dim2=-1)
    regular = ((entries > SINGULAR_ENTRY) & (inflation > 0.5) & (inflation < 1 / SINGULAR_PIVOT)).all(-1)
    if not regular.all():  # Masking afterwards would still send NaN back through the inverse.
        identity = fisher.new_tensor(np.eye(fisher.shape[-1]))
        inverse = torch.linalg.inv(torch.where(regular[..., None, None], scaled, identity))
        inflation = inverse.diagonal(dim1=-2, dim2=-1)
    return inflation / entries, regular
