"""A count of the network kernel's floating-point operations for one scene.

It counts the matrix products, inverses and passes over W, and leaves out the features, logarithms and
sines. So the share of the peak that follows from it is a little too low.
"""

from unfold.model.architecture import LayerOptions
from unfold.model.constants import CONTROLS, GATE_FEATURES, SCENE_FEATURES
from unfold.scene import Scene

_COMPLEX, _MIXED, _REAL = 8, 4, 2
"""Operations in a multiply-add of two complex numbers, a real and a complex one, and two real ones."""


def _triangle(rows: int, columns: int) -> int:
    """Entries on and above the diagonal."""
    return sum(min(column + 1, rows) for column in range(columns))


def count_operations(scene: Scene, layers: int, options: LayerOptions) -> int:
    antennas, users, streams = scene.antennas, scene.users, max(scene.users, scene.targets)
    directions = (3 - scene.known_zenith) * scene.targets
    columns, unknowns = users + directions, directions + scene.targets
    dimensions, pairs = min(antennas, columns), _triangle(directions, directions)
    entries, by_channels = dimensions * streams, _triangle(dimensions, users) * streams

    reflected = sum((antennas - j) * (columns - j - 1 + streams) for j in range(dimensions))
    way_in_and_out = _COMPLEX * (2 * reflected + 2 * antennas * directions)
    evaluation = (
        _COMPLEX
        * (2 * _triangle(dimensions, columns) * streams + pairs * (streams + 8) + directions**2 * streams)
        + _REAL * (unknowns**3 // 2 + _triangle(unknowns, unknowns) * unknowns)
        + _MIXED * (2 * entries + 2 * users * streams)
    )
    layer = (
        _COMPLEX * (users**3 + users**2 * (streams + 1) + 2 * by_channels)  # the structure's step
        + _COMPLEX * (by_channels + streams**3 + 2 * entries * streams)  # the rotation
        + _MIXED * 8 * entries
        + _REAL * options.controller_width * (len(SCENE_FEATURES) + len(CONTROLS))
    )
    gate = _REAL * streams * options.gate_width * (len(GATE_FEATURES) + 2) + _MIXED * 3 * entries
    gates = sum(map(options.is_gated, range(layers)))
    choice = _REAL * streams * options.choice_width * (len(GATE_FEATURES) + 2) + _COMPLEX * 2 * users**3
    return way_in_and_out + choice + (layers + 1) * evaluation + layers * layer + gates * gate
