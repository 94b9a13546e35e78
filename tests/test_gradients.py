"""The gradients that nn/ has written by hand, and beams that are scored on other channels."""

import numpy as np
import pytest
import torch
from truth import drawn, random_beamformer

import unfold
from unfold.nn import Network, evaluate, make_problem
from unfold.nn.constraints import Normals
from unfold.nn.power import project
from unfold.nn.structure import apply_structure, prepare_structure

SMALL = {"users": 2, "targets": 1, "tx_array": (2, 2)}


@pytest.mark.parametrize("power_limit", ["total", "per_antenna"])
@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_first_and_second_derivatives_of_a_point_equal_finite_differences(power_limit):
    scenes = drawn(2, angle_weight=3, **SMALL)
    problem = make_problem(scenes, power_limit=power_limit, sensing_streams=1)
    beams = problem.to_beams(torch.tensor(random_beamformer(scenes, 3))).requires_grad_()

    def outputs(beams):
        point = evaluate(problem, project(problem, beams))
        return point.residual, point.crlb, point.sinr, point.interference

    assert torch.autograd.gradcheck(outputs, beams, fast_mode=True, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(outputs, beams, fast_mode=True)
    (expected,) = torch.autograd.grad(outputs(beams)[1].sum(), beams)
    torch.testing.assert_close(torch.func.grad(lambda beams: outputs(beams)[1].sum())(beams), expected)


def test_the_gradient_reaches_a_problems_steering_and_follows_a_change_in_place():
    problem, network = make_problem(drawn(2, **SMALL)), Network(1).eval()

    def objective(terms):
        return network(problem._replace(transmit_terms=terms)).objective

    assert torch.autograd.gradcheck(
        objective, problem.transmit_terms.clone().requires_grad_(), fast_mode=True
    )
    before = network(problem).objective
    problem.channels.mul_(2)
    assert (network(problem).objective > before).all()


def test_the_factored_normals_are_the_slacks_gradients_on_the_sphere():
    problem = make_problem(drawn(1, min_sinr=[[2, 0, 1, 3]], max_crlb=5), sensing_streams=1)
    beams = Network(1).start(problem).detach().requires_grad_()
    point = evaluate(problem, project(problem, beams))
    slopes = [torch.autograd.grad(slack, beams, retain_graph=True)[0] for slack in point.constraints.slack[0]]
    normals, rows = Normals(problem, point), torch.eye(5, dtype=torch.float64)[:, None]
    structure = prepare_structure(problem, point, torch.tensor([1.7], dtype=torch.float64), 0.8, 0.6)
    couplings = normals.couplings(structure)[0]
    for row, slope in enumerate(slopes):
        torch.testing.assert_close(2 * normals.combined(rows[row]), slope)
        push = apply_structure(problem, structure, slope / 2)
        expected = torch.stack([(other.conj() * push).real.sum() for other in slopes])
        torch.testing.assert_close(couplings[:, row], expected)
        torch.testing.assert_close(normals.slopes(push)[0], expected)


@pytest.fixture
def true_and_estimated():
    scenes = drawn(3)
    return scenes, scenes.replace(channels=scenes.channels + 0.3 * drawn(3, seed=1).channels)


def test_beams_of_another_basis_are_refused(true_and_estimated):
    truth, estimate = map(make_problem, true_and_estimated)
    trajectory = Network(1)(estimate)
    for beams in (trajectory.beams, trajectory.beams.detach(), trajectory.points[-1].beams):
        for use in (lambda beams: evaluate(truth, beams), truth.to_beamformer):
            with pytest.raises(unfold.InputError, match=r"another problem.*made_for="):
                use(beams)
    louder = make_problem(true_and_estimated[1].replace(power=1))  # The same basis.
    assert (evaluate(louder, trajectory.beams).objective > trajectory.objective).all()
    with pytest.raises(unfold.InputError, match="made_for: "):
        evaluate(make_problem(drawn(2)), trajectory.beams, made_for=estimate)


def test_beams_from_estimates_are_scored_on_the_true_channels_with_a_gradient(true_and_estimated):
    truth, estimate = map(make_problem, true_and_estimated)
    beams = Network(1)(estimate).beams.detach().requires_grad_()
    point = evaluate(truth, beams, made_for=estimate)
    score = unfold.evaluate(true_and_estimated[0], estimate.to_beamformer(beams).detach())
    np.testing.assert_allclose(point.objective.detach(), score.objective, rtol=1e-9)
    assert torch.autograd.gradcheck(
        lambda beams: evaluate(truth, beams, made_for=estimate).objective, beams.clone(), fast_mode=True
    )
