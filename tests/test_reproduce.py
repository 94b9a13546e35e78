"""`reproduce`, with short sweeps: every experiment's files, the slow baseline's rows, and resuming."""

import csv
import sys

import pytest

import unfold
from unfold import InputError
from unfold.cli import main
from unfold.studies import scoring
from unfold.studies.experiments import band, bound, distance, floors, pattern, streams, sweeps
from unfold.studies.experiments.plan import Plan
from unfold.studies.reproduction import EXPERIMENTS


@pytest.fixture(autouse=True)
def short_sweeps(monkeypatch):
    for name, values in {
        "ANTENNAS": (16, 32),
        "USERS": (2,),
        "POWERS_DBM": (0, 5),
        "COMM_WEIGHTS": (1,),
    }.items():
        monkeypatch.setattr(sweeps, name, values)
    monkeypatch.setattr(streams, "USERS", (0, 1))
    monkeypatch.setattr(floors, "FLOORS_DB", {1: (20, 40), 4: (28,)})
    monkeypatch.setattr(bound, "SNRS_DB", (50,))
    monkeypatch.setattr(band, "SNRS_DB", (30,))
    monkeypatch.setattr(pattern, "FLOORS_DB", (None, 24, 30))
    monkeypatch.setattr(bound, "FEWEST_TRIALS", 2)
    monkeypatch.setattr(scoring, "SHORTEST_TIMING", 1e-9)


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_every_experiment_writes_its_table_and_figure_even_without_cvxpy(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    assert main(["reproduce", "-o", str(tmp_path), "--count", "2"]) == 0
    assert "wmmse_sdr are left out" in capsys.readouterr().err
    for name in EXPERIMENTS:
        assert "nan" not in (tmp_path / f"{name}.csv").read_text()
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")

    table = read_rows(tmp_path / "table1.csv")
    assert sum(bool(row["paper_crlb"]) for row in table) == 8
    for row in filter(lambda row: row["paper_crlb"], table):
        assert float(row["sum_rate"]) == pytest.approx(float(row["paper_sum_rate"]), rel=0.15)
        assert float(row["crlb"]) == pytest.approx(float(row["paper_crlb"]), rel=0.15)
    gaps = {
        (row["method"], row["depth"]): float(row["median_gap"]) for row in read_rows(tmp_path / "depth.csv")
    }
    assert gaps["unfolded", "8"] < gaps["untrained", "8"] < gaps["sca", "8"] < gaps["sca", "1"]


def test_the_slow_baseline_is_compared_on_its_own_scenes(tmp_path):
    pytest.importorskip("cvxpy")
    unfold.reproduce("users", folder=tmp_path, count=3, progress=False)
    rows = {(row["method"], row["scenes"]): row for row in read_rows(tmp_path / "users.csv")}
    assert ("wmmse_sdr", "3") not in rows
    slow = float(rows["wmmse_sdr", "1"]["objective"])
    assert slow == pytest.approx(float(rows["sca", "1"]["objective"]), abs=1e-3)
    assert slow != pytest.approx(float(rows["sca", "3"]["objective"]), abs=1e-3)


def test_cutting_the_relaxation_to_too_few_streams_costs_objective(tmp_path, monkeypatch):
    pytest.importorskip("cvxpy")
    monkeypatch.setattr(streams, "USERS", (0,))
    unfold.reproduce("streams", folder=tmp_path, count=1, progress=False)
    rows = read_rows(tmp_path / "streams.csv")
    objective = {(row["method"], int(row["sensing_streams"])): float(row["objective"]) for row in rows}
    assert objective["wmmse_sdr", 1] < objective["sca", 1] < objective["sca", 3]
    assert objective["wmmse_sdr", 3] == pytest.approx(-0.4985, abs=1e-4)  # The authors' own optimum.


def test_the_network_the_relaxation_the_proof_and_the_closed_form_agree():
    pytest.importorskip("cvxpy")
    rows = floors.measure(Plan("floors", count=1, slow_count=1, progress=False))
    found = {(row["users"], row["min_sinr_db"], row["method"]): row["root_crlb_deg"] for row in rows}
    assert len(found) == 11
    for (users, floor_db, _), degrees in found.items():
        assert 1 - 1e-6 < degrees / found[users, floor_db, "proven_bound"] < 1.005
    assert found[1, 40, "closed_form"] > 1.1 * found[1, 20, "closed_form"]


def test_the_distance_bound_meets_the_published_curve_and_grows_with_the_square():
    """Wang, Mu and Liu (2023) at 5 m, as digitised in the repository tuankhai1/NEAR-FIELD-ISAC."""
    rows = {row["distance_m"]: row for row in distance.measure(Plan("distance", 1, 0, progress=False))}
    assert rows[5]["distance_bound_m"] == pytest.approx(3.24473e-4, rel=1e-4)
    assert rows[5]["azimuth_bound_deg"] == pytest.approx(3.46645e-5, rel=1e-4)
    for key, growth in (("distance_bound_m", 4), ("radar_equation_distance_bound_m", 16)):
        assert rows[200][key] == pytest.approx(growth * rows[100][key], rel=1e-3)
    assert rows[50]["plane_wave_loss_db"] < 0.1 < 3 < rows[2]["plane_wave_loss_db"]


def test_the_pattern_match_meets_the_published_cost_and_pays_for_a_floor():
    """Without floors the cost does not depend on the channels. None of these can meet 30 dB."""
    rows = pattern.measure(Plan("pattern", count=3, slow_count=0, progress=False))
    free, floored = (row for row in rows if row["cost"] is not None)
    assert free["cost"] == pytest.approx(0.3136991, rel=1e-4)
    assert floored["cost"] == pytest.approx(floored["proven_bound"], rel=1e-3)
    assert floored["cost"] > 1.1 * free["cost"]
    curve = [row for row in rows if row["pattern"] is not None and row["min_sinr_db"] is None]
    mismatch = sum((row["pattern"] - row["desired"]) ** 2 for row in curve) / len(curve)
    assert 0.5 * free["cost"] < mismatch < free["cost"]  # The rest is the targets' cross-correlation.


def test_the_printed_step_size_can_lower_the_objective():
    """Algorithm 1 with exactly the paper's λ, the largest absolute eigenvalue of δs·Q − δc·HΣ2Hᴴ."""
    import torch

    from unfold.nn import evaluate, make_problem
    from unfold.nn.metric import fisher_matrix

    scenes = unfold.draw_scenes(200, seed=1)
    problem = make_problem(scenes)
    terms, owners, channels = problem.transmit_terms, problem.owners, problem.channels
    point = evaluate(problem, problem.to_beams(torch.tensor(unfold.solve(scenes, "mrt").beamformer)))
    fell = torch.zeros(len(scenes), dtype=torch.bool)
    for _ in range(100):
        squared = torch.linalg.matrix_power(fisher_matrix(problem, terms.mH @ point.beams), -2) + 0j
        sensing = terms @ (problem.receive_gram * (owners.conj() @ squared @ owners.mT)) @ terms.mH
        curvature = sensing - 0.25 * channels * point.prices[:, None] @ channels.mH
        beams = point.gradient + torch.linalg.eigvalsh(curvature).abs().amax(1)[:, None, None] * point.beams
        before, point = point, evaluate(problem, beams / torch.linalg.matrix_norm(beams, keepdim=True))
        fell |= point.objective < before.objective - 1e-4 * before.multiplier
    print(f"the objective fell in {fell.sum()} of {len(scenes)} scenes")
    assert 0 < fell.sum() < len(scenes) / 2


def test_a_rerun_skips_only_what_is_finished_with_the_same_settings(tmp_path, monkeypatch):
    counts = []

    def measure(plan):
        counts.append(plan.count)
        return [{"count": plan.count}]

    monkeypatch.setitem(
        EXPERIMENTS, "depth", EXPERIMENTS["depth"]._replace(measure=measure, draw=lambda *_: None)
    )
    for count in (2, 2, 3, 3):
        unfold.reproduce("depth", folder=tmp_path, count=count)
    assert counts == [2, 3]
    for spoil in ((tmp_path / "depth.pdf").unlink, lambda: (tmp_path / "depth.csv").write_text("edited")):
        spoil()
        unfold.reproduce("depth", folder=tmp_path, count=3)
    assert counts == [2, 3, 3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"experiments": ["depth", "table2"]}, "'table2'"), ({"count": 0}, "count: found 0")],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        unfold.reproduce(folder=tmp_path / "out", **options)
    assert not any(tmp_path.iterdir())
