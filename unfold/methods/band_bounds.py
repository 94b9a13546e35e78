"""`band_error_bounds`: the CRLBs of angles, distance and velocity from all groups of one OFDM slot."""

from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.methods.bounds import ErrorBounds
from unfold.model.fisher import invert_fisher
from unfold.model.options import checked_beamformer
from unfold.model.reduced import reduced_blocks, unknown_coordinates
from unfold.scene import limits, text
from unfold.scene.scene import Scene, require_scenes
from unfold.scene.units import SPEED_OF_LIGHT
from unfold.scene.values import as_array, as_numbers, require

_TARGET_FIELDS = ("azimuth", "zenith", "reflection", "target_distance")


def band_error_bounds(
    scenes: Scene,
    beamformer: Any,
    frequencies: Any,
    distance: Any = None,
    times: Any = None,
    velocity: Any = 0,
) -> ErrorBounds:
    """Each target's root CRLBs from a whole slot, with its distance and velocity among the unknowns.

    At the offset f from the carrier and the time t, a target at the distance d, which grows at the rate v,
    has the echo α·exp(−4πj·(f·d/c + t·v/wavelength))·b·aᴴx. A scene's `snapshots` are spread evenly over
    its subcarriers and the symbols, and the Fisher matrices of all groups add.

    scenes: the G groups of one slot, with the same targets and a `wavelength` in metres.
    beamformer: [G, Nt, streams] in √watts, or [Nt, streams] for all groups.
    frequencies: [G] or [G, n], each group's subcarriers in Hz from the carrier.
    distance: [M] in metres. Near-field scenes have it already, and there the wavefront informs it too.
    times: [T], the symbols' in seconds. Without them the velocities are no unknowns.
    velocity: [M] in m/s.

    Each bound is [M], and `velocity` is None without `times`. One frequency says nothing of a far target's
    distance, nor one time of its velocity: that bound is then infinite. If the Fisher matrix is singular
    for another reason, every bound is.

    >>> import unfold
    >>> scenes = unfold.draw_scenes(1, seed=0, cell="micro", subcarriers="3x1MHz", wavelength="3.5GHz")
    >>> bounds = unfold.band_error_bounds(scenes, scenes.channels / 100, [-1e6, 0, 1e6], distance=[40, 90])
    >>> bounds.distance.shape, bounds.velocity
    ((2,), None)
    """
    require_scenes(scenes)
    if as_array("beamformer", beamformer).ndim == 2:
        beams = checked_beamformer("beamformer", scenes[0], beamformer)
        beams = np.broadcast_to(beams, (len(scenes), *beams.shape[1:]))
    else:
        beams = checked_beamformer("beamformer", scenes[:], beamformer)
    wavelength = _checked_slot(scenes[:])
    frequencies = _checked_frequencies(scenes, frequencies, SPEED_OF_LIGHT / wavelength)
    target = scenes[0]
    distance = _checked_distance(target, distance)
    instants, velocity = _checked_motion(target, times, velocity)

    # The echo's phase is −(d·per_metre + v·per_speed).
    per_metre, per_speed = 4 * np.pi * frequencies / SPEED_OF_LIGHT, 4 * np.pi * instants / wavelength
    near = target.target_distance is not None
    names = [name for name in unknown_coordinates(scenes) if name != "distance"] + ["distance", "velocity"]
    fisher = _band_fisher(scenes[:], beams, per_metre, distance, per_speed, velocity)
    informed = {"distance": near or np.ptp(frequencies) > 0, "velocity": np.ptp(instants) > 0}
    kept = np.repeat([informed.get(name, True) for name in names] + [True, True], scenes.targets)
    inverse = invert_fisher(fisher[None, kept][..., kept], target.reflection[None])
    covariance = np.zeros_like(fisher)
    covariance[np.ix_(kept, kept)] = inverse.matrix[0]
    variances = np.where(kept, covariance.diagonal(), np.inf).reshape(-1, scenes.targets)
    bounds = dict(zip(names, np.sqrt(variances[:-2]), strict=True))

    # F holds the reflection at the mean frequency and time. α is that at f = t = 0.
    centres = {"distance": per_metre.mean(), "velocity": per_speed.mean()}
    slopes = [1j * centres.get(name, 0) * target.reflection for name in names] + [1, 1j]
    jacobian = np.concatenate([slope * np.eye(scenes.targets) for slope in slopes], axis=1)
    bounds["reflection"] = np.sqrt(np.sum((jacobian @ covariance) * jacobian.conj(), axis=1).real)
    if any(centres[name] and not informed[name] for name in centres):
        bounds["reflection"][:] = np.inf
    if times is None:
        del bounds["velocity"]
    if not inverse.regular[0]:
        bounds = {name: np.full(scenes.targets, np.inf) for name in bounds}
    return ErrorBounds(**bounds)


