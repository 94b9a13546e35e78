"""Settings and losses whose effect a finished run would not show."""

import numpy as np
import pytest
import torch
from training_runs import events, in_an_empty_folder_without_figures, train  # noqa: F401
from truth import drawn

import unfold
from unfold.nn import Network, make_problem
from unfold.training import losses
from unfold.training.batches import Sample, make_batch, make_sample, run_network
from unfold.training.choice_loss import choose_and_score
from unfold.training.mix import Group
from unfold.training.teacher import Teacher, teach
from unfold.training.validation import find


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
    left_out, loss = choose_and_score(network, Sample(crowded))
    assert torch.equal(network(crowded.problem, left_out=left_out).beams, network(crowded.problem).beams)
    loss.backward()
    assert np.sign(-network.choice.constants.grad[1].item()) == direction
    assert network.choice.perceptron.output.weight.grad.any()
    assert all(parameter.grad is None for parameter in network.layers.parameters())


def test_there_is_no_choice_to_learn_from_a_warm_start_or_without_a_teacher(crowded):
    assert choose_and_score(Network(2), Sample(crowded._replace(start=crowded.teacher.beams))) == (None, None)
    assert choose_and_score(Network(2), Sample(crowded._replace(teacher=None))) == (None, None)
    assert choose_and_score(Network(2, choice_width=0), Sample(crowded)) == (None, None)


@pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
def test_the_network_gets_estimates_with_the_nmse_and_is_scored_on_the_true_channels():
    group = Group("any", drawn(64, path_loss_db=(0, 30)), 0, start_error=np.full(64, 1e-9))
    labels = teach(group, Teacher(0, 1e-2, 20, 0))
    sample, network = make_sample(group, labels, np.arange(64), np.random.default_rng(0), 0.1), Network(2)
    true, estimates = group.scenes.channels, sample.given.scenes
    ratios = np.linalg.norm(estimates.channels - true, axis=1) / np.linalg.norm(true, axis=1)
    assert np.mean(ratios**2) == pytest.approx(0.1, rel=0.05)
    network.save("weights")
    start = sample.given.problem.to_beamformer(sample.given.start).numpy()
    assert np.linalg.norm(start - labels.beamformer) < 0.4 * np.linalg.norm(start)
    cold = Sample(sample.truth, sample.given._replace(start=None))
    score = unfold.evaluate(group.scenes, unfold.solve(estimates, checkpoint="weights").beamformer)
    np.testing.assert_allclose(run_network(network, cold).objective.detach(), score.objective, rtol=1e-6)


def test_floors_that_estimates_miss_count_against_the_network():
    group, network = Group("any", drawn(8, min_sinr=10, comm_weight=0), 0), Network.load()
    labels = teach(group, Teacher(0, 1e-3, 50, 0))
    exact, noisy = (
        find(network, make_sample(group, labels, np.arange(8), np.random.default_rng(0), nmse))
        for nmse in (None, 0.03)
    )
    assert exact.floors.sum() == 32 and exact.floors_met.sum() > 28 and noisy.floors_met.sum() < 16
    assert exact.gap.max() < 0.01 < noisy.gap.min()


def test_training_on_estimates_beats_the_shipped_network_on_them(capsys):
    crowded = [
        "data.kinds.paper.users=[8,8]",
        "data.kinds.paper.arrays=[[4,2,5,4]]",
        "data.kinds.paper.power=[0.1,0.1]",
    ]
    longer = ["model.layers=12", "trainer.max_steps=12", "trainer.validate_every=12", "data.batch_size=16"]
    best = train("data.estimation_nmse=-10dB", "initial_weights=shipped-0.2", *crowded, *longer).training[
        "best"
    ]
    first = events("run").Scalars("validation/mean_gap")[0].value
    assert 0.1 < best["mean_gap"] < 0.99 * first and "lowest validation mean gap" in capsys.readouterr().out


def test_the_penalty_on_long_steps_shortens_those_that_jump_back_and_forth():
    network = Network(6)
    problem = make_problem(drawn(8, tx_array=(4, 32), min_sinr=10, comm_weight=0))
    before = losses.long_steps(first := network(problem))
    before.backward()
    for layer in network.layers:
        layer.constraint_controller.constants.data[0] -= (
            2 * layer.constraint_controller.constants.grad[0].sign()
        )
    assert network(problem).points[-1].crlb.sum() < 0.5 * first.points[-1].crlb.sum()
    settled = network(problem, Network.load()(problem).beams.detach())
    assert losses.long_steps(settled) == 0


def test_only_a_run_from_scratch_gets_that_penalty_and_only_at_first(monkeypatch):
    calls = []
    monkeypatch.setattr("unfold.training.module.long_steps", lambda _: calls.append(1) or 0)
    train(floors := "+data.kinds.paper.headroom=[2,4]")
    assert len(calls) == 2
    train(floors, "initial_weights=run/network.safetensors", "trainer.max_steps=1", folder="tuned")
    assert len(calls) == 2
