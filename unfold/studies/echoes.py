"""Simulate a radar echo, and estimate its targets by maximum likelihood.

Nothing here uses the Fisher matrix or a derivative of a steering vector, so the estimator's error is an
independent check of the bound. Both arrays must lie in the y-z plane.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from unfold.model.reduced import antenna_positions, unknown_coordinates
from unfold.scene import Scene
from unfold.scene.arrays import wavefronts
from unfold.studies.directions import Y, Z, in_front

FEWEST_ANGLES = 30
"""Each way in the search for a first guess. Larger arrays get about three to a beamwidth."""
DISTANCES = 8
"""In that search, from twice the aperture to the Rayleigh distance."""

Places = dict[str, np.ndarray]
"""Azimuths, zeniths and, in the near field, distances in the scene's unit. Each is [places]."""


class Targets(NamedTuple):
    places: Places
    reflection: np.ndarray


def _noise(generator: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """CN(0, 1)."""
    return generator.standard_normal((rows, 2 * columns)).view(complex) / np.sqrt(2)


def _true_places(scene: Scene) -> Places:
    near = {} if scene.target_distance is None else {"distance": scene.target_distance}
    return {"azimuth": scene.azimuth, "zenith": scene.zenith, **near}


def _steering(scene: Scene, arrays: tuple[np.ndarray, np.ndarray], places: Places) -> list[np.ndarray]:
    """conj(A) and B."""
    distance = places["distance"] / (scene.wavelength or 1.0) if "distance" in places else None
    return [wavefronts(array, places["azimuth"], places["zenith"], distance)[0] for array in arrays]


def simulate_echo(
    scene: Scene, beamformer: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The signal X = W·S [tx antennas, L], and its echo Y = B·diag(α)·Aᴴ·X + noise [rx antennas, L].

    The symbols S are random with SSᴴ = L·I, as the bound assumes, so L must be at least the streams.
    """
    snapshots = int(scene.snapshots)
    symbols = np.linalg.qr(_noise(generator, snapshots, beamformer.shape[1])).Q.T * np.sqrt(snapshots)
    signal = beamformer @ symbols
    transmit, receive = _steering(scene, antenna_positions(scene), _true_places(scene))
    echo = (receive * scene.reflection) @ transmit.T @ signal
    return signal, echo + np.sqrt(scene.radar_noise) * _noise(generator, *echo.shape)


class Estimator:
    """Minimises ‖Y − B·diag(α)·Aᴴ·X‖². It knows the arrays and the number of targets.

    It adds one target at a time, at the grid point that explains most of what is left, and then refines
    all places together. The reflections are always the least-squares fit to the places. A known zenith
    must be the same for all targets.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene, self._arrays = scene, antenna_positions(scene)
        self._unknowns = unknown_coordinates(scene)
        extent = np.max([np.ptp(array, axis=0) for array in self._arrays], axis=0)
        aperture = np.linalg.norm(extent)
        samples = {
            "azimuth": _half_turn(extent[Y]) - np.pi / 2,
            "zenith": _half_turn(extent[Z]),
            "distance": np.log(np.geomspace(2 * aperture, 2 * aperture**2, DISTANCES)),
        }
        self._grid = np.array(
            [axis.ravel() for axis in np.meshgrid(*(samples[name] for name in self._unknowns))]
        )
        self._grid_steering = _steering(scene, self._arrays, self._places(self._grid))

    def __call__(self, signal: np.ndarray, echo: np.ndarray) -> Targets:
        """The estimate from what was sent [tx antennas, L] and what came back [rx antennas, L]."""
        # Only the echo's part in the row space of the signal depends on the targets.
        left, singular, right = np.linalg.svd(signal, full_matrices=False)
        used = singular > 1e-10 * singular[0]
        signal, observed = left[:, used] * singular[used], (echo @ right[used].conj().T).ravel()

        def unit_echoes(values: np.ndarray) -> np.ndarray:
            return _unit_echoes(signal, *_steering(self._scene, self._arrays, self._places(values)))

        def fit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            echoes = unit_echoes(values)
            reflection = np.linalg.lstsq(echoes, observed)[0]
            return reflection, (observed - echoes @ reflection).view(float)

        candidates, values = _unit_echoes(signal, *self._grid_steering), self._grid[:, :0]
        for _ in range(self._scene.targets):
            best = self._grid[:, _best_addition(candidates, unit_echoes(values), observed)]
            guess = np.column_stack([values, best])
            values = least_squares(lambda trial: fit(trial)[1], guess.ravel(), method="lm").x
            values = values.reshape(guess.shape)
        return Targets(self._places(values), fit(values)[0])

    def _places(self, values: np.ndarray) -> Places:
        """From a row for each unknown. A distance is sought as ln(d/wavelength), which keeps it positive."""
        rows = values.reshape(len(self._unknowns), -1)
        places = dict(zip(self._unknowns, rows, strict=True))
        if "distance" in places:
            # Noise may look like a plane wave, which is infinitely far away.
            places["distance"] = np.exp(np.clip(places["distance"], 0, 30)) * (self._scene.wavelength or 1.0)
        return {"zenith": np.full(rows.shape[1], self._scene.zenith[0])} | places


def _half_turn(aperture: float) -> np.ndarray:
    count = max(FEWEST_ANGLES, round(10 * aperture))
    return (np.arange(count) + 0.5) * np.pi / count


def _unit_echoes(signal: np.ndarray, transmit: np.ndarray, receive: np.ndarray) -> np.ndarray:
    """The flattened b·aᴴ·X of each place, from conj(A) and B: [rx antennas · samples, places]."""
    return (receive[:, None] * (signal.T @ transmit)).reshape(len(receive) * signal.shape[1], -1)


def _best_addition(candidates: np.ndarray, found: np.ndarray, observed: np.ndarray) -> int:
    """The column of `candidates` that, joined to `found`, fits `observed` best."""
    basis = np.linalg.qr(found).Q
    novel = candidates - basis @ (basis.conj().T @ candidates)
    return int(np.argmax(np.abs(observed.conj() @ novel) / np.linalg.norm(novel, axis=0)))


def squared_error(scene: Scene, estimate: Targets) -> dict[str, float]:
    """For each unknown coordinate and for "reflection", the sum over the targets, paired at their best."""

    def comparable(targets: Targets) -> dict[str, np.ndarray]:
        azimuth, zenith = in_front(targets.places["azimuth"], targets.places["zenith"])
        return targets.places | {"azimuth": azimuth, "zenith": zenith, "reflection": targets.reflection}

    truth, found = comparable(Targets(_true_places(scene), scene.reflection)), comparable(estimate)
    names = [*unknown_coordinates(scene), "reflection"]
    errors = {name: np.abs(truth[name][:, None] - found[name]) ** 2 for name in names}
    pairs = linear_sum_assignment(sum(errors[name] for name in names if name != "distance"))
    return {name: float(errors[name][pairs].sum()) for name in names}


def squared_errors(scene: Scene, beamformer: np.ndarray, trials: int, seed: int) -> dict[str, np.ndarray]:
    """`squared_error` in each of `trials` echoes of one scene."""
    generator, estimator = np.random.default_rng(seed), Estimator(scene)
    errors = [
        squared_error(scene, estimator(*simulate_echo(scene, beamformer, generator))) for _ in range(trials)
    ]
    return {name: np.array([error[name] for error in errors]) for name in errors[0]}
