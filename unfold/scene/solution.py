"""What comes out: beamformers, their metrics, and how far to trust them."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

_SAME_AS_CRLB: Any = None


class Status(IntEnum):
    """How a scene ended.

    >>> import unfold
    >>> solution = unfold.solve(unfold.draw_scenes(3, seed=0, min_sinr="10dB"))
    >>> (solution.status == Status.OK).tolist()
    [True, True, True]
    """

    OK = 0
    """The method finished, and met the tolerance if there was one. Floors and the ceiling hold."""
    NOT_CONVERGED = 1
    """The best point found, short of the tolerance or far from stationary. Floors and the ceiling hold."""
    UNIDENTIFIABLE = 2
    """The Fisher matrix is singular and sensing has weight. The beamformer still serves the users."""
    INFEASIBLE = 3
    """No beamformer meets the floors and the ceiling. The result is the nearest thing: the beams that come
    equally close to every floor, or the least CRLB under the floors."""


@dataclass(eq=False)
class Score:
    """The metrics of a beamformer. A single scene has no B axis.

    >>> import unfold
    >>> scenes = unfold.draw_scenes(3, seed=0)
    >>> unfold.evaluate(scenes, 0.01 * scenes.channels).sinr.shape
    (3, 4)
    """

    rates: np.ndarray
    """[B, K], in nats."""
    sum_rate: np.ndarray
    """[B], in nats, without the users' weights."""
    crlb: np.ndarray
    """[B], tr(Λ·F⁻¹); infinite where F is singular."""
    objective: np.ndarray
    """[B], δc·Σ u_k·R_k − δs·sensing_cost."""
    sensing_cost: np.ndarray = field(default=_SAME_AS_CRLB, kw_only=True)
    """[B], the cost by the sensing metric, which by default is `crlb`."""

    def __post_init__(self) -> None:
        if self.sensing_cost is _SAME_AS_CRLB:
            self.sensing_cost = self.crlb

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of releases 0.1 and 0.2 have no `sensing_cost`."""
        vars(self).update({"sensing_cost": state["crlb"]} | state)

    @property
    def sinr(self) -> np.ndarray:
        """[B, K], as ratios: exp(R_k) − 1."""
        return np.expm1(self.rates)


@dataclass(eq=False)
class Solution(Score):
    """A beamformer for each scene, with its own metrics. A single scene has no B axis.

    >>> import unfold
    >>> solution = unfold.solve(unfold.draw_scenes(3, seed=0))
    >>> solution.beamformer.shape, solution.rates.shape, solution.crlb.shape
    ((3, 16, 4), (3, 4), (3,))
    """

    beamformer: np.ndarray
    """[B, Nt, K + Ns] in √watts: a column for each user, then the sensing streams."""
    iterations: np.ndarray
    """[B], layers and iterations spent on the scene, those of a search included."""
    residual: np.ndarray
    """[B], ‖g/μ − W‖, with complementarity under constraints. It has no unit and is zero at a KKT point."""
    status: np.ndarray
    """[B], values of `Status`."""


def count_statuses(status: np.ndarray) -> str:
    """Such as "98 OK, 2 NOT_CONVERGED"."""
    counts = np.bincount(np.ravel(status), minlength=len(Status))
    return ", ".join(f"{counts[kind]} {kind.name}" for kind in Status if counts[kind])
