"""Every method at each value of one setting: the weights, the antennas, the users or the power."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from unfold.scene import Scene
from unfold.studies.experiments.plan import SLOW_METHOD, Plan, mean_metrics, paper_scenes, reference_solution
from unfold.studies.scoring import gaps_to_best, timed_solve, warm_up
from unfold.studies.tables import Row


class Entry(NamedTuple):
    """A method, with its number of sensing streams if that is not the default."""

    method: str
    sensing_streams: int | None = None


ENTRIES = (Entry("fp_sgda"), Entry("sca"), Entry("unfolded"))
TABLE_ENTRIES = (Entry("fp_sgda"), Entry("sca_full", 6), Entry("sca_full"), Entry("sca", 6), *ENTRIES[1:])

ANTENNAS = (16, 32, 64, 128, 256)
USERS = (2, 4, 6, 8, 10, 12)
POWERS_DBM = (-5, 0, 5, 10, 15, 20)
COMM_WEIGHTS = (1e-7, 0.01, 0.04, 0.1, 0.25, 0.6, 1.6, 4, 16, 100, 1e5)
"""The paper's range, with the points where the boundary bends."""

PAPER_TABLE = {
    Entry(SLOW_METHOD): [(11.02, 2.50), (15.02, 1.12), (18.16, 0.83)],
    Entry("fp_sgda"): [(10.88, 2.47), (14.97, 1.15), (18.12, 0.87), (20.91, 0.79), (23.45, 0.82)],
    Entry("sca_full", 6): [(10.95, 2.46), (15.07, 1.13), (18.25, 0.85), (21.04, 0.78), (23.61, 0.81)],
    Entry("sca_full"): [(10.93, 2.46), (15.07, 1.13), (18.27, 0.85), (21.13, 0.77), (23.78, 0.78)],
    Entry("sca", 6): [(10.95, 2.46), (15.04, 1.14), (18.12, 0.87), (20.77, 0.79), (23.38, 0.80)],
}
"""(sum rate, CRLB) as Table I of arXiv:2503.09489 prints them. Its headings are half the real antennas."""


def measure_tradeoff(plan: Plan) -> list[Row]:
    return _sweep(
        plan, "comm_weight", COMM_WEIGHTS, lambda value: paper_scenes(plan.count, comm_weight=value)
    )


def measure_users(plan: Plan) -> list[Row]:
    return _sweep(plan, "users", USERS, lambda users: paper_scenes(plan.count, users=users))


def measure_power(plan: Plan) -> list[Row]:
    return _sweep(
        plan, "power_dbm", POWERS_DBM, lambda dbm: paper_scenes(plan.count, power=10 ** (dbm / 10 - 3))
    )


def measure_antennas(plan: Plan) -> list[Row]:
    """Table I with its times. The paper's means, over its own 100 channels, stand beside ours."""

    def scenes_at(antennas: int) -> Scene:
        return paper_scenes(plan.count, tx_array=(4, antennas // 4), rx_array=(5, antennas // 4))

    rows = _sweep(plan, "antennas", ANTENNAS, scenes_at, TABLE_ENTRIES)
    for row in rows:
        printed = PAPER_TABLE.get(Entry(row["method"], row["sensing_streams"]), [])
        pair = dict(zip(ANTENNAS, printed, strict=False)).get(row["antennas"], (None, None))
        row["paper_sum_rate"], row["paper_crlb"] = pair
    return rows


def _sweep(
    plan: Plan,
    setting: str,
    values: Sequence[float],
    scenes_at: Callable[..., Scene],
    entries: Sequence[Entry] = ENTRIES,
) -> list[Row]:
    """A row for each value, sample of scenes and entry."""
    rows = []
    for value in plan.steps(values):
        scenes = scenes_at(value)
        for count, with_slow in plan.samples().items():
            compared = [Entry(SLOW_METHOD), *entries] if with_slow else entries
            rows += [{setting: value, **row} for row in _compare(scenes[:count], compared)]
    return rows


def _compare(scenes: Scene, entries: Sequence[Entry]) -> list[Row]:
    runs = []
    for method, streams in entries:
        warm_up(scenes, method, sensing_streams=streams)
        runs.append(timed_solve(scenes, method, sensing_streams=streams))
    gaps = gaps_to_best(scenes, [*(solution for solution, _ in runs), reference_solution(scenes)])
    return [
        {**entry._asdict(), **mean_metrics(solution), "gap": float(gap.mean()), "seconds_per_scene": seconds}
        for entry, (solution, seconds), gap in zip(entries, runs, gaps[:-1], strict=True)
    ]
