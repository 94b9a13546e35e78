"""Beam plots for any array: the gain, and that beams peak at the marks of their targets and users."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import unfold
from unfold import InputError, planar_array
from unfold.studies.beams import beam_gain

RING = np.array([[np.cos(turn), np.sin(turn), z] for turn in np.arange(12) * np.pi / 6 for z in (0, 0.5, 1)])
ARRAYS = {
    "line": planar_array(48, 1, 0.5),
    "upright line": planar_array(1, 48, 0.5),
    "endfire line": planar_array(48, 1, 0.5)[:, [1, 0, 2]],
    "panel": planar_array(40, 4, 0.5),
}


def place(azimuth, zenith, distance):
    return distance * np.array(
        [np.cos(azimuth) * np.sin(zenith), np.sin(azimuth) * np.sin(zenith), np.cos(zenith)]
    )


def line_of_sight(positions, point):
    return np.exp(2j * np.pi * np.linalg.norm(point - positions, axis=1))[:, None]


def scene_on(positions, **fields):
    arrays = {"tx_positions": positions, "rx_positions": planar_array(3, 3, 0.5)}
    return unfold.draw_scenes(1, seed=0, targets=1, **arrays)[0].replace(**fields)


def test_the_gain_of_a_cylinder_is_the_sum_over_its_antennas():
    beamformer = scene_on(RING).channels
    azimuths, zeniths = np.array([-2.4, 0.2, 1.0]), np.array([0.7, 2.0])
    fields = [[np.exp(2j * np.pi * RING @ place(a, z, 1)) @ beamformer for a in azimuths] for z in zeniths]
    expected = np.sum(np.abs(fields) ** 2, axis=-1) / np.linalg.norm(beamformer) ** 2
    np.testing.assert_allclose(beam_gain(beamformer, RING, azimuths, zeniths), expected)


def test_a_cylinder_shows_a_target_behind_it_where_it_is():
    scene = scene_on(RING, azimuth=-0.6, zenith=-1.1)
    axes = unfold.plot_beam_pattern(scene, line_of_sight(RING, place(-0.6, -1.1, 1e6)), Figure().subplots())
    gain = axes.images[0].get_array()
    zenith, azimuth = np.unravel_index(gain.argmax(), gain.shape)
    for found in ([azimuth - 180, zenith], axes.collections[0].get_offsets()[0]):
        np.testing.assert_allclose(found, np.degrees([np.pi - 0.6, 1.1]), atol=1)


@pytest.mark.parametrize(("name", "axis"), list(zip(ARRAYS, (1, 2, 0, 1), strict=True)))
def test_the_near_field_map_marks_the_focus_and_the_users_with_a_line_of_sight(name, axis):
    positions, target, user = ARRAYS[name], (0.9, 1.2, 40), place(-0.8, 1.9, 55)
    scattered = scene_on(positions).channels[:, :1]
    channels = np.hstack([scattered, line_of_sight(positions, user), 0 * scattered])
    fields = dict(zip(("azimuth", "zenith", "target_distance"), target, strict=True))
    scene = scene_on(positions, channels=channels, comm_noise=1e-3, **fields)
    axes = unfold.plot_beam_pattern(scene, line_of_sight(positions, place(*target)), Figure().subplots())
    mesh, targets, users = axes.collections
    peak = mesh.get_coordinates().reshape(-1, 2)[mesh.get_array().argmax()]
    for found, point, slack in [
        (peak, place(*target), 3),
        (targets.get_offsets(), place(*target), 1e-9),
        (users.get_offsets(), user, 0.1),
    ]:
        expected = point[axis], np.linalg.norm(np.delete(point, axis))
        np.testing.assert_allclose(np.ravel(found), expected, atol=slack)


@pytest.mark.parametrize(
    ("index", "beamformer", "message"),
    [
        (slice(2), np.ones((16, 4)), "one scene"),
        (0, np.ones((2, 16, 4)), r"expected \[16, streams\]"),
        (0, np.zeros((16, 4)), "only zeros"),
        (0, np.full((16, 4), np.nan), "beamformer"),
    ],
)
def test_what_cannot_be_plotted_is_refused(index, beamformer, message):
    with pytest.raises(InputError, match=message):
        unfold.plot_beam_pattern(unfold.draw_scenes(2, seed=0)[index], beamformer, Figure().subplots())
