"""A user's layer around the built-in one, whose stored tensors are then partly ours."""

import torch

from unfold.nn import StructureLayer, move_to


class Wrapping(torch.nn.Module):
    def __init__(self, index):
        super().__init__()
        self.inner = StructureLayer(index, gate_width=4, controller_width=4)
        self.share = torch.nn.Parameter(torch.tensor(0.9))

    def forward(self, problem, point, last):
        move = self.inner(problem, point, last)
        return move_to(problem, point, point.beams + self.share * (move.beams - point.beams))
