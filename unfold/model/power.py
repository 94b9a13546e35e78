"""The projection Π onto the power limit."""

import numpy as np

from unfold.model.sensing_cost import cost_of
from unfold.scene.scene import Scene, batch_values, power_limits


def unit_power(beams: np.ndarray) -> np.ndarray:
    """Π(W) = W/‖W‖, for [..., rows, streams]. Where W is zero, its first entry gets the power."""
    entries = beams.reshape(*beams.shape[:-2], beams.shape[-2] * beams.shape[-1])
    largest = np.abs(entries).max(axis=-1, keepdims=True)
    entries = entries / (largest + (empty := largest == 0))  # The squares could underflow.
    entries[..., :1] += empty
    return (entries / np.sqrt(np.vecdot(entries, entries).real)[..., None]).reshape(beams.shape)


def in_watts(scenes: Scene, beams: np.ndarray) -> np.ndarray:
    """√Pt·W, for a unit-norm W [scenes, antennas, streams]."""
    return np.sqrt(batch_values(scenes, "power"))[:, None, None] * beams


def at_full_power(scenes: Scene, beamformer: np.ndarray, per_antenna: bool = False) -> np.ndarray:
    """Π for beamformers [scenes, antennas, streams] in √watts, under the total or each antenna's limit."""
    if per_antenna:
        return in_watts(scenes, unit_power(beamformer[:, :, None])[:, :, 0] / np.sqrt(scenes.antennas))
    return in_watts(scenes, unit_power(beamformer))


def station_loads(scenes: Scene, beamformer: np.ndarray) -> np.ndarray:
    """‖W_s‖²/P_s of beamformers [scenes, antennas, streams] in √watts. Returns [scenes, stations]."""
    stations, shares = power_limits(scenes)
    sent = np.vecdot(beamformer, beamformer).real @ np.eye(len(shares))[stations]
    return sent / (batch_values(scenes, "power")[:, None] * shares)


def without_absent_users(scenes: Scene, beamformer: np.ndarray) -> np.ndarray:
    """Zero the columns of users with neither a channel nor a floor, in scenes with floors.

    A beamformer that has no other power is left as it is.
    """
    floored = batch_values(scenes, "min_sinr") > 0
    absent = floored.any(axis=1, keepdims=True) & ~floored & ~batch_values(scenes, "channels").any(axis=1)
    kept = beamformer * ~np.pad(absent, ((0, 0), (0, beamformer.shape[-1] - scenes.users)))[:, None]
    return np.where(kept.any(axis=(1, 2), keepdims=True), kept, beamformer)


def within_limits(scenes: Scene, beamformer: np.ndarray, per_antenna: bool = False) -> np.ndarray:
    """A warm start as a method gets it: no station above its limit, and all the power that is sure to help.

    For the CRLB the whole is scaled until the fullest station is full, which keeps its nulls. With another
    metric less power may be better, so it is only ever scaled down, unless the metric asks for full power.
    """
    cost = cost_of(scenes)
    if per_antenna or (cost is None and scenes.stations is None):
        return at_full_power(scenes, beamformer, per_antenna)
    if cost is None or cost.full_power:
        beamformer = at_full_power(scenes, beamformer)
    loads = station_loads(scenes, beamformer)
    if cost is not None and cost.full_power:
        return beamformer / np.sqrt(np.where(loads > 0, loads, 1))[:, power_limits(scenes)[0], None]
    fullest = loads.max(axis=1)
    return beamformer / np.sqrt(fullest if cost is None else fullest.clip(1))[:, None, None]
