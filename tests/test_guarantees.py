"""Floors and a ceiling hold whatever the weights are, and INFEASIBLE is true."""

import numpy as np
import pytest
import torch
from networks import shaken
from truth import (
    FIRST_WEIGHTS,
    RELEASES,
    WIDER,
    assert_constraints_hold,
    assert_full_power,
    drawn,
    least_crlb,
    random_beamformer,
    sinr_by_definition,
    with_headroom,
)

import unfold
from unfold import InputError, Status
from unfold.nn import Network, make_problem, move_to

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
both_methods = pytest.mark.parametrize("method", ["unfolded", "lbfgs"])


class Nonsense(torch.nn.Module):
    """Its first layer returns noise, the second zeros, and the third NaN."""

    def __init__(self, index):
        super().__init__()
        self.factor = [1e6, 0, np.nan][index]

    def forward(self, problem, point, last):
        noise = torch.randn(
            point.beams.shape, dtype=torch.cdouble, generator=torch.Generator().manual_seed(0)
        )
        return last._replace(beams=self.factor * noise)


class Ascent(torch.nn.Module):
    """Knows nothing of constraints."""

    def __init__(self, index):
        super().__init__()

    def forward(self, problem, point, last):
        return move_to(problem, point, point.beams + 0.3 * point.residual)


@pytest.fixture(scope="module")
def solvers(tmp_path_factory):
    """Options of `solve`, by name."""
    folder = tmp_path_factory.mktemp("weights")
    shaken(folder / "random", spread=1)
    for layer in (Nonsense, Ascent):
        Network(3, layer).save(folder / layer.__name__)
    return {
        "shipped": {},
        "random": {"checkpoint": folder / "random"},
        "format_1": {"checkpoint": FIRST_WEIGHTS},
        "plain_format_1": {"checkpoint": RELEASES / "0.1" / "plain.safetensors"},
        "own_layer": {"checkpoint": folder / "Ascent", "layer": Ascent},
        "nonsense": {"checkpoint": folder / "Nonsense", "layer": Nonsense},
        "no_iterations": {"max_iterations": 0},
        "early_stop": {"early_stop": True},
        "search": {"search_rounds": 2},
        "lbfgs": {"method": "lbfgs"},
        "lbfgs_no_iterations": {"method": "lbfgs", "max_iterations": 0},
    }


@pytest.fixture(
    params=[
        "shipped",
        "random",
        "format_1",
        "plain_format_1",
        "own_layer",
        "nonsense",
        "no_iterations",
        "early_stop",
        "search",
        "lbfgs",
        "lbfgs_no_iterations",
    ]
)
def options(request, solvers):
    return solvers[request.param]


def with_channels(scenes, change):
    return scenes.replace(channels=change(scenes.channels))


HARD = {
    "paper": lambda: drawn(4),
    "least_crlb": lambda: drawn(4, comm_weight=0),
    "one_user": lambda: drawn(4, users=1, targets=3),
    "one_channel": lambda: with_channels(drawn(4), lambda h: h[..., [0, 0, 2, 3]] * [1, 2j, 1, 1]),
    "more_users_than_antennas": lambda: drawn(4, users=7, tx_array=(2, 2)),
    "80_db_apart": lambda: with_channels(drawn(4), lambda h: h * [1e2, 1, 1, 1e-2]),
    "high_snr": lambda: drawn(4, power=1e7),
    "low_snr": lambda: drawn(4, power=1e-10),
    "near_field_weighted": lambda: drawn(4, **WIDER["near_field_weighted"]),
}


@pytest.mark.filterwarnings("ignore:.*gave NaN")
@pytest.mark.parametrize("case", HARD)
def test_floors_hold_up_to_the_headroom_and_are_infeasible_beyond(options, case):
    scenes = with_headroom(HARD[case](), np.array([30, 1.5, 1 / 0.999, 1 / 1.001]))
    solution = unfold.solve(scenes, **options)
    assert_full_power(scenes, solution)
    assert (solution.status == Status.INFEASIBLE).tolist() == [False, False, False, True]
    reached = sinr_by_definition(scenes, solution.beamformer) / scenes.min_sinr
    assert reached[:3].min() >= 1 - 1e-9
    np.testing.assert_allclose(reached[3], 1 / 1.001, rtol=1e-6)  # The balanced beams.


