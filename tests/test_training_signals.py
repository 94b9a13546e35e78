"""Settings and losses whose effect a finished run would not show."""

import numpy as np
import pytest
import torch
from training_runs import in_an_empty_folder_without_figures, train  # noqa: F401
from truth import drawn

from unfold.nn import Network
from unfold.training import losses
from unfold.training.batches import make_batch
from unfold.training.choice_loss import choose_and_score
from unfold.training.mix import Group
from unfold.training.teacher import Teacher, teach


def test_start_error_is_honoured_by_a_loss_that_needs_no_teacher(monkeypatch):
    seen, objective = [], losses.objective

    def watched(trajectory, batch):
        if batch.start is not None and torch.is_grad_enabled():
            start = batch.start / batch.start.norm(dim=(1, 2), keepdim=True)
            seen.append((trajectory.points[0].beams - start).norm(dim=(1, 2)).max().item())
        return objective(trajectory, batch)

    monkeypatch.setattr(losses, "objective", watched)
    train("loss=objective", "+data.kinds.paper.start_error=[0.1,0.2]")
    assert len(seen) == 4 and max(seen) < 1e-9


def test_the_start_lies_start_error_from_the_teachers_beams():
    group = Group("any", drawn(3), 0, start_error=np.array([0.1, 0.2, 0.3]))
    batch = make_batch(
        group, teach(group, Teacher(10, 1e-4, 50, 0)), np.array([2, 0]), np.random.default_rng(0)
    )
    np.testing.assert_allclose((batch.start - batch.teacher.beams).norm(dim=(1, 2)), [0.3, 0.1])


@pytest.fixture(scope="module")
def crowded():
    group = Group("crowded", drawn(24, users=8, tx_array=(4, 2)), 0)
    return make_batch(group, teach(group, Teacher(10, 1e-4, 200, 3)), np.arange(24), np.random.default_rng(0))


@pytest.mark.parametrize(("bonus", "direction"), [(-0.2, -1), (-1.6, 1)], ids=["serves_too_many", "too_few"])
def test_the_choice_learns_from_its_own_loss_alone(crowded, bonus, direction):
    torch.manual_seed(0)
    network = Network(4)
    network.choice.constants.data[1] = bonus
    losses.gap(network(crowded.problem), crowded).backward()
    assert all(parameter.grad is None for parameter in network.choice.parameters())
    network.zero_grad()
    left_out, loss = choose_and_score(network, crowded)
    assert torch.equal(network(crowded.problem, left_out=left_out).beams, network(crowded.problem).beams)
    loss.backward()
    assert np.sign(-network.choice.constants.grad[1].item()) == direction
    assert network.choice.perceptron.output.weight.grad.any()
    assert all(parameter.grad is None for parameter in network.layers.parameters())


def test_there_is_no_choice_to_learn_from_a_warm_start_or_without_a_teacher(crowded):
    assert choose_and_score(Network(2), crowded._replace(start=crowded.teacher.beams)) == (None, None)
    assert choose_and_score(Network(2), crowded._replace(teacher=None)) == (None, None)
    assert choose_and_score(Network(2, choice_width=0), crowded) == (None, None)
