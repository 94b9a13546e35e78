"""What the users receive, how far a score misses its constraints, and the gap, in NumPy."""

from typing import NamedTuple

import numpy as np

from unfold.scene.scene import Scene, batch_values, ceilings
from unfold.scene.solution import Score

ALLOWED_MISS = 1e-9
"""A floor or a ceiling counts as met if it is missed by no more than this share."""


class Links(NamedTuple):
    """The gains G = HᴴW at unit noise, split up."""

    wanted: np.ndarray  # G_kk: [..., users]
    leaked: np.ndarray  # G with a zero diagonal: [..., users, streams]
    interference: np.ndarray  # I_k, with the noise: [..., users]

    @property
    def sinr(self) -> np.ndarray:
        """|G_kk|²/I_k. The rate is ln(1 + SINR)."""
        return np.abs(self.wanted) ** 2 / self.interference


def user_links(channels: np.ndarray, beams: np.ndarray) -> Links:
    """channels: H at unit power and noise, [..., dimensions, users]. beams: [..., dimensions, streams]."""
    gains = channels.conj().mT @ beams
    leaked = gains * (1 - np.eye(*gains.shape[-2:]))
    return Links(np.diagonal(gains, axis1=-2, axis2=-1), leaked, 1 + np.sum(np.abs(leaked) ** 2, axis=-1))


def floors_reached(scenes: Scene, score: Score) -> np.ndarray:
    """The least SINR_k/γ_k of the users with a floor, and ∞ without any. Returns [scenes]."""
    floors = batch_values(scenes, "min_sinr")
    reached = np.divide(score.sinr, floors, out=np.full(floors.shape, np.inf), where=floors > 0)
    return reached.min(axis=1, initial=np.inf)


def worst_miss(scenes: Scene, score: Score) -> np.ndarray:
    """The largest of 0, each 1 − SINR_k/γ_k, and (cost − C)/|C|. Returns [scenes]."""
    ceiling = ceilings(scenes)
    with np.errstate(invalid="ignore", divide="ignore"):
        above = np.where(score.sensing_cost > ceiling, (score.sensing_cost - ceiling) / np.abs(ceiling), 0)
    return np.maximum(1 - floors_reached(scenes, score), above).clip(0)


def objective_size(scenes: Scene, score: Score) -> np.ndarray:
    """δc·Σ u_k·R_k + δs·|cost|, against which a gap is measured. Returns [scenes]."""
    weights = scenes.user_weights
    rate = score.sum_rate if weights is None else np.sum(weights * score.rates, axis=-1)
    # The objective holds δs·crlb as 0 where δs is 0 and the CRLB infinite.
    return scenes.comm_weight * rate + np.abs(scenes.comm_weight * rate - score.objective)


def relative_gap(objective: np.ndarray, best: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(f* − f)/size*, with the `objective_size` of the best.

    It is 0 for equal objectives even at a size of 0, infinite where only f is −∞, and NaN where both are.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        shortfall = best - objective
        return np.where(shortfall == 0, 0, shortfall / size)
