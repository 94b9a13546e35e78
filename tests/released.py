"""How today's results must compare with those of a release.

Where a program names its weights and runs only the layers, they are the same to 1e-9, and so is every closed
form. Anywhere else a result may move within its method's accuracy, or toward the optimum.
"""

import numpy as np

import unfold


def assert_same(found, stored, accuracy=1e-9, name=""):
    """To `accuracy` times the largest finite entry."""
    found, stored = np.asarray(found) + 0.0, np.asarray(stored) + 0.0
    assert found.shape == stored.shape, name
    size = np.abs(stored[np.isfinite(stored)]).max(initial=0)
    np.testing.assert_allclose(found, stored, rtol=0, atol=accuracy * size, err_msg=name)


def gaps_between(scenes, beamformer, reference):
    """How far each scene's objective is below that of `reference`, relative to the size of that."""
    found, best = unfold.evaluate(scenes, beamformer), unfold.evaluate(scenes, reference)
    cost = scenes.sensing_weight * best.crlb
    return (best.objective - found.objective) / (best.objective + 2 * cost)


def assert_no_worse(scenes, beamformer, stored, accuracy, name=""):
    """It keeps the constraints, and its mean gap to the stored beamformer is at most `accuracy`."""
    score = unfold.evaluate(scenes, beamformer)
    assert np.all(np.linalg.norm(beamformer, axis=(-2, -1)) ** 2 <= scenes.power * (1 + 1e-9)), name
    assert scenes.min_sinr is None or np.all(score.sinr >= scenes.min_sinr * (1 - 2e-9)), name
    assert scenes.max_crlb is None or np.all(score.crlb <= scenes.max_crlb * (1 + 2e-9)), name
    assert np.mean(gaps_between(scenes, beamformer, stored)) <= accuracy, name
