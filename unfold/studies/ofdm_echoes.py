"""Simulate the echo of an OFDM slot, and estimate azimuths, distances and velocities by maximum likelihood.

Nothing here uses the Fisher matrix or a derivative of the echo, so the estimator's error is an independent
check of `band_error_bounds`. The targets are far, at a zenith of π/2, and both arrays are horizontal lines.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from unfold.model.reduced import antenna_positions
from unfold.scene import Scene
from unfold.scene.arrays import wavefronts
from unfold.scene.units import SPEED_OF_LIGHT

UNKNOWNS = ("azimuth", "distance", "velocity")
OVERSAMPLING = 3
"""Of the search for a first guess, against the resolution in each unknown."""


class Slot(NamedTuple):
    """Subcarriers and symbols are evenly spaced, and each pair of them is one snapshot."""

    scenes: Scene  # the G groups
    beamformer: np.ndarray  # [G, Nt, streams]
    frequencies: np.ndarray  # [G, n]
    distance: np.ndarray  # [M]
    times: np.ndarray  # [T]
    velocity: np.ndarray  # [M]


class SlotRadar:
    """Places are [3, targets], with a row for each of `UNKNOWNS`. Signals are [F, T, antennas]."""

    def __init__(self, slot: Slot) -> None:
        self._slot, self._arrays = slot, antenna_positions(slot.scenes)
        self._per_metre = 4 * np.pi * slot.frequencies.ravel() / SPEED_OF_LIGHT
        self._per_speed = 4 * np.pi * slot.times / (slot.scenes.wavelength or 1.0)
        self.true_places = np.array([slot.scenes.azimuth[0], slot.distance, slot.velocity])

        def cell_centres(count: int) -> np.ndarray:
            return (np.arange(OVERSAMPLING * count) + 0.5) / (OVERSAMPLING * count)

        # The search covers every distance and velocity that the spacings leave unambiguous.
        self._grid = (
            np.arcsin(2 * cell_centres(max(map(len, self._arrays))) - 1),
            2 * np.pi * cell_centres(len(self._per_metre)) / np.diff(self._per_metre)[0],
            2 * np.pi * (cell_centres(len(self._per_speed)) - 0.5) / np.diff(self._per_speed)[0],
        )
        self._grid_factors = self._factors(*self._grid)

    def simulate(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """What is sent, with a random QPSK symbol on every stream and snapshot, and its noisy echo."""
        scenes, beamformer, frequencies, _, times, _ = self._slot
        beams = np.repeat(beamformer, frequencies.shape[1], axis=0)
        signal = 1j ** generator.integers(4, size=(len(beams), len(times), beams.shape[-1])) @ beams.mT
        echo = scenes.reflection[0] @ self._unit_echoes(signal, self.true_places)
        noise = np.sqrt(scenes.radar_noise[0] / 2) * generator.standard_normal(2 * echo.size).view(complex)
        return signal, (echo + noise).reshape(*signal.shape[:2], -1)

    def estimate(self, signal: np.ndarray, echo: np.ndarray) -> np.ndarray:
        """Adds one target at a time where the matched filter peaks, and then refines all places together."""

        def residual(places: np.ndarray) -> np.ndarray:
            echoes = self._unit_echoes(signal, places.reshape(3, -1))
            adjoint = echoes.conj()
            reflection = np.linalg.lstsq(adjoint @ echoes.T, adjoint @ echo.ravel())[0]
            return (echo.ravel() - reflection @ echoes).view(float)

        transmit, receive, delays, dopplers = self._grid_factors
        lit = signal @ transmit
        lit /= np.linalg.norm(lit, axis=(0, 1))
        places, left = np.zeros((3, 0)), echo
        for _ in range(self._slot.scenes.targets):
            by_azimuth = np.moveaxis(lit * (left.conj() @ receive), -1, 0)
            matched = np.abs(delays.T @ by_azimuth @ dopplers)
            peak = np.unravel_index(matched.argmax(), matched.shape)
            guess = np.column_stack(
                [places, [axis[index] for axis, index in zip(self._grid, peak, strict=True)]]
            )
            fit = least_squares(residual, guess.ravel(), method="lm", x_scale="jac")
            places, left = fit.x.reshape(3, -1), fit.fun.view(complex).reshape(echo.shape)
        return places

    def _factors(self, azimuth: np.ndarray, distance: np.ndarray, velocity: np.ndarray) -> list[np.ndarray]:
        """conj(A), B, and the phases on each subcarrier and in each symbol, with a column for each value."""
        return [
            *(wavefronts(array, azimuth, np.array(np.pi / 2))[0] for array in self._arrays),
            np.exp(-1j * np.outer(self._per_metre, distance)),
            np.exp(-1j * np.outer(self._per_speed, velocity)),
        ]

    def _unit_echoes(self, signal: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The flattened echo of each place at α = 1: [places, F·T·rx antennas]."""
        transmit, receive, delays, dopplers = self._factors(*places)
        reflected = (signal @ transmit * delays[:, None] * dopplers).reshape(-1, places.shape[1])
        return (reflected.T[:, :, None] * receive.T[:, None]).reshape(places.shape[1], -1)


def squared_errors(slot: Slot, trials: int, seed: int) -> dict[str, np.ndarray]:
    """For each unknown and each of `trials` echoes, the sum over the targets, paired at their best."""
    generator, radar, errors = np.random.default_rng(seed), SlotRadar(slot), []
    for _ in range(trials):
        squares = (radar.true_places[:, :, None] - radar.estimate(*radar.simulate(generator))[:, None]) ** 2
        errors.append(squares[:, *linear_sum_assignment(squares.sum(axis=0))].sum(axis=1))
    return dict(zip(UNKNOWNS, np.transpose(errors), strict=True))
