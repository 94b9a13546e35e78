"""The unfolded network in PyTorch, and the parts from which to build another layer."""

from unfold.nn.gradient_check import check_gradients
from unfold.nn.layer import StructureLayer
from unfold.nn.moves import Move, move_to
from unfold.nn.network import Network, Trajectory
from unfold.nn.objective import Point, evaluate
from unfold.nn.problem import Problem, make_problem
from unfold.nn.steps import structure_step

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
