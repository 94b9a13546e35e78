"""Channel error, stations and other metrics against proven optima and published results."""

import numpy as np
import pytest
from truth import assert_guarantees

import unfold
from unfold import Status, metrics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def reference(shared, name, count):
    path = shared / "reference" / f"{name}.npz"
    with np.load(path) as file:
        known = {key: file[key][:count] for key in file if key.startswith(("best_", "target_vector"))}
    return unfold.read_scenes(path)[:count], known


@pytest.mark.parametrize(
    ("name", "count", "quick_gap", "exact_gap"),
    [
        ("groups_micro", 12, 3e-3, 1e-4),
        ("amplifiers", 20, 1e-3, 1e-5),
        ("panels", 59, 1e-3, 1e-5),
        ("on_air", 8, 1e-2, 2e-4),
    ],
)
def test_the_least_crlb_the_verdict_and_the_headroom_are_the_proven_ones(
    shared, name, count, quick_gap, exact_gap
):
    scenes, known = reference(shared, name, count)
    feasible = np.isfinite(known["best_crlb"])
    np.testing.assert_allclose(unfold.sinr_headroom(scenes), known["best_margin"], rtol=1e-3)
    for options, gap in (({}, quick_gap), ({"tolerance": 1e-6, "sensing_streams": 1}, exact_gap)):
        solution = unfold.solve(scenes, **options)
        assert_guarantees(scenes, solution)
        np.testing.assert_array_equal(solution.status != Status.INFEASIBLE, feasible)
        assert np.mean((solution.crlb / known["best_crlb"] - 1)[feasible]) < gap


def test_a_cell_free_gain_is_that_of_demirhan_and_alkhateeb(shared):
    scenes, known = reference(shared, "cell_free_published", 30)
    target = known["target_vector"]
    metric = metrics.Linear(
        target[..., None] * target[:, None].conj() * (scenes.stations[:, None] == scenes.stations)
    )
    for tolerance, gap in ((None, 1e-3), (1e-6, 1e-5)):
        solution = unfold.solve(scenes, metric=metric, tolerance=tolerance)
        assert_guarantees(scenes, solution, metric)
        assert abs(np.mean(1 + solution.sensing_cost / known["best_gain"])) < gap


def test_the_pattern_match_is_that_of_liu_et_al(shared):
    scenes, _ = reference(shared, "pattern_published", 32)
    scenes, tenths = scenes.replace(stations="each"), np.arange(-900, 901)
    desired = (np.abs(tenths[:, None] - [-400, 0, 400]) <= 50).any(axis=1)
    metric = metrics.PatternMatch(np.radians(tenths / 10), desired, cross_weight=1)
    solution = unfold.solve(scenes.replace(min_sinr="20dB"), metric=metric)
    assert solution.sensing_cost.mean() == pytest.approx(0.32243786, rel=1e-3)
    assert np.count_nonzero(unfold.sinr_headroom(scenes.replace(min_sinr="24dB")) >= 1) == 27
