"""What the scripts that pin a weights format share."""

import numpy as np


def store_expected(folder, solutions, layers):
    """Each case's beamformer, which the layers alone must have made."""
    assert all((solution.iterations == layers).all() for solution in solutions.values())
    np.savez_compressed(
        folder / "expected.npz", **{case: found.beamformer for case, found in solutions.items()}
    )
