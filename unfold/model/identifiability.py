"""Say which unknowns make a scene's Fisher matrix singular, and what may help."""

import numpy as np

from unfold.model.fisher import invert_fisher, isotropic_fisher
from unfold.model.reduced import antenna_positions, scene_matrices, unknown_coordinates
from unfold.scene.scene import Scene

_REMEDIES = {
    "zenith": "try known_zenith=True",
    "distance": "leave target_distance out for the far field",
}


def why_singular(scene: Scene) -> str:
    """Why one scene's Fisher matrix is singular, as a clause for a warning.

    The test uses isotropic illumination: if F is singular even then, the geometry is at fault.
    """
    scene = scene[:]
    fisher = isotropic_fisher(scene_matrices(scene))
    inverse = invert_fisher(fisher, scene.reflection)
    if inverse.regular[0]:
        return "the geometry tells all unknowns apart, but these beams do not: try more sensing_streams"
    names = [*unknown_coordinates(scene), "reflection", "reflection"]
    silent, causes = scene.reflection[0] == 0, []
    unobservable, confounded = (
        found.reshape(len(names), -1) for found in (inverse.unobservable, inverse.confounded)
    )
    if silent.any():
        causes.append(f"nothing is reflected by {_targets(list(np.flatnonzero(silent)))}")
    if (unobservable := unobservable & ~silent).any():
        causes.append(f"the echo does not change with {_unknowns(names, unobservable)}")
    if confounded.any():
        causes.append(f"the geometry cannot tell apart {_unknowns(names, confounded)}")
    for name, remedy in _REMEDIES.items():
        kept = np.repeat(names, scene.targets) != name
        if invert_fisher(fisher[:, kept][:, :, kept], scene.reflection).regular[0]:
            return f"{', and '.join(causes)}: {remedy}"
    extent = np.ptp(np.concatenate(antenna_positions(scene)), axis=0)
    if extent[2] and not extent[:2].any():
        return f"{', and '.join(causes)}: give a vertical line as a horizontal one, with known_zenith=True"
    if confounded.any(axis=0).sum() > 1:
        return f"{', and '.join(causes)}: targets may coincide, or be too many for the arrays"
    return ", and ".join(causes)


def _unknowns(names: list[str], chosen: np.ndarray) -> str:
    """Such as "the azimuth and zenith of targets 0 and 1". chosen: [names, targets]."""
    groups: dict[str, list[int]] = {}
    for target in np.flatnonzero(chosen.any(axis=0)):
        own = dict.fromkeys(name for name, found in zip(names, chosen[:, target], strict=True) if found)
        groups.setdefault(_listed(list(own)), []).append(int(target))
    return _listed([f"the {own} of {_targets(targets)}" for own, targets in groups.items()])


def _targets(indices: list[int]) -> str:
    return f"target{'s' * (len(indices) > 1)} {_listed([str(index) for index in indices])}"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
