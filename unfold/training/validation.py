"""What one pass over the validation scenes found."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.nn.network import Network, Trajectory
from unfold.nn.objective import evaluate
from unfold.training.batches import Sample, run_network
from unfold.training.losses import teacher_gap, teacher_gaps

MEASURES = {
    "score": "mean of asinh(gap/0.001)",
    "loss": "loss",
    "mean_gap": "mean gap",
    "median_gap": "median gap",
}
"""What `select_by` may name, and how a run speaks of it."""
_SCORE_SCALE = 1e-3
_NEAR_FLOOR = 0.001 * np.log(10)
"""0.01 dB. The layers aim at a floor itself, so they end on either side of it."""


class Findings(NamedTuple):
    """A row for each scene that has a gap."""

    gap: np.ndarray
    sum_rate: np.ndarray
    sensing_cost: np.ndarray
    teacher_sum_rate: np.ndarray
    teacher_cost: np.ndarray
    layer_gaps: np.ndarray  # [scenes, 1 + layers], from the start on
    step_sizes: np.ndarray  # [scenes, layers], NaN for a layer that has none
    floors: np.ndarray  # how many the scene has
    floors_met: np.ndarray  # how many of them the last layer meets by itself

    def measures(self) -> dict[str, float]:
        """All of `MEASURES` but the loss. The score is steadier than the mean gap."""
        return {
            "score": float(np.arcsinh(self.gap / _SCORE_SCALE).mean()),
            "mean_gap": float(self.gap.mean()),
            "median_gap": float(np.median(self.gap)),
        }


@torch.no_grad()
def find(network: Network, sample: Sample, trajectory: Trajectory | None = None) -> Findings:
    """trajectory: that of `run_network`, if the caller has it already."""
    trajectory = run_network(network, sample) if trajectory is None else trajectory
    teacher, best = sample.truth.teacher, evaluate(sample.truth.problem, trajectory.beams)
    assert teacher is not None
    missing = torch.full_like(best.crlb, torch.nan)
    sizes = [
        missing if size is None else size.reshape(-1).expand_as(missing) for size in trajectory.step_sizes
    ]
    columns = (
        teacher_gap(best, teacher),
        best.rates.sum(-1),
        best.crlb,
        teacher.sum_rate,
        teacher.crlb,
        teacher_gaps(trajectory.points, teacher).T,
        torch.stack(sizes, -1),
        *_count_floors(network, sample),
    )
    return Findings(*(column[teacher.usable].cpu().numpy() for column in columns))


def _count_floors(network: Network, sample: Sample) -> tuple[Tensor, Tensor]:
    """Each scene's floors, and those that hold on the true channels before the last point is restored."""
    truth, given = sample.truth.problem, sample.given
    if truth.bounds is None or not (floored := truth.bounds[:, :-1] > 0).any():
        return torch.zeros_like(truth.power), torch.zeros_like(truth.power)
    beams = network(given.problem, given.start, restored=False).points[-1].beams
    sinr = evaluate(truth, beams, made_for=given.problem).sinr
    return floored.sum(-1), (floored & (sinr >= truth.bounds[:, :-1] * np.exp(-_NEAR_FLOOR))).sum(-1)


def join(parts: list[Findings]) -> Findings:
    """The general layers may be more than the others. A shorter pass keeps its last gap, and has no λ."""
    depth = max(part.step_sizes.shape[1] for part in parts)

    def lengthened(part: Findings) -> Findings:
        more = (0, 0), (0, depth - part.step_sizes.shape[1])
        return part._replace(
            layer_gaps=np.pad(part.layer_gaps, more, "edge"),
            step_sizes=np.pad(part.step_sizes, more, constant_values=np.nan),
        )

    return Findings(*map(np.concatenate, zip(*map(lengthened, parts), strict=True)))
