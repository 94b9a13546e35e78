"""Reflections that are typed as cross-sections at ranges, such as `10dBsm@150m,-10dBsm@80m`."""

import math
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.scene import Scene
from unfold.scene.link_budget import radar_reflection
from unfold.scene.units import METRES, SQUARE_METRES, Syntax, list_items, quantity


def _pairs(text: str) -> np.ndarray:
    """Rows of cross-sections and of ranges, with a column for each target."""
    items = [item.partition("@") for item in list_items(text)]
    return np.array([(quantity(area, SQUARE_METRES)[0], quantity(at, METRES)[0]) for area, _, at in items]).T


CROSS_SECTIONS = Syntax(_pairs, "each target's cross-section and range, such as 10dBsm@150m,0.1@80m")


def is_cross_sections(reflection: Any) -> bool:
    return isinstance(reflection, str) and "@" in reflection


def with_cross_sections(scenes: Scene, text: str) -> Scene:
    """With the reflections that the radar equation gives for the scenes' arrays and wavelength."""
    if scenes.wavelength is None:
        raise InputError("reflection: a cross-section needs the carrier, as in --set wavelength=28GHz")
    grid, positions = scenes.rx_array, scenes.rx_positions
    receivers = math.prod(grid or ()) if positions is None else len(positions)
    areas, ranges = CROSS_SECTIONS.parse("reflection", text)
    return scenes.replace(
        reflection=radar_reflection(areas, ranges, scenes.wavelength, scenes.antennas, receivers)
    )
