"""Deep-unfolded beamforming for integrated sensing and communications."""

import importlib
from typing import TYPE_CHECKING, Any

from unfold import metrics

# First, so that the caches' keys are those of the code that is imported below.
from unfold.files import source_code as _source_code  # noqa: F401

# isort: split
from unfold.errors import InputError, StatusWarning
from unfold.files.importers.convert import convert
from unfold.files.scenes import read_scenes, write_scenes
from unfold.methods.band_bounds import band_error_bounds
from unfold.methods.bounds import error_bounds
from unfold.methods.certificate import certify
from unfold.methods.compiled import sinr_headroom
from unfold.methods.solver import Solver
from unfold.methods.solving import evaluate, solve
from unfold.model.outage import outage_probability
from unfold.model.steering import steering_vectors
from unfold.scene import Scene
from unfold.scene.arrays import planar_array
from unfold.scene.draw import draw_scenes
from unfold.scene.link_budget import radar_reflection
from unfold.scene.pickles import register_released_modules
from unfold.scene.solution import Score, Solution, Status
from unfold.scene.subcarriers import group_subcarriers
from unfold.submodules import submodule as _submodule
from unfold.version import __version__

if TYPE_CHECKING:
    from unfold import nn as nn
    from unfold.studies.beams import plot_beam_pattern
    from unfold.studies.comparison import compare
    from unfold.studies.reproduction import reproduce

__all__ = [
    "InputError",
    "Scene",
    "Score",
    "Solution",
    "Solver",
    "Status",
    "StatusWarning",
    "__version__",
    "band_error_bounds",
    "certify",
    "compare",
    "convert",
    "draw_scenes",
    "error_bounds",
    "evaluate",
    "group_subcarriers",
    "metrics",
    "outage_probability",
    "planar_array",
    "plot_beam_pattern",
    "radar_reflection",
    "read_scenes",
    "reproduce",
    "sinr_headroom",
    "solve",
    "steering_vectors",
    "write_scenes",
]

register_released_modules()

_WITH_PLOTS = {
    "plot_beam_pattern": "unfold.studies.beams",
    "compare": "unfold.studies.comparison",
    "reproduce": "unfold.studies.reproduction",
}


def __getattr__(name: str) -> Any:
    """Submodules and the functions that draw load at their first use: PyTorch and Matplotlib are slow to."""
    if name in _WITH_PLOTS:
        return getattr(importlib.import_module(_WITH_PLOTS[name]), name)
    return _submodule(__name__, name)
