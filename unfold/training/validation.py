"""What one pass over the validation scenes found."""

from typing import NamedTuple

import numpy as np
import torch

from unfold.nn.network import Trajectory
from unfold.nn.objective import evaluate
from unfold.training.batches import Batch
from unfold.training.losses import teacher_gap, teacher_gaps

_SCORE_SCALE = 1e-3


class Findings(NamedTuple):
    """A row for each scene that has a gap."""

    gap: np.ndarray
    sum_rate: np.ndarray
    crlb: np.ndarray
    teacher_sum_rate: np.ndarray
    teacher_crlb: np.ndarray
    layer_gaps: np.ndarray  # [scenes, 1 + layers], from the start on
    step_sizes: np.ndarray  # [scenes, layers], NaN for a layer that has none

    @property
    def score(self) -> float:
        """The mean of asinh(gap/0.001), which picks the best network: steadier than the mean gap."""
        return float(np.arcsinh(self.gap / _SCORE_SCALE).mean())


def find(trajectory: Trajectory, batch: Batch) -> Findings:
    assert batch.teacher is not None
    teacher, best = batch.teacher, evaluate(batch.problem, trajectory.beams)
    missing = torch.full_like(best.crlb, torch.nan)
    columns = (
        teacher_gap(best, teacher),
        best.rates.sum(-1),
        best.crlb,
        teacher.sum_rate,
        teacher.crlb,
        teacher_gaps(trajectory.points, teacher).T,
        torch.stack(
            [
                missing if size is None else size.reshape(-1).expand_as(missing)
                for size in trajectory.step_sizes
            ],
            -1,
        ),
    )
    return Findings(*(column[teacher.usable].cpu().numpy() for column in columns))


def join(parts: list[Findings]) -> Findings:
    return Findings(*map(np.concatenate, zip(*parts, strict=True)))
