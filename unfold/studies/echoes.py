"""Simulate a radar echo, and estimate its targets by maximum likelihood.

Nothing here uses the Fisher matrix or a derivative of a steering vector, so the estimator's error is an
independent check of the bound. Both arrays must be planar.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from unfold.scene import Scene
from unfold.scene.arrays import steering_vectors
from unfold.studies.directions import in_front

GRID = 30
"""Angles each way in the search for a first guess: several to a beamwidth of the paper's arrays."""


class Targets(NamedTuple):
    """Each field is [targets]."""

    azimuth: np.ndarray
    zenith: np.ndarray
    reflection: np.ndarray


def _noise(generator: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """CN(0, 1)."""
    return generator.standard_normal((rows, 2 * columns)).view(complex) / np.sqrt(2)


def simulate_echo(
    scene: Scene, beamformer: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The signal X = W·S [tx antennas, L], and its echo Y = B·diag(α)·Aᴴ·X + noise [rx antennas, L].

    The symbols S are random with SSᴴ = L·I, as the bound assumes, so L must be at least the streams.
    """
    snapshots = int(scene.snapshots)
    symbols = np.linalg.qr(_noise(generator, snapshots, beamformer.shape[1])).Q.T * np.sqrt(snapshots)
    signal = beamformer @ symbols
    transmit, receive = _both_sides(scene, np.array([scene.azimuth, scene.zenith]))
    echo = (receive * scene.reflection) @ transmit.conj().T @ signal
    return signal, echo + np.sqrt(scene.radar_noise) * _noise(generator, *echo.shape)


def _both_sides(scene: Scene, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and B, for azimuths and zeniths [2, directions]."""
    azimuth, zenith = angles
    return steering_vectors(azimuth, zenith, scene.tx_array), steering_vectors(
        azimuth, zenith, scene.rx_array
    )


class Estimator:
    """Minimises ‖Y − B·diag(α)·Aᴴ·X‖². Of the scene it reads only the arrays and the number of targets.

    It adds one target at a time, at the grid direction that explains most of what is left, and then
    refines all angles together. The reflections are always the least-squares fit to the angles.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        half_turn = (np.arange(GRID) + 0.5) * np.pi / GRID
        self._grid = np.reshape(np.meshgrid(half_turn - np.pi / 2, half_turn), (2, -1))
        self._grid_sides = _both_sides(scene, self._grid)

    def __call__(self, signal: np.ndarray, echo: np.ndarray) -> Targets:
        """The estimate from what was sent [tx antennas, L] and what came back [rx antennas, L]."""
        # Only the echo's part in the row space of the signal depends on the targets.
        left, singular, right = np.linalg.svd(signal, full_matrices=False)
        used = singular > 1e-10 * singular[0]
        signal, observed = left[:, used] * singular[used], (echo @ right[used].conj().T).ravel()

        def fit(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            echoes = _unit_echoes(signal, *_both_sides(self._scene, angles.reshape(2, -1)))
            reflection = np.linalg.lstsq(echoes, observed)[0]
            return reflection, (observed - echoes @ reflection).view(float)

        candidates = _unit_echoes(signal, *self._grid_sides)
        angles = np.zeros((2, 0))
        for _ in range(self._scene.targets):
            found = _unit_echoes(signal, *_both_sides(self._scene, angles))
            guess = np.column_stack([angles, self._grid[:, _best_addition(candidates, found, observed)]])
            angles = least_squares(lambda trial: fit(trial)[1], guess.ravel(), method="lm").x.reshape(2, -1)
        return Targets(*in_front(*angles), fit(angles)[0])


def _unit_echoes(signal: np.ndarray, transmit: np.ndarray, receive: np.ndarray) -> np.ndarray:
    """The flattened b·aᴴ·X of each direction: [rx antennas · samples, directions]."""
    return (receive[:, None] * (signal.T @ transmit.conj())).reshape(len(receive) * signal.shape[1], -1)


def _best_addition(candidates: np.ndarray, found: np.ndarray, observed: np.ndarray) -> int:
    """The column of `candidates` that, joined to `found`, fits `observed` best."""
    basis = np.linalg.qr(found).Q
    novel = candidates - basis @ (basis.conj().T @ candidates)
    return int(np.argmax(np.abs(observed.conj() @ novel) / np.linalg.norm(novel, axis=0)))


def squared_error(scene: Scene, estimate: Targets) -> float:
    """The sum over θ, φ, Re α and Im α, whose mean tr F⁻¹ bounds, with the targets paired at their best."""
    truth = Targets(*in_front(scene.azimuth, scene.zenith), scene.reflection)
    errors = np.sum(np.abs(np.array(truth)[:, :, None] - np.array(estimate)[:, None]) ** 2, axis=0)
    return float(errors[linear_sum_assignment(errors)].sum())


def squared_errors(scene: Scene, beamformer: np.ndarray, trials: int, seed: int) -> np.ndarray:
    """The estimator's squared error in each of `trials` echoes of one scene."""
    generator, estimator = np.random.default_rng(seed), Estimator(scene)
    estimates = (estimator(*simulate_echo(scene, beamformer, generator)) for _ in range(trials))
    return np.array([squared_error(scene, estimate) for estimate in estimates])