@pytest.mark.filterwarnings("ignore:.*gave NaN")
@pytest.mark.parametrize("floor", [0, 5])
def test_a_ceiling_holds_down_to_the_least_crlb_and_is_infeasible_below(options, floor):
    scenes = drawn(4, min_sinr=floor, comm_weight=1, sensing_weight=0)
    least = least_crlb(scenes)
    scenes = scenes.replace(max_crlb=least * [2, 1.05, 1.001, 0.999])
    solution = unfold.solve(scenes, **options)
    assert_full_power(scenes, solution)
    assert (solution.status == Status.INFEASIBLE).tolist() == [False, False, False, True]
    crlb = unfold.evaluate(scenes, solution.beamformer).crlb
    assert (crlb[:3] <= scenes.max_crlb[:3] * (1 + 1e-9)).all()
    assert crlb[3] == pytest.approx(least[3], rel=1e-5)
    assert sinr_by_definition(scenes, solution.beamformer).min() >= floor * (1 - 1e-9)


@pytest.mark.parametrize("layer", [Ascent, Nonsense])
def test_every_point_of_a_trajectory_meets_the_floors(layer):
    scenes = with_headroom(drawn(), 1.2)
    problem = make_problem(scenes)
    for point in Network(1, layer)(problem).points:
        beamformer = problem.to_beamformer(point.beams).detach().numpy()
        assert (sinr_by_definition(scenes, beamformer) >= scenes.min_sinr * (1 - 1e-9)).all()


@both_methods
@pytest.mark.parametrize("seed", range(12))
def test_what_some_beamformer_achieves_is_never_called_infeasible(method, seed):
    random = np.random.default_rng(seed)
    scenes = drawn(
        8,
        seed,
        users=seed % 6,
        targets=int(random.integers(1, 4)),
        tx_array=(int(random.integers(2, 5)), 2),
        power=10 ** random.uniform(-6, 3, 8),
        comm_weight=float(seed % 4),
        path_loss_db=(0, 40),
    )
    witness = unfold.evaluate(scenes, random_beamformer(scenes, max(scenes.users, scenes.targets)))
    scenes = scenes.replace(min_sinr=0.99 * witness.sinr, max_crlb=1.01 * witness.crlb)
    assert_constraints_hold(scenes, unfold.solve(scenes, method))


@both_methods
def test_a_local_minimum_of_the_crlb_is_no_proof_that_a_ceiling_is_too_low(method):
    """One stream for three targets has many, and the usual start does not lead to the lowest."""
    scenes = drawn(12, users=0, targets=3)
    tries = scenes[np.repeat(np.arange(12), 6)]
    ends = unfold.solve(tries, "lbfgs", sensing_streams=1, start=random_beamformer(tries, 1)).crlb
    scenes_with_ceiling = scenes.replace(max_crlb=1.001 * ends.reshape(12, -1).min(axis=1))
    assert (unfold.solve(scenes, "lbfgs", sensing_streams=1).crlb > scenes_with_ceiling.max_crlb).any()
    assert_constraints_hold(scenes_with_ceiling, unfold.solve(scenes_with_ceiling, method, sensing_streams=1))


@both_methods
@pytest.mark.parametrize("ceiling", [None, 1e6])
def test_two_users_with_one_channel_and_floors_still_give_the_radar_two_streams(method, ceiling):
    """Four radar antennas cannot tell two targets apart from one stream, and the start has only one."""
    scenes = drawn(users=2, rx_array=(2, 2), min_sinr=0.1, max_crlb=ceiling)
    scenes = with_channels(scenes, lambda h: h[..., [0, 0]])
    solution = unfold.solve(scenes, method)
    assert_constraints_hold(scenes, solution)
    assert np.isfinite(solution.crlb).all()


