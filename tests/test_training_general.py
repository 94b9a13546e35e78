"""Training on channel errors, stations and other metrics."""

import numpy as np
import pytest
import torch
from training_runs import BRIEF, DRAW_FIGURES, events, in_an_empty_folder_without_figures, train  # noqa: F401
from truth import drawn

import unfold
from unfold.cli import main
from unfold.files.resources import NAMED_WEIGHTS
from unfold.files.weights import read_weights
from unfold.metrics import Gain, PatternMatch
from unfold.model.sensing_cost import cost_of, with_metric
from unfold.nn import Network, evaluate
from unfold.training import losses, teacher
from unfold.training.batches import make_batch
from unfold.training.board import Board
from unfold.training.mix import Group, draw_groups
from unfold.training.module import share_gradients

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning", "ignore:.*weights of step 0")
TEACHER = teacher.Teacher(50, 1e-4, 300, 1)
FEW = [*BRIEF, "data.scenes=16", "data.validation_scenes=8"]
FLOORS = {"min_sinr": 4, "comm_weight": 0}
SMALL_KIND = {"users": [3, 3], "targets": [2, 2], "arrays": [[4, 2, 4, 2]], "angles": ["sector"]}


def fairness(scenes):
    steering = torch.as_tensor(unfold.steering_vectors(scenes))
    return lambda covariance: (1 / (steering.mH @ covariance @ steering).diagonal(0, 1, 2).real).sum(1)


def test_a_run_for_a_metric_of_ones_own_learns_and_records_its_name():
    weights = train(f"metric._target_={__name__}.fairness", "model.layers=3", base=FEW)
    gaps = [event.value for event in events("run").Scalars("validation/mean_gap")]
    assert weights.metric == "fairness" and 0 < min(gaps[1:]) < 0.9 * gaps[0]
    assert set(weights.training["settings"]["data"]["kinds"]) == {"floors", "amplifiers", "estimated"}
    scenes, options = drawn(**FLOORS), {"checkpoint": "run/network.safetensors", "max_iterations": 3}
    problem = unfold.nn.make_problem(scenes, metric=fairness)
    expected = Network.load(options["checkpoint"])(problem).objective.detach()
    np.testing.assert_allclose(
        unfold.solve(scenes, metric=fairness, **options).objective, expected, rtol=1e-7
    )
    with pytest.warns(UserWarning, match="trained for the metric fairness"):
        unfold.solve(scenes, metric=Gain(), **options)


def test_a_file_with_an_error_and_stations_trains_only_the_general_layers(monkeypatch):
    monkeypatch.setattr(Board, "figures", DRAW_FIGURES)
    deviations = 0.05 * drawn(20, seed=9).channels[:, None]
    unfold.write_scenes(
        "own.npz", drawn(20, stations="4x4", channel_nmse=0.01, channel_deviations=deviations, **FLOORS)
    )
    words = [
        "data.file=own.npz",
        "initial_weights=shipped-0.2",
        "+model.layer.general_layers=2",
        "model.layers=12",
    ]
    tensors = train(*words, "trainer.max_steps=2", base=BRIEF).tensors
    for name, tensor in read_weights(NAMED_WEIGHTS["shipped-0.2"]).tensors.items():
        np.testing.assert_array_equal(tensors[name], tensor)
    assert tensors["general.1.constants"].any()


def test_general_scenes_and_the_papers_share_a_run_though_their_depths_differ():
    words = [
        "+data.kinds.panels={arrays:[[4,2,4,2]],stations:[2],headroom:[2,4]}",
        "+model.layer.general_layers=3",
    ]
    train(*words, "data.validation_scenes=64", "trainer.max_steps=2")
    assert events("run").Scalars("median_lambda/layer_03")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["data.file=outage.npz"], "data.file: max_outage"),
        (
            ["data=paper", "+data.kinds.paper.draw={min_sinr:2,channel_nmse:0.01,max_outage:0.1}"],
            "max_outage",
        ),
        (["+metric.worst=true"], "metric.worst: found without"),
        (["metric._target_=unfold.metrics.Gain", "+metric.best=true"], "metric: "),
        ([f"metric._target_={__name__}.fairness", "+metric.power=2"], "no class"),
        (["metric._target_=unfold.metrics.Linear", "+metric.matrix=none.npy"], "metric.matrix: cannot read"),
        (["metric._target_=unfold.metrics.Gain", "data=paper", "+data.kinds.paper.gain=coherent"], "gain: "),
    ],
)
def test_what_cannot_be_trained_is_refused_by_name(capsys, words, message):
    unfold.write_scenes("outage.npz", drawn(channel_nmse=0.01, max_outage=0.1, **FLOORS))
    assert main(["train", *BRIEF, *words]) != 0
    assert message in capsys.readouterr().err


