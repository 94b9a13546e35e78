"""`error_bounds`, against the echo itself and against published figures."""

import tracemalloc

import numpy as np
import pytest
from truth import drawn, random_beamformer

import unfold
from unfold import InputError, Scene, error_bounds, planar_array
from unfold.model import reduced

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WAVELENGTH = 0.1


def scattered_scene(**fields):
    """Antennas anywhere in a cube of four wavelengths."""
    generator = np.random.default_rng(7)
    return Scene(
        channels=generator.standard_normal((9, 4)).view(complex),
        tx_positions=generator.uniform(-0.2, 0.2, (9, 3)),
        rx_positions=generator.uniform(-0.1, 0.3, (7, 3)),
        wavelength=WAVELENGTH,
        azimuth=[-0.6, 0.4],
        zenith=[1.2, 1.9],
        reflection=[0.1 + 0.05j, -0.02j],
        power=2,
        comm_noise=1e-2,
        radar_noise=1e-3,
        snapshots=32,
        **fields,
    )


def bounds_by_differences(scene, beamformer):
    """From central differences of the noiseless echo, with the path lengths of plain geometry."""

    def wave(positions, azimuth, zenith, distance):
        toward = np.array(
            [np.cos(azimuth) * np.sin(zenith), np.sin(azimuth) * np.sin(zenith), np.cos(zenith)]
        )
        path = (
            np.linalg.norm(distance * toward - positions, axis=1) - distance if near else -positions @ toward
        )
        return np.exp(-2j * np.pi * path / scene.wavelength) / np.sqrt(len(positions))

    def echo(unknowns):
        return sum(
            (real + 1j * imag)
            * np.outer(wave(scene.rx_positions, *place), wave(scene.tx_positions, *place) @ beamformer)
            for *place, real, imag in unknowns.T
        ).ravel()

    near = scene.target_distance is not None
    distance = scene.target_distance if near else np.zeros(scene.targets)
    centre = np.array([scene.azimuth, scene.zenith, distance, scene.reflection.real, scene.reflection.imag])
    unknown = np.repeat([True, not scene.known_zenith, near, True, True], scene.targets)
    shifts = 1e-6 * np.eye(centre.size)[unknown].reshape(-1, *centre.shape)
    slopes = np.array([echo(centre + shift) - echo(centre - shift) for shift in shifts]) / 2e-6
    fisher = 2 * scene.snapshots / scene.radar_noise * (slopes.conj() @ slopes.T).real
    *coordinates, real, imag = np.diag(np.linalg.inv(fisher)).reshape(-1, scene.targets)
    return np.sqrt([*coordinates, real + imag])


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({}, "azimuth zenith reflection"),
        ({"known_zenith": True, "angle_weight": 0}, "azimuth reflection"),
        ({"target_distance": [0.8, 2.5]}, "azimuth zenith distance reflection"),
        ({"target_distance": [0.15, 2.5], "known_zenith": True}, "azimuth distance reflection"),
    ],
)
def test_the_bounds_equal_finite_differences_of_the_echo(fields, names):
    scene = scattered_scene(**fields)
    beamformer = 0.3 * random_beamformer(scene[:], 3)[0]
    bounds = error_bounds(scene, beamformer).present()
    assert list(bounds) == names.split()
    np.testing.assert_allclose(list(bounds.values()), bounds_by_differences(scene, beamformer), rtol=1e-6)


def test_the_squares_sum_to_the_crlb_in_every_block(monkeypatch):
    monkeypatch.setattr(reduced, "_BLOCK_ENTRIES", 700)
    scenes = drawn(5).replace(power=[1, 2, 3, 4, 5])
    beamformer = random_beamformer(scenes, 4)
    squares = np.square(list(error_bounds(scenes, beamformer).present().values()))
    np.testing.assert_allclose(squares.sum(axis=(0, 2)), unfold.evaluate(scenes, beamformer).crlb, rtol=1e-9)


def test_the_near_field_bounds_of_wang_mu_and_liu():
    """IEEE Communications Letters 2023, at 5 m, as fitted in the repository tuankhai1/NEAR-FIELD-ISAC."""
    line, wavelength = planar_array(65, 1, 0.5 / 64), 3e8 / 28e9
    scene = Scene(
        channels=np.zeros((65, 0)),
        tx_positions=line,
        rx_positions=line,
        wavelength=wavelength,
        azimuth="45deg",
        zenith="90deg",
        known_zenith=True,
        target_distance=5,
        reflection=65 * 2.626882e-3,
        power=0.1,
        comm_noise=1,
        radar_noise=1e-9,
        snapshots=128,
    )
    paths = np.linalg.norm(5 * np.sqrt([0.5, 0.5, 0]) - line, axis=1, keepdims=True)
    bounds = error_bounds(scene, np.sqrt(0.1 / 65) * np.exp(2j * np.pi * paths / wavelength))
    assert bounds.distance == pytest.approx([3.24473e-4], rel=1e-4)
    assert np.degrees(bounds.azimuth) == pytest.approx([3.46645e-5], rel=1e-4)


def test_a_singular_scene_has_infinite_bounds_and_spares_the_others():
    scenes = drawn(5)
    azimuth, zenith, reflection = (
        np.array(scenes.fields()[name]) for name in ("azimuth", "zenith", "reflection")
    )
    azimuth[0], zenith[0], reflection[1, 0], azimuth[2, 0] = 0.3, 1.0, 0, np.pi / 2
    scenes = scenes.replace(azimuth=azimuth, zenith=zenith, reflection=reflection)
    beamformer = random_beamformer(scenes, 4)
    beamformer[3] = 0
    assert np.isinf(unfold.evaluate(scenes, beamformer).crlb).tolist() == [True] * 4 + [False]
    for values in error_bounds(scenes, beamformer).present().values():
        assert np.isposinf(values[:4]).all() and np.isfinite(values[4]).all()


@pytest.mark.parametrize("function", [error_bounds, unfold.certify])
def test_memory_is_linear_in_the_antennas(function):
    scenes = drawn(1, tx_array=(64, 64), rx_array=(64, 64), min_sinr=2)
    function(drawn(1, min_sinr=2), np.ones((1, 16, 4)))
    tracemalloc.start()
    function(scenes, scenes.channels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2 * 16 / 20


@pytest.mark.parametrize("function", [error_bounds, unfold.certify])
def test_bad_arguments_are_named(function):
    with pytest.raises(InputError, match=r"beamformer: found shape \[16, 4\], expected \[2, 16, streams\]"):
        function(drawn(2), np.ones((16, 4)))
    with pytest.raises(InputError, match="scenes: found a str"):
        function("scenes.npz", np.ones((16, 4)))
