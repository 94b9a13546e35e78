"""`compare`: its figures, its files and its refusals."""

import csv
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import unfold
from unfold import InputError, Score, draw_scenes
from unfold.cli import main
from unfold.methods.table import METHODS
from unfold.nn import Network, move_to
from unfold.scene.arrays import grid_positions, steering_vectors
from unfold.studies.beams import beam_gain, draw_beam_pattern
from unfold.studies.scoring import (
    gaps_to_best,
    interval_of_mean,
    interval_of_median,
    misses,
    scenes_behind_mean,
)
from unfold.studies.style import LOOKS

pytestmark = pytest.mark.filterwarnings("ignore::unfold.StatusWarning", "error::RuntimeWarning")


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_prints_the_table_and_writes_every_file(tmp_path, capsys):
    scenes = draw_scenes(6, seed=3)
    unfold.write_scenes(tmp_path / "scenes.npz", scenes)
    folder = tmp_path / "new" / "folder"
    assert main(["compare", str(tmp_path / "scenes.npz"), "-o", str(folder), "--methods", "lbfgs, mrt"]) == 0

    best, matched = unfold.solve(scenes, "lbfgs"), unfold.solve(scenes, "mrt")
    gaps = (best.objective - matched.objective) / (0.25 * best.sum_rate + best.crlb)
    rows = read_rows(folder / "scenes.csv")
    np.testing.assert_allclose([float(row["gap"]) for row in rows], [0] * 6 + list(gaps))
    summary = read_rows(folder / "summary.csv")[1]
    assert float(summary["median_crlb"]) == pytest.approx(np.median(matched.crlb))
    assert float(summary["mean_gap_low"]) < gaps.mean() < float(summary["mean_gap_high"])
    assert f"{matched.sum_rate.mean():.4f}" in capsys.readouterr().out
    for name in ("gap_against_time", "gap_distribution", "beam_patterns"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_floors_choose_the_methods_and_infeasible_scenes_stay_out_of_the_gap(tmp_path, capsys):
    scenes = draw_scenes(3, seed=3, users=2, targets=1)
    scenes = scenes.replace(channels=scenes.channels * np.array([1, 0.01, 1])[:, None, None])
    unfold.write_scenes(tmp_path / "scenes.npz", scenes)
    changes = ["--set", "min_sinr=10dB,13dB", "--set", "comm_weight=0"]
    assert main(["compare", str(tmp_path / "scenes.npz"), "-o", str(tmp_path), *changes]) == 0

    summary, rows = (read_rows(tmp_path / name) for name in ("summary.csv", "scenes.csv"))
    assert [row["method"] for row in summary] == ["unfolded", "lbfgs", *["sdr"] * bool(find_spec("cvxpy"))]
    assert all(row["infeasible"] == "1" and float(row["worst_miss"]) <= 1e-9 for row in summary)
    assert float(summary[1]["mean_gap"]) < 1e-4
    assert (rows[1]["gap"], rows[1]["status"]) == ("", "INFEASIBLE") and float(rows[1]["worst_miss"]) > 0.9
    assert float(rows[0]["sinr_1"]) >= 10**1.3 * (1 - 1e-9)
    printed = capsys.readouterr().out
    assert "worst miss" in printed and "leave out 1 infeasible scene" in printed and "identify" not in printed


def test_the_bounds_are_in_degrees_and_metres(tmp_path):
    panel = unfold.planar_array(4, 4, 0.05)
    scenes = draw_scenes(3, seed=3).replace(
        tx_positions=panel, rx_positions=panel, wavelength=0.1, target_distance=[0.4, 0.6]
    )
    comparison = unfold.compare(scenes, "rzf", folder=tmp_path, progress=False)
    bounds = unfold.error_bounds(scenes, comparison.solutions["rzf"].beamformer)
    row = read_rows(tmp_path / "scenes.csv")[2]
    assert float(row["zenith_bound_deg_1"]) == pytest.approx(bounds.zenith[2, 1] * 180 / np.pi)
    assert float(row["distance_bound_m_0"]) == pytest.approx(bounds.distance[2, 0])
    assert f"{np.median(bounds.azimuth) * 180 / np.pi:.3g}°" in str(comparison)
    assert f"{np.median(bounds.distance):.3g} m" in str(comparison)


def test_gaps_use_the_weights_and_no_score_wins_by_missing_a_floor():
    scenes = draw_scenes(1, seed=3, users=2, user_weights=[[3, 1]], min_sinr=[[0, np.e - 1]])

    def score(*rates):
        return Score(
            np.array([rates]), np.array([sum(rates)]), np.ones(1), 0.25 * np.dot([[3, 1]], rates) - 1
        )

    gaps = gaps_to_best(scenes, [score(9, 0.99), score(1, 3), score(2, 2)])
    np.testing.assert_allclose(gaps[:, 0], [np.inf, 0.5 / 3, 0])


def test_scenes_that_nobody_identifies_are_counted_and_left_out_of_the_gap():
    scenes = draw_scenes(3, seed=3)
    scenes = scenes.replace(reflection=scenes.reflection * [[1], [0], [1]])
    comparison = unfold.compare(scenes, ["fp_sgda", "zf"], progress=False)
    assert comparison.summary["zf"]["mean_gap"] == pytest.approx(comparison.gaps["zf"][[0, 2]].mean())
    assert "2 OK, 1 UNIDENTIFIABLE" in str(comparison)
    assert "leave out 1 scene" in str(comparison)


def test_one_unidentifiable_scene_gives_empty_cells(tmp_path):
    scene = draw_scenes(1, seed=3, tx_array=(8, 1), rx_array=(8, 1))[0]
    unfold.compare(scene, "rzf", folder=tmp_path, progress=False)
    (summary,) = read_rows(tmp_path / "summary.csv")
    assert (summary["mean_gap"], summary["mean_gap_low"], summary["unidentifiable"]) == ("", "", "1")


def test_the_checkpoint_reaches_the_network(tmp_path):
    path, scenes = tmp_path / "untrained.safetensors", draw_scenes(2, seed=3)
    Network(layers=2).save(path)
    comparison = unfold.compare(scenes, ["unfolded"], checkpoint=path, progress=False)
    objective = comparison.solutions["unfolded"].objective
    np.testing.assert_array_equal(objective, unfold.solve(scenes, checkpoint=path).objective)
    assert (comparison.solutions["unfolded"].iterations == 2).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["mrt", "mmse"]}, "'mmse', expected one of"),
        ({"methods": ["mrt", "mrt"]}, "mrt more than once"),
        ({"methods": []}, "found none"),
        ({"methods": ["mrt", "zf"]}, "5 users on 4 antennas"),
        ({"methods": ["mrt"], "checkpoint": "mine.safetensors"}, "checkpoint: is for the method unfolded"),
        ({"methods": ["mrt", "unfolded"], "checkpoint": "missing.safetensors"}, "missing.safetensors"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        unfold.compare(draw_scenes(2, seed=3, users=5, tx_array=(2, 2)), folder=tmp_path / "out", **options)
    assert not any(tmp_path.iterdir())


class Gradient(torch.nn.Module):
    def __init__(self, index):
        super().__init__()

    def forward(self, problem, point, last):
        return move_to(problem, point, point.beams + 0.05 * point.residual)


@pytest.fixture
def two_networks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Network(2).save("a=b")
    Network(3, Gradient).save("own")
    unfold.write_scenes("scenes.npz", draw_scenes(6, seed=3))
    return unfold.read_scenes("scenes.npz")


def test_networks_stand_side_by_side_under_labels_that_stay_text(two_networks, monkeypatch, capsys):
    scenes, labels, figures = two_networks, ["=SUM(1) λ=2", r"_$\bad$ & 5% " + "long " * 12 + "W"], []

    def save(figure, *_, **__):
        figure.draw_without_rendering()
        figures.append((figure, figure.get_tightbbox()))

    monkeypatch.setattr(Figure, "savefig", save)
    monkeypatch.setattr("unfold.studies.style.FORMATS", ["png"])
    flags = [
        "--checkpoint",
        f"{labels[0]}=a=b",
        "--checkpoint",
        f"{labels[1]}=own",
        "--layer",
        f"{__name__}.Gradient",
    ]
    assert main(["compare", "scenes.npz", "-o", "out", "--methods", "lbfgs", *flags]) == 0
    assert "--pytorch" in capsys.readouterr().out
    summary = read_rows(Path("out/summary.csv"))
    assert [row["method"] for row in summary] == ["'" + labels[0], labels[1], "lbfgs"]
    assert [row["runs_in"] for row in summary] == ["compiled", "PyTorch", "compiled"]
    assert r"{\_\$\textbackslash{}bad\$ \& 5\% long" in Path("out/summary.tex").read_text(encoding="utf-8")

    best = unfold.solve(scenes, "lbfgs")
    curves = {(row["method"], int(row["layers"])): row for row in read_rows(Path("out/layers.csv"))}
    assert len(curves) == 3 + 4 + 4
    for key, solution in {
        ("'" + labels[0], 1): unfold.solve(scenes, checkpoint="a=b", max_iterations=1),
        (labels[1], 3): unfold.solve(scenes, checkpoint="own", layer=Gradient),
        ("sca", 2): unfold.solve(scenes, "sca", max_iterations=2),
    }.items():
        gaps = (best.objective - solution.objective) / (0.25 * best.sum_rate + best.crlb)
        found = [float(curves[key][name]) for name in ("median_gap", "median_gap_high", "mean_gap")]
        np.testing.assert_allclose(found, [np.median(gaps), gaps.max(), gaps.mean()], rtol=1e-6)
    assert curves[labels[1], 3]["median_gap"] == summary[1]["median_gap"]

    assert len(figures) == 4 and len(figures[0][0].legends[0].texts) == 3
    for figure, drawn in figures:
        assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()


def test_every_network_can_run_in_pytorch_with_the_same_result(two_networks, monkeypatch):
    calls, forward = [], Network.forward
    monkeypatch.setattr(
        Network, "forward", lambda *a, **k: calls.append(len(a[0].layers)) or forward(*a, **k)
    )
    options = {"checkpoints": {"a": "a=b", "b": "own"}, "layer": {"b": Gradient}, "progress": False}
    compiled = unfold.compare(two_networks, [], **options)
    assert set(calls) == {3}
    slow = unfold.compare(two_networks, [], pytorch=True, **options)
    assert set(calls) == {2, 3} and slow.summary["a"]["runs_in"] == "PyTorch" and "--pytorch" not in str(slow)
    np.testing.assert_allclose(slow.solutions["a"].objective, compiled.solutions["a"].objective, rtol=1e-8)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--checkpoint a=b --checkpoint own", "two files without a label"),
        ("--checkpoint x=a=b --checkpoint x=shipped", "'x' twice"),
        ("--checkpoint sca=shipped", "names a method"),
        ("--checkpoint =shipped", "found the label ''"),
        ("--checkpoint x=missing", "missing: no such file"),
        ("--checkpoint x=own", "was trained with the layer"),
        ("--checkpoint x=a=b --layer my.Layer", "no checkpoint was trained"),
        ("--checkpoint x=last.ckpt", "use network.safetensors"),
        ("--methods mrt --pytorch", "pytorch: is for the method unfolded"),
    ],
)
def test_mistakes_in_the_networks_are_named(two_networks, capsys, flags, message):
    torch.save({}, "last.ckpt")
    assert main(["compare", "scenes.npz", "-o", "out", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not Path("out").exists()


def test_a_metric_stations_and_an_error_reach_every_method(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    fields = {"min_sinr": 2, "comm_weight": 0, "channel_nmse": 0.01, "stations": "2x8"}
    scenes, metric = draw_scenes(3, seed=3, **fields), unfold.metrics.Gain()
    unfold.write_scenes(path := tmp_path / "scenes.npz", scenes)
    flags = ["--metric", "Gain", "--methods", "unfolded,lbfgs"]
    assert main(["compare", str(path), "-o", str(tmp_path), *flags]) == 0
    assert "median sensing cost" in capsys.readouterr().out
    costs = np.array(
        [unfold.solve(scenes, name, metric=metric).sensing_cost for name in ("unfolded", "lbfgs")]
    )
    rows = read_rows(tmp_path / "scenes.csv")
    np.testing.assert_allclose([float(row["sensing_cost"]) for row in rows], costs.ravel())
    gaps = 1 - costs / costs.min(axis=0)
    np.testing.assert_allclose([float(row["gap"]) for row in rows], gaps.ravel(), atol=1e-12)
    first, *_, last = read_rows(tmp_path / "layers.csv")
    assert float(last["mean_gap"]) < 0.01 < float(first["mean_gap"])


def test_under_an_outage_a_floor_is_missed_by_its_probability():
    scenes = draw_scenes(2, seed=3, min_sinr=3, comm_weight=0, channel_nmse=0.01, max_outage=0.05)
    comparison = unfold.compare(scenes, progress=False)
    assert [row["worst_miss"] for row in comparison.summary.values()] == [0, 0]
    careless = unfold.solve(scenes.replace(max_outage=None), "lbfgs")
    expected = unfold.outage_probability(scenes, careless.beamformer).max(axis=1) / 0.05 - 1
    np.testing.assert_allclose(misses(scenes, careless), expected)
    assert np.isinf(gaps_to_best(scenes, [careless, comparison.solutions["lbfgs"]])[0]).all()


def test_the_interval_of_the_median_is_that_of_the_sign_test():
    assert interval_of_median(np.arange(100.0, 0, -1)) == (40, 61)  # The ranks in the tables for n = 100.
    assert interval_of_median(np.array([1, 2, 3, 4, 5, np.inf])) == (1, np.inf)
    assert interval_of_median(np.arange(5.0)) == interval_of_median(np.empty(0)) == (None, None)


def test_the_scenes_behind_a_mean_are_counted():
    cases = [[1, -1e6, 2], [1] * 20, [0, 0], [], [np.inf, 1, np.inf]]
    assert [scenes_behind_mean(np.array(values, dtype=float)) for values in cases] == [1, 18, 0, 0, 2]


def test_gaps_where_an_objective_is_zero_or_infinite():
    def score(sum_rate, crlb):
        sum_rate, crlb = np.array(sum_rate, dtype=float), np.array(crlb, dtype=float)
        return Score(sum_rate[:, None], sum_rate, crlb, 0.25 * sum_rate - crlb)

    scores = [score([8, 0, 4, 4], [1, 0, 1, np.inf]), score([4, 0, 4, 4], [1.5, 0, np.inf, np.inf])]
    gaps = gaps_to_best(draw_scenes(4, seed=3), scores)
    np.testing.assert_array_equal(gaps, [[0, 0, 0, np.nan], [0.5, 0, np.inf, np.nan]])


def test_the_interval_is_the_normal_one_for_normal_values():
    values = np.random.default_rng(3).standard_normal(400)
    expected = values.mean() + np.array([-1.96, 1.96]) * values.std() / 20
    np.testing.assert_allclose(interval_of_mean(values), expected, atol=0.01)


def test_every_method_has_a_look_of_its_own():
    assert set(METHODS) <= set(LOOKS)
    for values in zip(*LOOKS.values(), strict=True):
        assert len(set(values)) == len(LOOKS)


def test_beam_gain_is_that_of_the_steering_vectors():
    beamformer = draw_scenes(1, seed=3, tx_array=(3, 5)).channels[0]
    azimuths, zeniths = np.array([-0.4, 0.2, 1.0]), np.array([0.7, 2.0])
    directions = steering_vectors(*np.meshgrid(azimuths, zeniths), (3, 5))
    expected = 15 * np.sum(np.abs(directions.conj().mT @ beamformer) ** 2, axis=-1)
    found = beam_gain(beamformer, -grid_positions((3, 5)), azimuths, zeniths)
    np.testing.assert_allclose(found, expected / np.linalg.norm(beamformer) ** 2)


@pytest.mark.parametrize("shape", [(6, 5), (12, 1), (1, 12)])
def test_a_beam_peaks_at_the_mark_of_its_target_even_from_behind(shape):
    scene = draw_scenes(1, seed=3, targets=1, tx_array=shape)[0].replace(azimuth=2.5, zenith=-1.1)
    axes = Figure().subplots()
    draw_beam_pattern(axes, scene, steering_vectors(scene.azimuth, scene.zenith, shape))
    if axes.images:
        gain = axes.images[0].get_array()
        zenith, azimuth = np.unravel_index(gain.argmax(), gain.shape)
        peak, mark = [azimuth - 90, zenith], axes.collections[0].get_offsets()[0]
    else:
        angles, gain = axes.lines[0].get_data()
        peak, mark = angles[gain.argmax()], axes.collections[0].get_segments()[0][0, 0]
    np.testing.assert_allclose(peak, mark, atol=1)


def test_matplotlib_loads_only_when_a_study_is_asked_for():
    program = (
        "import sys, unfold; assert 'matplotlib' not in sys.modules; unfold.compare, unfold.reproduce; "
        "assert not {'torch', 'cvxpy', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