@both_methods
def test_a_blocked_user_is_infeasible_only_with_a_floor(method):
    scenes = with_channels(drawn(2, min_sinr=[[5, 5, 5, 5], [5, 0, 5, 5]]), lambda h: h * [1, 0, 1, 1])
    solution = unfold.solve(scenes, method)
    assert solution.status.tolist() == [Status.INFEASIBLE, Status.OK]
    assert_full_power(scenes, solution)
    assert (solution.sinr[:, [0, 2, 3]] >= 5 * (1 - 1e-9)).all()


@both_methods
def test_floors_hold_where_the_targets_cannot_be_identified(method):
    scenes = with_headroom(drawn(3, tx_array=(8, 1), rx_array=(8, 1)), np.array([2, 0.5, 2]))
    solution = unfold.solve(scenes.replace(max_crlb=[np.inf, np.inf, 1e9]), method)
    assert solution.status.tolist() == [Status.UNIDENTIFIABLE, Status.INFEASIBLE, Status.INFEASIBLE]
    assert (sinr_by_definition(scenes, solution.beamformer) >= scenes.min_sinr * (1 - 1e-9))[::2].all()


@both_methods
def test_zero_floors_and_an_infinite_ceiling_equal_none(method):
    scenes = drawn()
    expected = vars(unfold.solve(scenes, method))
    np.testing.assert_equal(vars(unfold.solve(scenes.replace(min_sinr=0, max_crlb=np.inf), method)), expected)
    beside_floors = unfold.solve(scenes.replace(min_sinr=[0, 0, 0, 0, 10]), method)
    np.testing.assert_array_equal(beside_floors.beamformer[:4], expected["beamformer"][:4])


@both_methods
def test_units_and_the_order_of_the_users_do_not_matter(method):
    scenes = with_headroom(drawn(20, path_loss_db=(0, 10), user_weights=[[1, 2, 3, 4]]), 2, [1, 4, 0, 2])
    options = {"tolerance": 1e-7} if method == "lbfgs" else {}
    expected, order = unfold.solve(scenes, method, **options), [2, 0, 3, 1]
    changed = scenes.replace(
        channels=1e-5j * scenes.channels[..., order],
        min_sinr=scenes.min_sinr[:, order],
        user_weights=1e3 * scenes.user_weights[:, order],
        sensing_weight=1e3,
        power=1e4 * scenes.power,
        radar_noise=1e4 * scenes.radar_noise,
        comm_noise=1e-6 * scenes.comm_noise,
    )
    found = unfold.solve(changed, method, **options)
    np.testing.assert_allclose(found.objective, 1e3 * expected.objective, rtol=1e-6)
    np.testing.assert_allclose(found.rates, expected.rates[:, order], atol=1e-4)


@both_methods
def test_a_constrained_scene_gives_the_same_bits_in_any_batch(method):
    scenes = with_headroom(drawn(9), np.geomspace(0.8, 50, 9))
    scenes = scenes.replace(max_crlb=least_crlb(scenes) * np.resize([np.inf, 1.01, 0.9, 2], 9))
    together = unfold.solve(scenes, method)
    for index in range(9):
        for name, values in vars(unfold.solve(scenes[index : index + 1], method)).items():
            np.testing.assert_array_equal(values[0], getattr(together, name)[index])


@both_methods
def test_a_start_that_misses_the_floors_is_repaired_and_one_that_meets_them_is_not_made_worse(method):
    scenes = with_headroom(drawn(10, users=6, tx_array=(4, 2)), 3)
    starving = unfold.solve(scenes.replace(min_sinr=None), "lbfgs")
    assert (starving.sinr < scenes.min_sinr).any()
    for start in (starving.beamformer, random_beamformer(scenes, 6) * [0, 1, 1, 1, 1, 1]):
        for cap in (0, None):
            assert_constraints_hold(scenes, unfold.solve(scenes, method, start=start, max_iterations=cap))
    best = unfold.solve(scenes, "lbfgs", tolerance=1e-8)
    again = unfold.solve(scenes, method, start=best.beamformer)
    assert_constraints_hold(scenes, again)
    assert (again.objective >= best.objective - 1e-12).all()


