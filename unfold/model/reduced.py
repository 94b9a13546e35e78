"""Scenes as the matrices of the objective, with unit power and unit noise.

The PyTorch modules, the proofs and the relaxations compute on these.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from unfold.scene.arrays import grid_positions, wavefronts
from unfold.scene.scene import Scene, batch_values

_BLOCK_ENTRIES = 2**18
"""Of the largest array of one block of scenes."""


class Matrices(NamedTuple):
    """With Z = VᴴW and ‖W‖ = 1, the gains are G = HᴴW and the Fisher matrix Re(Eᴴ(Γ ∘ conj(ZZᴴ))E).

    The unknowns come in blocks of M: the coordinates of `unknown_coordinates`, then Re α and Im α. A
    distance d counts as ln d. The echo's derivatives are sums of rank-one terms, two for each coordinate
    and one for α. A beamformer in √watts is √Pt·basis·W.
    """

    basis: np.ndarray  # [scenes, antennas, dimensions], orthonormal columns
    channels: np.ndarray  # H: [scenes, dimensions, users], each scaled by √(Pt/σ²)
    steering: np.ndarray  # A, then its derivative by each coordinate: [scenes, dimensions, directions]
    transmit_terms: np.ndarray  # V: [scenes, dimensions, terms]
    receive_gram: np.ndarray  # Γ: [scenes, terms, terms]
    term_coefficients: np.ndarray  # E, which sums the terms to each unknown's derivative: [terms, unknowns]

    def in_basis(self, basis: np.ndarray) -> "Matrices":
        """These, which are in the antennas' own basis, for beams in another."""
        channels, steering, terms = (basis.conj().mT @ matrix for matrix in self[1:4])
        return self._replace(basis=basis, channels=channels, steering=steering, transmit_terms=terms)


def unknown_coordinates(scenes: Scene) -> list[str]:
    """Which of azimuth, zenith and distance are estimated for each target, in their order."""
    near = scenes.target_distance is not None
    return ["azimuth", *["zenith"] * (not scenes.known_zenith), *["distance"] * near]


def antenna_positions(scenes: Scene) -> tuple[np.ndarray, np.ndarray]:
    """Of the transmit and the receive array in wavelengths, each [antennas, 3].

    The transmit grid is mirrored, so that its steering vector is the paper's.
    """
    fields, wavelength = scenes.fields(), scenes.wavelength or 1.0
    return (
        -grid_positions(scenes.tx_array) if scenes.tx_array else fields["tx_positions"] / wavelength,
        grid_positions(scenes.rx_array) if scenes.rx_array else fields["rx_positions"] / wavelength,
    )


def target_steering(scenes: Scene) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """A and B, each followed by its derivatives by azimuth, by zenith and, in the near field, by ln d.

    Every entry is [scenes, antennas, targets]. The echo is Σ α·b·aᴴx.
    """
    scenes = scenes[:]
    distance = None if scenes.target_distance is None else scenes.target_distance / (scenes.wavelength or 1.0)
    transmit, receive = (
        wavefronts(positions, scenes.azimuth, scenes.zenith, distance)
        for positions in antenna_positions(scenes)
    )
    return [block.conj() for block in transmit], receive


def scaled_channels(scenes: Scene) -> np.ndarray:
    """H at unit power and unit noise, h_k·√(Pt/σ_k²). Returns [scenes, antennas, users]."""
    scenes = scenes[:]
    return scenes.channels * np.sqrt(scenes.power[:, None] / scenes.comm_noise)[:, None]


def variance_weights(scenes: Scene) -> np.ndarray:
    """The diagonal of Λ in crlb = tr(Λ·F⁻¹). That of ln d holds d². Returns [scenes, unknowns]."""
    blocks = [
        batch_values(scenes, "distance_weight") * batch_values(scenes, "target_distance") ** 2
        if coordinate == "distance"
        else batch_values(scenes, "angle_weight")
        for coordinate in unknown_coordinates(scenes)
    ]
    return np.concatenate([*blocks, *[batch_values(scenes, "reflection_weight")] * 2], axis=-1)


def scene_matrices(scenes: Scene, reduce: bool = True) -> Matrices:
    """The matrices in a basis of the span of H, A and its derivatives, which holds every stationary point.

    Without `reduce` the basis is the antennas' own. The result always has a batch axis.
    """
    scenes = scenes[:]
    transmit, receive = target_steering(scenes)
    if scenes.known_zenith:
        del transmit[2], receive[2]
    columns = np.concatenate([scaled_channels(scenes), *transmit], axis=-1)
    if reduce:
        basis, columns = np.linalg.qr(columns)
    else:
        basis = np.tile(np.eye(scenes.antennas, dtype=complex), (len(scenes), 1, 1))
    steering = columns[..., scenes.users :]
    plain, *slopes = np.split(steering, len(transmit), axis=-1)
    terms = np.concatenate([*(block for slope in slopes for block in (plain, slope)), plain], axis=-1)
    gram, coefficients = _receive_gram(scenes, receive), _term_coefficients(scenes.targets, len(slopes))
    return Matrices(basis, columns[..., : scenes.users], steering, terms, gram, coefficients)


def reduced_blocks(scenes: Scene, beamformer: np.ndarray) -> Iterator[tuple[Scene, Matrices, np.ndarray]]:
    """The scenes a block at a time, with their matrices and the beams W of a beamformer in √watts.

    What lies outside the basis reaches no user and no target, and is dropped.
    """
    antennas = max(len(positions) for positions in antenna_positions(scenes))
    columns = beamformer.shape[-1] + 7 * scenes.targets
    block = max(_BLOCK_ENTRIES // (max(antennas, columns) * columns), 1)
    for first in range(0, len(scenes), block):
        part = scenes[first : first + block]
        matrices = scene_matrices(part)
        beams = matrices.basis.conj().mT @ beamformer[first : first + block]
        yield part, matrices, beams / np.sqrt(part.power)[:, None, None]


def _receive_gram(scenes: Scene, receive: list[np.ndarray]) -> np.ndarray:
    """Γ = (2·L·Pt/σ²)·RᴴR, with R = [Ḃθ·α, B·α, Ḃφ·α, B·α, …, B]."""
    plain, *slopes = receive
    reflected = [block * scenes.reflection[:, None] for slope in slopes for block in (slope, plain)]
    terms = np.concatenate([*reflected, plain], axis=-1)
    gain = 2 * scenes.snapshots * scenes.power / scenes.radar_noise
    return gain[:, None, None] * (terms.conj().mT @ terms)


def _term_coefficients(targets: int, coordinates: int) -> np.ndarray:
    """E: two blocks of terms belong to each coordinate, and the last to Re α and, times j, to Im α."""
    blocks = np.zeros((2 * coordinates + 1, coordinates + 2), dtype=complex)
    blocks[np.arange(2 * coordinates), np.arange(2 * coordinates) // 2] = 1
    blocks[-1, -2:] = 1, 1j
    return np.kron(blocks, np.eye(targets))
