"""Algorithm 1 as the paper prints it, in plain NumPy: what a researcher's script would run."""

import numpy as np

from unfold.model.reduced import scene_matrices
from unfold.scene import Scene

_STOP = 1e-4
_MAX_ITERATIONS = 4000


def algorithm1(scene: Scene) -> np.ndarray:
    """W ← Π(g + λW) at full dimension, from matched filters, until f changes by less than 1e-4.

    Returns the beamformer [antennas, users] of one scene, in √watts.
    """
    matrices = scene_matrices(scene, reduce=False)
    channels, terms, gram = matrices.channels[0], matrices.transmit_terms[0], matrices.receive_gram[0]
    coefficients, comm_weight, sensing_weight = (
        matrices.term_coefficients,
        float(scene.comm_weight),
        float(scene.sensing_weight),
    )
    channels_h, terms_h, coefficients_h = channels.conj().T, terms.conj().T, coefficients.conj().T
    beams = channels / (np.linalg.norm(channels, axis=0) * np.sqrt(scene.users))
    before = -np.inf
    for _ in range(_MAX_ITERATIONS):
        gains, projections = channels_h @ beams, terms_h @ beams
        powers = np.abs(gains) ** 2
        total = 1 + powers.sum(axis=1)
        interference = total - powers.diagonal()
        inverse = np.linalg.inv(
            (coefficients_h @ (gram * (projections.conj() @ projections.T)) @ coefficients).real
        )
        value = comm_weight * np.log(total / interference).sum() - sensing_weight * inverse.trace()
        if abs(value - before) < _STOP:
            break
        before, half = value, inverse @ coefficients.T
        matrix = terms @ (gram * (sensing_weight * half.conj().T @ half)) @ terms_h
        matrix -= channels * (comm_weight / interference - comm_weight / total) @ channels_h
        lowest, *_, highest = np.linalg.eigvalsh(matrix)
        linear = channels * (comm_weight * gains.diagonal() / interference)
        beams = linear + matrix @ beams + max(-lowest, highest) * beams
        beams /= np.sqrt(np.vdot(beams, beams).real)
    return beams * np.sqrt(scene.power)