@both_methods
def test_a_search_leaves_out_no_user_with_a_floor(method):
    scenes = drawn(10, users=8, tx_array=(4, 2), min_sinr=[[2, 0, 0, 0.01, 0, 0, 2, 0]])
    options = {"checkpoint": FIRST_WEIGHTS} if method == "unfolded" else {}
    plain, searched = (unfold.solve(scenes, method, search_rounds=rounds, **options) for rounds in (0, 8))
    assert_constraints_hold(scenes, searched)
    assert (searched.objective >= plain.objective).all()
    assert (searched.objective > plain.objective + 1e-3).any()


@both_methods
def test_a_tolerance_reaches_the_proven_optimum(method):
    scenes = with_headroom(drawn(10, comm_weight=0), 3)
    solution = unfold.solve(scenes, method, tolerance=1e-6)
    assert_constraints_hold(scenes, solution)
    assert (solution.status == Status.OK).all()
    assert np.median(solution.crlb / unfold.certify(scenes, solution.beamformer)) < 1 + 1e-4


def test_the_shipped_layers_alone_come_near_the_optimum_under_floors():
    scenes = drawn(40, min_sinr=10, comm_weight=0)
    solution = unfold.solve(scenes)
    assert np.median(solution.iterations) == len(Network.load().layers)
    assert np.median(solution.crlb / least_crlb(scenes)) < 1 + 1e-3


@pytest.mark.parametrize("constraint", [{"min_sinr": 2}, {"max_crlb": 5}], ids=str)
def test_what_cannot_keep_a_constraint_refuses_it(constraint):
    scenes, (field,) = drawn(**constraint), constraint
    for method in ("sca", "sca_full"):
        with pytest.raises(InputError, match=f"{field}: method {method} .*unfolded, lbfgs"):
            unfold.solve(scenes, method)


def headroom_by_bisection(scene):
    """Floors can be met if the least uplink powers that meet them sum to no more than the limit.

    Those powers are the limit of q_k ← γ_k/(h_kᴴ·(I + Σ_{j≠k} q_j·h_j·h_jᴴ)⁻¹·h_k), which rises from 0.
    """
    channels = (scene.channels * np.sqrt(scene.power / scene.comm_noise)).T
    others = np.einsum("kj,ja,jb->kjab", 1 - np.eye(scene.users), channels, channels.conj())

    def can_be_met(floors):
        powers, last = np.zeros(scene.users), -1
        while last * (1 + 1e-10) < powers.sum() <= 1:
            disturbance = np.eye(scene.antennas) + np.einsum("j,kjab->kab", powers, others)
            gains = np.vecdot(channels, np.linalg.solve(disturbance, channels[..., None])[..., 0]).real
            powers, last = floors / gains, powers.sum()
        return powers.sum() <= 1

    low, high = -20, 20
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if can_be_met(np.exp(middle) * scene.min_sinr) else (low, middle)
    return np.exp(low)


@pytest.mark.parametrize(
    "case", ["paper", "one_user", "one_channel", "more_users_than_antennas", "80_db_apart"]
)
def test_the_headroom_equals_a_bisection(case):
    scenes = HARD[case]()[:1]
    scenes = scenes.replace(min_sinr=np.resize([2, 0.5, 0, 7], (1, scenes.users)), power=2e-3)
    expected = headroom_by_bisection(scenes[0])
    assert unfold.sinr_headroom(scenes[0]) == pytest.approx(expected, rel=1e-6)
    assert make_problem(scenes).balance.headroom.item() == pytest.approx(expected, rel=1e-6)


def test_the_headroom_is_infinite_without_floors_and_zero_for_a_blocked_user():
    scenes = with_channels(drawn(2, min_sinr=[[0, 0, 0, 0], [1, 1, 1, 1]]), lambda h: h * [1, 0, 1, 1])
    assert unfold.sinr_headroom(scenes).tolist() == [np.inf, 0]
    assert unfold.sinr_headroom(drawn(1, users=0)[0]) == unfold.sinr_headroom(drawn(1)[0]) == np.inf
