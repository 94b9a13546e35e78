"""Where the iterative baselines begin."""

import numpy as np

from unfold.kernels.solvers.measure import gradients
from unfold.methods.baselines.linear import precode, target_beams
from unfold.methods.baselines.rzf import regularised_inverse
from unfold.model.power import in_watts, unit_power
from unfold.scene.scene import Scene, batch_values

LEAN = 0.1
"""The amplitude of the beams toward the targets that a start may get."""


def first_point(scenes: Scene, sensing_streams: int) -> tuple[Scene, np.ndarray]:
    """The scenes to optimise, and their unit-norm start [scenes, antennas, users + sensing_streams].

    The start is regularised zero forcing. It leans toward the targets where that raises the objective,
    as it does when a target lies in a null. If the Fisher matrix is singular even so, the targets cannot
    be identified, and the scene that is returned asks for the rates alone.
    """
    start = precode(scenes, sensing_streams, regularised_inverse, reuse_blocked=True)
    count, _, streams = start.shape
    beams = target_beams(scenes, np.tile(np.arange(streams), (count, 1)))
    leaning = unit_power(start + LEAN * unit_power(beams))
    plain_objective, leaning_objective = _objective(scenes, start), _objective(scenes, leaning)
    unidentifiable = np.isneginf(np.maximum(plain_objective, leaning_objective))
    if unidentifiable.any():
        scenes = _for_rates_alone(scenes, unidentifiable)
        start = precode(scenes, sensing_streams, regularised_inverse, reuse_blocked=True)
    return scenes, np.where((leaning_objective > plain_objective)[:, None, None], leaning, start)


def _for_rates_alone(scenes: Scene, chosen: np.ndarray) -> Scene:
    """Where a chosen scene gives no user any weight, all get the same."""
    weights = batch_values(scenes, "user_weights")
    return scenes.replace(
        comm_weight=np.where(chosen, 1, scenes.comm_weight),
        sensing_weight=np.where(chosen, 0, scenes.sensing_weight),
        user_weights=weights + (chosen & ~weights.any(axis=1))[:, None] if scenes.users else None,
    )


def _objective(scenes: Scene, beamformer: np.ndarray) -> np.ndarray:
    metrics, _ = gradients(scenes, in_watts(scenes, beamformer))
    return metrics.objective
