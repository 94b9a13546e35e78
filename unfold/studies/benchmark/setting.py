"""What the benchmark's sections share: their scenes, their sizes, and how they are reported."""

from typing import Any, NamedTuple

import numpy as np

from unfold.methods.solving import solve
from unfold.scene import Scene
from unfold.scene.draw import SECTOR_AZIMUTHS, SECTOR_ZENITHS, draw_scenes
from unfold.scene.solution import Score
from unfold.studies.scoring import gaps_to_best

SECTOR: dict[str, Any] = {"seed": 2504, "azimuth_range": SECTOR_AZIMUTHS, "zenith_range": SECTOR_ZENITHS}
FLOORS: dict[str, Any] = {"min_sinr": 10.0, "comm_weight": 0.0}
_SCORE = ("rates", "sum_rate", "crlb", "objective")


class Sizes(NamedTuple):
    scored: int  # scenes on which a compiled method's gap is taken
    slow: int  # scenes for NumPy and PyTorch
    relaxations: int  # scenes for CVXPY
    batch: int
    repeats: int
    drops: int  # slots of a cell
    groups: int  # of subcarriers, in such a slot


FULL, QUICK = Sizes(2000, 100, 5, 8000, 9, 100, 68), Sizes(24, 2, 0, 64, 1, 2, 4)


class Section(NamedTuple):
    title: str
    lines: list[list[str]]
    """A header and rows of cells."""


def sector_scenes(count: int, **settings: Any) -> Scene:
    """The paper's defaults, with the targets in a 120° sector. A longer draw begins with a shorter one."""
    return draw_scenes(count, **SECTOR | settings)


class Scorer:
    """Gaps to the better of the network and L-BFGS, each with a search and run to a residual of 1e-6."""

    def __init__(self, scenes: Scene) -> None:
        self.scenes = scenes
        self.best = [
            solve(scenes, method, search_rounds=2, tolerance=1e-6) for method in ("unfolded", "lbfgs")
        ]

    def gaps(self, score: Score) -> np.ndarray:
        """Of a score of the first so many scenes."""
        count = len(score.objective)
        best = [Score(*(getattr(one, name)[:count] for name in _SCORE)) for one in self.best]
        return gaps_to_best(self.scenes[:count], [score, *best])[0]


def micro(time: float) -> str:
    return f"{time * 1e6:,.1f}"


def gap_cells(gaps: np.ndarray) -> list[str]:
    """The median and the mean."""
    return [f"{np.median(gaps):.1e}", f"{gaps.mean():.1e}"]
