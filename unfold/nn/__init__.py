"""The unfolded network in PyTorch, and the parts from which to build another layer."""

import importlib
import sys
from typing import Any

from unfold.nn import links, metric
from unfold.nn.gradient_check import check_gradients
from unfold.nn.layer import StructureLayer
from unfold.nn.moves import Move, move_to, structure_step
from unfold.nn.network import Network, Trajectory
from unfold.nn.objective import evaluate
from unfold.nn.problem import Point, Problem, make_problem

# Modules that a release's manual or pickles name.
sys.modules.update({"unfold.nn.fisher": (fisher := metric), "unfold.nn.balance": links})

__all__ = [
    "Move",
    "Network",
    "Point",
    "Problem",
    "StructureLayer",
    "Trajectory",
    "check_gradients",
    "evaluate",
    "make_problem",
    "move_to",
    "optimal_objective",
    "structure_step",
]


def __getattr__(name: str) -> Any:
    """`optimal_objective` runs the solvers, which themselves use this package. So it loads at first use."""
    if name == "optimal_objective":
        return importlib.import_module("unfold.methods.envelope").optimal_objective
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
