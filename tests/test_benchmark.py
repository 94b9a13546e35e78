import re
from pathlib import Path

import pytest
from truth import drawn, gaps

import unfold
from unfold.cli import main
from unfold.studies.benchmark.algorithm1 import algorithm1
from unfold.studies.benchmark.relaxations import relaxation_sections
from unfold.studies.benchmark.setting import QUICK


def test_the_printed_algorithm_nears_the_optimum():
    scenes = drawn()
    score = unfold.evaluate(scenes, [algorithm1(scene) for scene in scenes])
    found = gaps(scenes, score, unfold.solve(scenes, "lbfgs", search_rounds=1))
    assert ((found > 0) & (found < 3e-3)).all()


def tables(text):
    """{title: {first cell: the numbers of the other cells}}."""
    found = {}
    for title, _, *rows in (block.splitlines() for block in text.strip().split("\n\n")[1:]):
        cells = [re.split(r"\s{2,}", row.strip()) for row in rows]
        found[title] = {name: [float(re.sub("[,×%]", "", cell)) for cell in rest] for name, *rest in cells}
    return found


def test_the_benchmark_reports_gaps_and_ratios_that_agree(capsys, tmp_path):
    assert (
        main(
            ["benchmark", "--quick", "-o", str(tmp_path), "--against", str(Path(unfold.__file__).parents[1])]
        )
        == 0
    )
    slots, cell, earlier, curves, floors, *rest = tables(capsys.readouterr().out).values()
    relaxations, growth = rest[:3], rest[4:]

    assert slots["Solver"][3:] == pytest.approx(slots["solve(scene.replace(…))"][3:], abs=1e-9)
    assert all(0 < row[1] <= row[2] for row in slots.values())
    assert slots["Solver"][3] < 1e-6 < slots["Algorithm 1 in NumPy"][3] < 1e-2
    assert slots["Solver, floors"][4] < 1e-3
    for now, before, ratio in earlier.values():
        assert ratio == pytest.approx(before / now, rel=0.05, abs=0.01)
    for prefix in ("unfolded, max_iterations", "lbfgs", "sca"):
        gaps = [row[1] for name, row in curves.items() if name.startswith(prefix)]
        assert gaps == sorted(gaps, reverse=True)
        assert gaps[0] > gaps[-1]
    assert floors["lbfgs"][3] < 1e-5
    assert floors["the network"][3] < 1e-3
    assert len(cell) == 9
    assert all(row[1] <= row[2] and 0 <= row[4] < 2e-2 for row in cell.values())
    assert all(table["the network"][2] < 1e-2 and table["lbfgs"][2] < 1e-4 for table in relaxations)
    assert len(growth) == 7
    for table in growth:
        first = next(iter(table.values()))[0]
        assert all(row[1] == pytest.approx(row[0] / first, rel=0.05, abs=0.01) for row in table.values())
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
def test_each_relaxation_meets_its_floors_and_is_timed(monkeypatch):
    pytest.importorskip("cvxpy")
    monkeypatch.setattr("unfold.studies.benchmark.relaxations._SOLVERS", {"SCS": 100_000})
    last_rows = [section.lines[-1] for section in relaxation_sections(QUICK._replace(relaxations=1))]
    assert [(row[0], row[2]) for row in last_rows] == [("the relaxation, SCS", "1×")] * 3


def test_a_folder_without_a_release_is_refused_at_once(capsys, tmp_path):
    assert main(["benchmark", "--against", str(tmp_path)]) != 0
    printed = capsys.readouterr()
    assert "--against" in printed.err
    assert not printed.out
