"""What the warning of `solve` says about each status."""

import re

import numpy as np
import pytest
from truth import drawn

import unfold
from unfold import Status, StatusWarning, planar_array, solve
from unfold.methods.warning import warn_of_statuses
from unfold.model.options import Options

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def warning_of(scenes, method="lbfgs", **options):
    with pytest.warns(StatusWarning) as caught:
        solve(scenes, method, **options)
    (warning,) = caught
    return str(warning.message)


def test_floors_that_are_too_high_are_told_in_db():
    scenes = drawn(4, min_sinr=1).replace(min_sinr=[[1, 2, 0, 1]])
    scenes = scenes.replace(
        min_sinr=scenes.min_sinr * (unfold.sinr_headroom(scenes) * [2, 0.5, 10, 4])[:, None]
    )
    assert warning_of(scenes).endswith("3 INFEASIBLE. In 3 scenes the floors are 3.01 to 10 dB too high")
    assert warning_of(scenes[3]).endswith("In scene 0 the floors are 6.02 dB too high")


def test_a_floor_for_a_blocked_user_is_named():
    scenes = drawn(1, min_sinr=1)
    assert "a user with a floor is blocked" in warning_of(
        scenes.replace(channels=scenes.channels * [1, 1, 0, 1])
    )


def test_a_ceiling_that_is_too_low_is_told_with_the_least_crlb():
    scenes = drawn(2, min_sinr=5)
    least = solve(scenes.replace(comm_weight=0), "lbfgs").crlb[1]
    message = warning_of(scenes.replace(max_crlb=[np.inf, 0.01]))
    found = re.search(r"In scene 1 max_crlb is too low: it is 0.01, and the least CRLB is ([\d.]+)$", message)
    assert float(found[1]) == pytest.approx(least, rel=1e-5)


def test_a_ceiling_that_more_streams_would_meet_says_so():
    scenes = drawn(1, users=0, targets=3)
    ceiling = 1.01 * solve(scenes, "lbfgs").crlb
    assert "more sensing_streams may lower" in warning_of(scenes.replace(max_crlb=ceiling), sensing_streams=1)


SLANTED = np.outer(np.arange(16), [0, 0.4, 0.3])
PANEL = planar_array(4, 4, 0.5)


@pytest.mark.parametrize(
    ("fields", "ending"),
    [
        (
            {"tx_positions": SLANTED, "rx_positions": SLANTED},
            "cannot tell apart the azimuth and zenith of targets 0 and 1: try known_zenith=True",
        ),
        (
            {"tx_array": (1, 16), "rx_array": (1, 9)},
            "azimuth of targets 0 and 1: give a vertical line as a horizontal one, with known_zenith=True",
        ),
        ({"azimuth": [0.3, np.pi / 2]}, "the echo does not change with the azimuth of target 1"),
        ({"reflection": [0, 0.1]}, "In scene 0 nothing is reflected by target 0"),
        (
            {"azimuth": [0.3, 0.3], "zenith": [1, 1]},
            "the reflection of targets 0 and 1: targets may coincide, or be too many for the arrays",
        ),
        (
            {"tx_positions": PANEL, "rx_positions": PANEL, "target_distance": [3, 1e12]},
            "does not change with the distance of target 1: leave target_distance out for the far field",
        ),
        (
            {"reflection": [0, 0.1], "max_crlb": 1},
            "least CRLB is inf. In scene 0 nothing is reflected by target 0",
        ),
    ],
)
def test_the_unknowns_that_the_geometry_cannot_tell_apart_are_named(fields, ending):
    assert warning_of(drawn(1).replace(**fields)).endswith(ending)


def test_too_few_streams_are_told_from_a_poor_geometry():
    scenes = drawn(1, users=0, targets=3, rx_array=(2, 2))
    assert warning_of(scenes, sensing_streams=1).endswith("but these beams do not: try more sensing_streams")


def test_only_a_run_without_a_tolerance_is_told_to_set_one():
    scenes = drawn(1)
    assert warning_of(scenes, max_iterations=1).endswith("1 NOT_CONVERGED")
    solution = solve(scenes, "mrt")
    solution.status[:] = Status.NOT_CONVERGED
    with pytest.warns(StatusWarning, match="far from a stationary point: try tolerance="):
        warn_of_statuses(scenes, solution, Options(0, check_stationarity=True))


def test_only_the_statuses_that_are_not_ok_are_listed():
    assert warning_of(drawn(3, min_sinr=[1, 1e9, 1])).startswith(
        "1 of 3 scenes did not end OK: 1 INFEASIBLE. "
    )
