import numpy as np
import pytest
import torch
from truth import (
    SHAPES,
    WIDER,
    crlb_by_differences,
    drawn,
    fisher_by_differences,
    random_beamformer,
    rates_by_definition,
)

import unfold
from unfold.kernels.solvers.measure import gradients
from unfold.nn import evaluate, make_problem
from unfold.nn.metric import fisher_matrix

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
every_shape = pytest.mark.parametrize("settings", (SHAPES | WIDER).values(), ids=SHAPES | WIDER)


def at_full_dimension(scenes, streams):
    problem = make_problem(scenes, sensing_streams=streams - scenes.users, power_limit="per_antenna")
    return problem._replace(per_antenna=False)


@every_shape
def test_the_metrics_follow_from_the_signal_model(settings):
    scenes = drawn(3, **settings)
    beamformer = 0.7 * random_beamformer(scenes, scenes.users + 2)
    score = unfold.evaluate(scenes, beamformer)
    problem = at_full_dimension(scenes, scenes.users + 2)
    point = evaluate(problem, problem.to_beams(torch.tensor(beamformer)))
    for index, scene in enumerate(scenes):
        crlb = crlb_by_differences(scene, beamformer[index])
        rates = rates_by_definition(scene, beamformer[index])
        worth = 0.25 * np.sum(scene.fields().get("user_weights", 1) * rates)
        assert score.sum_rate[index] == pytest.approx(rates.sum(), rel=1e-12)
        for found in (score, point):
            np.testing.assert_allclose(found.rates[index], rates, rtol=1e-12)
            np.testing.assert_allclose(found.crlb[index], crlb, rtol=1e-6)
            np.testing.assert_allclose(found.objective[index], worth - scene.sensing_weight * crlb, rtol=1e-6)


@every_shape
def test_the_fisher_matrix_equals_finite_differences_of_the_echo(settings):
    scenes = drawn(1, **settings)
    beamformer = random_beamformer(scenes, scenes.users + 1)
    problem = make_problem(scenes)
    found = fisher_matrix(problem, problem.transmit_terms.mH @ problem.to_beams(torch.tensor(beamformer)))[0]
    expected = fisher_by_differences(scenes[0], beamformer[0])
    if scenes.target_distance is not None:  # The problem's unknown is ln d, in the third block from the end.
        units = np.ones((len(expected) // scenes.targets, scenes.targets))
        units[-3] = scenes.target_distance[0]
        expected *= np.outer(units, units)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(found.numpy() / scale, expected / scale, atol=1e-8)


@every_shape
def test_both_gradients_equal_autograd(settings):
    scenes = drawn(3, **settings)
    beamformer = random_beamformer(scenes, scenes.users + 1)
    problem = at_full_dimension(scenes, scenes.users + 1)
    beams = problem.to_beams(torch.tensor(beamformer)).requires_grad_()
    point = evaluate(problem, beams)
    expected = (
        torch.autograd.grad(point.objective.sum(), beams)[0].numpy() / 2
    )  # Autograd gives 2·∂f/∂conj(W).
    for found in (point.gradient.detach().numpy(), gradients(scenes, beamformer)[1]):
        np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())
    radial = np.sum(beams.detach().numpy().conj() * expected, axis=(1, 2)).real
    np.testing.assert_allclose(point.multiplier.detach(), radial, rtol=1e-7)


@every_shape
def test_the_reduced_form_equals_the_full_one(settings):
    scenes = drawn(3, **settings)
    reduced, full = make_problem(scenes, sensing_streams=1), at_full_dimension(scenes, scenes.users + 1)
    beams = reduced.to_beams(torch.tensor(random_beamformer(scenes, scenes.users + 1)))
    small, large = evaluate(reduced, beams), evaluate(full, reduced.basis @ beams)
    torch.testing.assert_close(small.objective, large.objective, rtol=1e-9, atol=0)
    torch.testing.assert_close(reduced.basis @ small.residual, large.residual, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("method", ["unfolded", "lbfgs", "rzf"])
@pytest.mark.parametrize("sides", [["tx"], ["rx"], ["tx", "rx"]], ids="_".join)
def test_a_grid_equals_its_positions(method, sides):
    """Transmit antenna (h, v) is at −(0, h, v)·wavelength/2, and receive antenna (h, v) at plus that."""
    grids, changes = drawn(**SHAPES["odd"]), {"wavelength": 0.03}
    for side in sides:
        places = np.array([(0, h, v) for h, v in np.ndindex(getattr(grids, f"{side}_array"))])
        changes[f"{side}_positions"] = {"tx": -0.015, "rx": 0.015}[side] * places
    options = {"max_iterations": 5} if method == "lbfgs" else {}
    expected, found = (
        unfold.solve(scenes, method, **options) for scenes in (grids, grids.replace(**changes))
    )
    np.testing.assert_allclose(found.beamformer, expected.beamformer, rtol=0, atol=1e-10)
    np.testing.assert_allclose(found.crlb, expected.crlb, rtol=1e-9)


@pytest.mark.parametrize("snr", [1e-200, 1e-12, 0.3, 0.5, 1, 1.9, 7, 1e9, 1e19])
def test_one_users_rate_is_exact_at_any_snr(snr):
    scene = drawn(1, users=1, power=1, comm_noise=1)[0].replace(channels=np.sqrt(snr) * np.eye(16, 1))
    assert unfold.evaluate(scene, np.eye(16, 1)).sum_rate == pytest.approx(np.log1p(snr), rel=2e-15, abs=0)


def test_the_authors_own_metrics_for_their_beamformer(shared):
    path = shared / "reference" / "one_point.npz"
    with np.load(path) as theirs:
        score = unfold.evaluate(unfold.read_scenes(path), theirs["beamformer"])
        np.testing.assert_allclose(score.sum_rate, theirs["sum_rate"], rtol=1e-10)
        np.testing.assert_allclose(score.crlb, theirs["crlb"], rtol=1e-10)


@pytest.mark.parametrize("shape", [(15, 4), (5, 16, 3), (5, 15, 4), (4, 16, 4), (5, 16, 4, 1), ()])
def test_a_beamformer_of_another_shape_is_refused(shape):
    with pytest.raises(unfold.InputError, match="beamformer: found shape"):
        unfold.evaluate(drawn(5), np.ones(shape))


def test_a_beamformer_of_zeros_has_no_rate_and_no_bound():
    score = unfold.evaluate(drawn(1)[0], np.zeros((16, 4)))
    assert (score.sum_rate, score.crlb, score.objective) == (0, np.inf, -np.inf)