def _band_fisher(
    scenes: Scene,
    beamformer: np.ndarray,
    per_metre: np.ndarray,
    distance: np.ndarray,
    per_speed: np.ndarray,
    velocity: np.ndarray,
) -> np.ndarray:
    """F for the angles, d, v, Re α and Im α in blocks of M, with α taken at the mean frequency and time.

    Each derivative of the echo is one at the carrier, times the target's phase, times a power of f and of t.
    So an entry is that of the carrier's complex Fisher matrix, times a mean over f and a mean over t.

    per_metre: 4π·f/c, [G, n]. per_speed: 4π·t/wavelength, [T].
    """
    targets, coordinates = scenes.targets, len(unknown_coordinates(scenes))
    # The blocks: the scene's coordinates, the delay, the Doppler shift, Re α and Im α.
    delay, doppler, real = coordinates, coordinates + 1, coordinates
    block, owner = np.divmod(np.arange((coordinates + 4) * targets), targets)
    at_carrier = np.array([*range(coordinates), real, real, real, real + 1])[block] * targets + owner
    factor = np.where((block == delay) | (block == doppler), -1j * scenes.reflection[0, owner], 1)

    def mean_products(rates: np.ndarray, centre: float, values: np.ndarray, own_block: int) -> np.ndarray:
        """From rates [..., samples] to [..., derivatives, derivatives]."""
        terms = np.exp(-1j * rates[..., None] * values[owner])
        terms[..., block == own_block] *= rates[..., None] - centre
        return terms.conj().mT @ terms / rates.shape[-1]

    total, first, centre = np.zeros((len(block), len(block)), complex), 0, per_metre.mean()
    for part, matrices, beams in reduced_blocks(scenes, beamformer):
        along_terms, coefficients = (
            matrices.transmit_terms.conj().mT @ beams,
            matrices.term_coefficients[:, at_carrier] * factor,
        )
        products = (
            coefficients.conj().T
            @ (matrices.receive_gram * (along_terms.conj() @ along_terms.mT))
            @ coefficients
        )
        for rates, product in zip(per_metre[first : first + len(part)], products, strict=True):
            total += product * mean_products(rates, centre, distance, delay)
        first += len(part)
    fisher = (total * mean_products(per_speed, per_speed.mean(), velocity, doppler)).real
    if scenes.target_distance is None:
        return fisher
    # A change of d moves both the delay and the wavefront, whose block holds ln d.
    chain = np.eye(len(block))[:, block != delay - 1]
    chain[block == delay - 1] = chain[block == delay] / distance[:, None]
    return chain.T @ fisher @ chain


def _checked_slot(scenes: Scene) -> float:
    """Returns the wavelength."""
    if scenes.wavelength is None:
        raise InputError(
            "wavelength: missing, but bounds over a band need the carrier; "
            'give it in metres or as text, as in scenes.replace(wavelength="3.5GHz")'
        )
    for name in _TARGET_FIELDS:
        values = getattr(scenes, name)
        if values is not None and (differs := ~np.isclose(values, values[0], 1e-9, 0).all(axis=1)).any():
            raise InputError(
                f"{name}: scene {differs.argmax()} differs from scene 0, expected the groups of one slot, "
                "which all have the same targets"
            )
    return scenes.wavelength


def _checked_frequencies(scenes: Scene, frequencies: Any, carrier: float) -> np.ndarray:
    """Returns [G, n]. A single scene needs no G axis."""
    values = as_numbers("frequencies", frequencies)
    if scenes.is_single and values.ndim < 2:
        values = values.reshape(1, -1)
    if values.ndim not in (1, 2) or len(values) != len(scenes) or not values.size:
        raise InputError(
            f"frequencies: found shape {list(values.shape)}, expected [{len(scenes)}] or [{len(scenes)}, n]: "
            "a frequency or a row of subcarriers for each scene"
        )
    expected = f"offsets in Hz from the carrier of {carrier:.6g} Hz, within half of it; subtract the carrier"
    require("frequencies", values, np.abs(values) <= carrier / 2, expected)
    return values.reshape(len(scenes), -1)


def _checked_distance(scene: Scene, distance: Any) -> np.ndarray:
    if distance is None:
        if scene.target_distance is None:
            raise InputError(
                "distance: missing, expected each target's in metres, since far-field scenes have none"
            )
        return scene.target_distance
    values = _per_target("distance", text.LENGTHS.value("distance", distance), scene.targets)
    require("distance", values, (values > 0) & (values <= limits.MAGNITUDE), "positive metres")
    if scene.target_distance is not None:
        same = np.isclose(values, scene.target_distance, 1e-6, 0)
        require("distance", values, same, "the scenes' own target_distance, or none")
    return values


def _checked_motion(scene: Scene, times: Any, velocity: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times [T], which are one 0 if there are none, and the velocities [M]."""
    speeds = _per_target("velocity", velocity, scene.targets)
    require("velocity", speeds, np.abs(speeds) < SPEED_OF_LIGHT, "m/s, below the speed of light")
    if times is None:
        if speeds.any():
            raise InputError("velocity: has no effect without times, expected the symbols' times in seconds")
        return np.zeros(1), speeds
    instants = as_numbers("times", times)
    if instants.ndim != 1 or not instants.size:
        raise InputError(f"times: found shape {list(instants.shape)}, expected [T], each symbol's in seconds")
    require("times", instants, np.abs(instants) <= limits.MAGNITUDE, f"at most {limits.MAGNITUDE:g} seconds")
    return instants, speeds


def _per_target(name: str, value: Any, targets: int) -> np.ndarray:
    values = as_numbers(name, value)
    if values.shape not in ((), (targets,)):
        raise InputError(
            f"{name}: found shape {list(values.shape)}, expected [{targets}], one for each target"
        )
    return np.broadcast_to(values, targets)
