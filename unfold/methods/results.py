"""Take solutions apart, put them together, and keep the better of two.

`replaced` and `best_of` write into their first solution: copying a batch to mend one scene would add a
twentieth to its time.
"""

from typing import Any

import numpy as np

from unfold.scene.solution import Solution, Status


def select(solution: Solution, index: Any) -> Solution:
    return Solution(**{name: values[index] for name, values in vars(solution).items()})


def replaced(solution: Solution, index: np.ndarray, other: Solution, wanted: Any = slice(None)) -> Solution:
    """`solution` with the `wanted` scenes of `other` at their `index`. The iterations of both count."""
    spent = solution.iterations[index] + other.iterations
    for name, values in vars(other).items():
        getattr(solution, name)[index[wanted]] = values[wanted]
    solution.iterations[index] = spent
    return solution


def best_of(
    first: Solution, other: Solution, index: np.ndarray | None = None, rounding: np.ndarray | float = 0.0
) -> Solution:
    """Each scene's better result: the one that meets the constraints, and then the higher objective.

    other: for the scenes at `index`, or for all. It also wins if it is lower by less than `rounding`.
    """
    index = np.arange(len(first.status)) if index is None else index
    ours = first.objective[index]
    singular = np.isneginf(ours) & np.isneginf(other.objective)
    better = np.where(singular, other.sum_rate > first.sum_rate[index], other.objective + rounding > ours)
    better |= first.status[index] == Status.INFEASIBLE
    return replaced(first, index, other, better & (other.status != Status.INFEASIBLE))


def joined(chosen: np.ndarray, of_chosen: Solution, of_others: Solution) -> Solution:
    """The solution of a batch that was solved in two parts. chosen: a mask, [scenes]."""
    order, rest = np.argsort(np.argsort(chosen, kind="stable")), vars(of_others)
    return Solution(
        **{name: np.concatenate([rest[name], own])[order] for name, own in vars(of_chosen).items()}
    )
