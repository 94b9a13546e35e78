"""`band_error_bounds`, against finite differences of the echo and the closed forms."""

import numpy as np
import pytest
from truth import WIDER, _wave, drawn, random_beamformer

from unfold import InputError, band_error_bounds, error_bounds, steering_vectors
from unfold.model import reduced

LIGHT = 299_792_458.0
FREQUENCIES = np.array([[-9e6, -8e6], [1e6, 4e6], [2e7, 3e7]])
TIMES = np.array([1e-3, 2e-3, 5e-3])


def slot(**settings):
    """Three groups with the same targets, but powers, noises and snapshots of their own."""
    own = {"power": [0.01, 0.02, 0.03], "radar_noise": [1e-3, 3e-3, 2e-4], "snapshots": [12, 24, 60]}
    scenes = drawn(3, **{"wavelength": 0.1, **own, **settings})
    names = ["azimuth", "zenith", "reflection", *["target_distance"] * (scenes.target_distance is not None)]
    return scenes.replace(**{name: getattr(scenes, name)[0] for name in names})


def bounds_by_differences(scenes, beamformer, distance, times, velocity):
    one, instants = scenes[0], np.zeros(1) if times is None else times
    weights = np.sqrt(2 * scenes.snapshots / scenes.radar_noise / FREQUENCIES.shape[1] / len(instants))

    def echo(unknowns):
        total = 0
        for azimuth, zenith, far, speed, real, imag in unknowns.T:
            place = azimuth, zenith, 0 if one.target_distance is None else far
            received = _wave(one.rx_array, one.rx_positions, one.wavelength, *place)
            sent = _wave(one.tx_array, one.tx_positions, one.wavelength, *place)
            sent = (sent if one.tx_array is None else sent.conj()) @ beamformer
            phase = np.exp(
                -4j * np.pi * (FREQUENCIES[..., None] * far / LIGHT + instants * speed / one.wavelength)
            )
            total = total + (real + 1j * imag) * np.einsum(
                "g,gft,r,gs->gftrs", weights, phase, received, sent
            )
        return total.ravel()

    centre = np.array([one.azimuth, one.zenith, distance, velocity, one.reflection.real, one.reflection.imag])
    names = ["azimuth", "zenith", "distance", "velocity", "real", "imag"]
    left_out = ["zenith"] * one.known_zenith + ["velocity"] * (times is None)
    slopes = []
    for place in np.ndindex(centre.shape):
        if names[place[0]] not in left_out:
            shift = np.zeros_like(centre)
            shift[place] = 1e-6
            slopes.append((echo(centre + shift) - echo(centre - shift)) / 2e-6)
    variances = (
        np.linalg.inv(np.real(np.conj(slopes) @ np.transpose(slopes))).diagonal().reshape(-1, one.targets)
    )
    found = dict(zip([name for name in names if name not in left_out], variances, strict=True))
    found["reflection"] = found.pop("real") + found.pop("imag")
    return {name: np.sqrt(values) for name, values in found.items()}


@pytest.mark.parametrize("times", [None, TIMES], ids=["still", "moving"])
@pytest.mark.parametrize(
    "settings",
    [
        {"tx_array": (2, 2), "rx_array": (2, 2)},
        *(WIDER[name] for name in ("near_field", "near_field_weighted")),
    ],
    ids=["far", "near", "near_known_zenith"],
)
def test_the_bounds_are_those_of_the_echos_finite_differences(settings, times, monkeypatch):
    scenes = slot(**settings)
    beamformer, given = random_beamformer(scenes, 5), [50, 53] if scenes.target_distance is None else None
    velocity = [0, 0] if times is None else [4, -2]
    expected = bounds_by_differences(scenes, beamformer, given or scenes.target_distance[0], times, velocity)
    for block_entries in (2**18, 1):
        monkeypatch.setattr(reduced, "_BLOCK_ENTRIES", block_entries)
        found = band_error_bounds(scenes, beamformer, FREQUENCIES, given, times, velocity).present()
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("start", [0, 1e5])
def test_one_target_has_the_closed_forms_whenever_the_slot_starts(start):
    """Centred arrays and a beam on the target leave the angles uncoupled from the rest."""
    panels = {"tx_positions": "4x4@5cm", "rx_positions": "4x2@5cm"}
    scenes = slot(targets=1, users=0, power=0.01, radar_noise=1e-3, snapshots=64, **panels)
    beam = 0.1 * steering_vectors(scenes[0])
    bounds = band_error_bounds(scenes, beam, FREQUENCIES, "80m", start + TIMES, 30)
    snr = 3 * 64 * np.abs(scenes.reflection[0]) ** 2 * 0.01 / 1e-3
    np.testing.assert_allclose(bounds.distance**2, LIGHT**2 / (32 * np.pi**2 * snr * FREQUENCIES.var()))
    np.testing.assert_allclose(bounds.velocity**2, 0.1**2 / (32 * np.pi**2 * snr * TIMES.var()), rtol=1e-6)


@pytest.mark.parametrize("settings", [{}, WIDER["near_field"]], ids=["far", "near"])
def test_the_carrier_alone_gives_the_bounds_of_one_scene(settings):
    scene = slot(**settings)[0]
    beamformer = random_beamformer(scene[:], 4)[0]
    found = band_error_bounds(scene, beamformer, 0, 50 if scene.target_distance is None else None, [0])
    expected = {"distance": np.inf, "velocity": np.inf} | error_bounds(scene, beamformer).present()
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(found, name), values, rtol=1e-6)


def test_one_frequency_off_the_carrier_confounds_distance_and_reflection():
    scenes = slot()
    bounds = band_error_bounds(scenes, random_beamformer(scenes, 4), [1e6] * 3, [50, 60])
    assert np.isinf([bounds.distance, bounds.reflection]).all() and np.isfinite(bounds.azimuth).all()


def test_distance_tells_apart_targets_in_one_direction():
    scenes = slot().replace(azimuth=[0.3, 0.3], zenith=[1.4, 1.4])
    apart, together = (
        band_error_bounds(scenes, random_beamformer(scenes, 4), FREQUENCIES, [50, far]) for far in (60, 50)
    )
    assert np.isfinite(list(apart.present().values())).all()
    assert np.isinf(list(together.present().values())).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenes": slot().replace(wavelength=None)}, "wavelength: missing"),
        ({"scenes": drawn(3, wavelength=0.1)}, "azimuth: scene 1 differs"),
        (
            {"scenes": slot(**WIDER["near_field"]), "beamformer": np.ones((11, 4))},
            "distance: .* target_distance",
        ),
        ({"beamformer": np.ones((2, 16, 4))}, "beamformer: found shape"),
        ({"frequencies": FREQUENCIES.ravel()}, r"frequencies: found shape \[6\]"),
        ({"frequencies": FREQUENCIES + 3e9}, "frequencies: .* subtract the carrier"),
        ({"frequencies": [0, np.nan, 1]}, "frequencies: .* finite"),
        ({"distance": None}, "distance: missing"),
        ({"distance": [50, 60, 70]}, "distance: found shape"),
        ({"distance": [50, -1]}, "distance: .* positive"),
        ({"velocity": [1, 2]}, "velocity: has no effect without times"),
        ({"times": 1e-3}, "times: found shape"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    usual = {
        "scenes": slot(),
        "beamformer": np.ones((16, 4)),
        "frequencies": FREQUENCIES,
        "distance": [50, 60],
    }
    with pytest.raises(InputError, match=message):
        band_error_bounds(**usual | changes)
