"""What the experiments share: the paper's scenes, and how many of them each method gets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from unfold.methods.solving import solve
from unfold.scene import Scene
from unfold.scene.draw import draw_scenes
from unfold.scene.solution import Solution, Status
from unfold.studies.scoring import standard_error
from unfold.studies.tables import Row

Item = TypeVar("Item")

SEED = 2503
SLOW_METHOD = "wmmse_sdr"
SLOW_SHARE = 30
"""The slow method gets one scene in so many."""

# The targets of the authors' saved results. The paper's text says that they are drawn at random.
TWO_TARGETS = {
    "azimuth": [-0.739833, -0.853804],
    "zenith": [-0.657095, -0.323457],
    "reflection": [0.087020 + 0.000063j, -0.039921 + 0.117000j],
}
THREE_TARGETS = {
    "azimuth": [-0.216210, 0.081298, -0.169239],
    "zenith": [0.387923, -0.618994, 0.791927],
    "reflection": [0.072780 + 0.047702j, 0.048197 + 0.113841j, -0.047929 + 0.069994j],
}


@dataclass(frozen=True)
class Plan:
    """How one experiment is run."""

    name: str
    count: int
    """Scenes at each point."""
    slow_count: int
    """The first so many of them also go to the slow method; 0 leaves it out."""
    progress: bool

    def steps(self, items: Sequence[Item]) -> Iterable[Item]:
        """`items`, with a progress bar if one is wanted."""
        return tqdm(items, desc=self.name, unit="point", disable=not self.progress)

    def samples(self, affordable: bool = True) -> dict[int, bool]:
        """The numbers of scenes on which methods are compared, and whether the slow one is among them."""
        slow = {self.slow_count: True} if self.slow_count and affordable else {}
        return {self.count: False} | slow


def paper_scenes(count: int, targets: dict[str, Any] = TWO_TARGETS, **settings: Any) -> Scene:
    """Fresh Rayleigh channels, with the fixed targets and the 30 snapshots of the authors' runs."""
    return draw_scenes(count, seed=SEED, **{"snapshots": 30, **settings}).replace(**targets)


def reference_solution(scenes: Scene, sensing_streams: int | None = None) -> Solution:
    """A tight solution with a search over whom to serve, so that no method's gap is zero by definition."""
    return solve(scenes, "lbfgs", sensing_streams=sensing_streams, tolerance=1e-6, search_rounds=2)


def mean_metrics(solution: Solution) -> Row:
    """The cells that describe one method at one point: means over the scenes, and their standard errors."""
    row: Row = {"scenes": len(solution.status)}
    for name in ("sum_rate", "crlb", "objective"):
        values = getattr(solution, name)
        row |= {name: float(values.mean()), f"{name}_error": standard_error(values)}
    return row | {"not_converged": int(np.sum(solution.status == Status.NOT_CONVERGED))}