def test_a_kind_has_what_it_asks_for():
    draw = {"cell": "micro", "subcarriers": [8, 30e3], "group": 4, "min_sinr": 1e4, "comm_weight": 0}
    kind = {
        "stations": [2],
        "shares_db": 6,
        "nmse": [0.01, 0.02],
        "least_headroom": [2, 2],
        "gain": "of_stations",
    }
    (group,) = draw_groups(
        {"any": SMALL_KIND | kind | {"draw": draw, "fields": {"zenith": [1.5, 1.5]}}}, 5, 5, [0]
    )
    scenes, steering = group.scenes, unfold.steering_vectors(group.scenes)
    assert len(scenes) == 5 and scenes.channel_deviations is not None and (scenes.zenith == 1.5).all()
    assert scenes.stations.tolist() == [0] * 4 + [1] * 4 and (scenes.channel_nmse >= 0.01).all()
    np.testing.assert_allclose(unfold.sinr_headroom(scenes), 2, rtol=1e-5)
    beams = scenes.channels
    gains = sum(np.abs(steering[:, rows].conj().mT @ beams[:, rows]) ** 2 for rows in (slice(4), slice(4, 8)))
    np.testing.assert_allclose(
        cost_of(scenes).value_and_slope(beams @ beams.conj().mT)[0], -gains.sum((1, 2))
    )


def test_labels_are_not_shared_by_metrics_of_one_name(tmp_path, monkeypatch):
    def metric(factor, beyond):
        """With `beyond` it differs only where the gain is high, as at the labels."""

        def cost(scenes):
            gain = Gain()(scenes)
            return lambda covariance: (
                factor * gain(covariance) + beyond * (gain(covariance) + 0.004).clamp(max=0)
            )

        return cost

    taught, teach = [], teacher.teach
    monkeypatch.setattr(teacher, "teach", lambda *arguments: taught.append(1) or teach(*arguments))
    for count, files, options in [(1, 1, (1, 0)), (1, 1, (1, 0)), (2, 1, (1, 1)), (3, 2, (2, 0))]:
        teacher.label([Group("any", with_metric(drawn(2, **FLOORS), metric(*options)), 1)], TEACHER, tmp_path)
        assert (len(taught), len(list(tmp_path.glob("*.npz")))) == (count, files)


def test_under_full_power_the_gap_does_not_reward_missing_power():
    grid = np.linspace(-1.5, 1.5, 61)
    scenes = with_metric(drawn(2, users=1, comm_weight=0), PatternMatch(grid, 1.0 * (np.abs(grid) < 0.4)))
    group = Group("any", scenes, 4)
    batch = make_batch(group, teacher.teach(group, TEACHER), np.arange(2), np.random.default_rng(0))
    full, short = (evaluate(batch.problem, factor * batch.teacher.beams) for factor in (1, 0.99))
    assert (short.objective > full.objective).all()
    assert (losses.teacher_gap(short, batch.teacher) > losses.teacher_gap(full, batch.teacher) + 0.1).all()


def test_a_gradient_is_shared_by_distance():
    layers = Network(3).general
    for layer, value in zip(layers, (1.0, 0.0, 0.0), strict=True):
        layer.constants.grad = torch.full_like(layer.constants, value)
    share_gradients(layers, 1 / np.log(2))
    np.testing.assert_allclose([layer.constants.grad[0] for layer in layers], [4 / 7, 1 / 4, 1 / 7])
