"""The unfolded network in PyTorch, and the parts from which to build another layer."""

import sys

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
    "structure_step",
]
