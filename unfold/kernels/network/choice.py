"""Whom the start serves: a beam search for the set of users with the largest V, as in `unfold.nn.choice`."""

import math
from typing import NamedTuple

from unfold.kernels.network.controller import Perceptron
from unfold.kernels.physics.problem import Problem
from unfold.kernels.simd.algebra import copy_where, invert
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import bounded, growth, larger, log
from unfold.kernels.simd.lanes import Mask, Real, add_product, any_lane, where
from unfold.kernels.simd.matrix import Matrix, part, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import CHOICE_SETS, CONTROL_BOUND, LEAST_INDEPENDENCE, RIDGE, SAME_VALUE, TINY

_POWER, _BONUS = range(2)


class Search(NamedTuple):
    """Two generations of sets, whose places alternate."""

    inverses: Matrix  # each set's N, one below the other
    served: Matrix  # [sets, users]: 1 or 0
    values: Matrix  # [1, sets]: V, less that of the first set
    offers: Matrix  # [CHOICE_SETS, users]: the value without each user, or 0 where that is no rise
    best: Matrix  # [1, users]
    pivots: Matrix  # [2, users]: the dropped user's column and row of N


@routine
def new_search(scratch: Scratch, users: int) -> Search:
    return Search(
        complex_matrix(scratch, 2 * CHOICE_SETS * users, users),
        real_matrix(scratch, 2 * CHOICE_SETS, users),
        real_matrix(scratch, 1, 2 * CHOICE_SETS),
        real_matrix(scratch, CHOICE_SETS, users),
        real_matrix(scratch, 1, users),
        complex_matrix(scratch, 2, users),
    )


@routine
def _block(stack: Matrix, index: int) -> Matrix:
    rows = stack.rows // (2 * CHOICE_SETS)
    return part(stack, index * rows, (index + 1) * rows, 0, stack.columns)


@routine
def _first_set(search: Search, said: Matrix, priorities: Matrix, problem: Problem) -> None:
    inverse, users = _block(search.inverses, 0), problem.users
    search.values[0] = 0.0
    for k in range(users):
        search.best[k] = search.served[k] = 1.0
        power = priorities[k] * growth(bounded(said[k, _POWER], CONTROL_BOUND)) * (1.0 / users)
        for j in range(users):
            inverse[k, j] = power * problem.channel_products[k, j]
        inverse[k, k] = inverse[k, k] * (1.0 + RIDGE) + 1.0
    invert(inverse)


@routine
def _fill_offers(
    offers: Matrix, search: Search, index: int, said: Matrix, priorities: Matrix, free: Mask
) -> None:
    inverse, served = _block(search.inverses, index), _block(search.served, index)
    for j in range(inverse.rows):
        own = abs(inverse[j, j].real)
        offers[j] = priorities[j] * log(own + TINY) - said[j, _BONUS]
        for k in range(j):
            overlap = (inverse[j, k] * inverse[k, j]).real / (own * abs(inverse[k, k].real) + TINY)
            freed = -log(larger(1.0 - overlap, zero(offers) + LEAST_INDEPENDENCE))
            offers[j] = add_product(offers[j], priorities[k] * served[k], freed)
            offers[k] = add_product(offers[k], priorities[j] * served[j], freed)
    for j in range(inverse.rows):
        offers[j] = where(free & (served[j] > 0.5) & (offers[j] > 0.0), search.values[index] + offers[j], 0.0)


@routine
def _best_offer(offers: Matrix, below: Real) -> tuple[Real, Real, Real]:
    """Its value, which is 0 if there is none, its set, and its user."""
    value = parent = user = zero(offers)
    for index in range(offers.rows):
        for j in range(offers.columns):
            taken = (offers[index, j] > value) & (offers[index, j] < below - SAME_VALUE)
            value = where(taken, offers[index, j], value)
            parent, user = where(taken, index, parent), where(taken, j, user)
    return value, parent, user


@routine
def _drop(search: Search, child: int, first: int, sets: int, offer: tuple[Real, Real, Real]) -> None:
    """The set `child` becomes the offer's: N ← N − N·e·eᵀ·N/N_ee."""
    (value, parent, user), pivots = offer, search.pivots
    inverse, served = _block(search.inverses, child), _block(search.served, child)
    for index in range(sets):
        copy_where(inverse, parent > index - 0.5, _block(search.inverses, first + index))
        copy_where(served, parent > index - 0.5, _block(search.served, first + index))
    search.values[child], pivot = value, zero(served)
    for j in range(inverse.rows):
        pivot = where(user > j - 0.5, abs(inverse[j, j].real) + TINY, pivot)
        served[j] = where((value > 0.0) & (abs(user - j) > 0.5), served[j], 0.0)
        for k in range(inverse.rows):
            pivots[0, k] = where(user > j - 0.5, inverse[k, j], pivots[0, k])
            pivots[1, k] = where(user > j - 0.5, inverse[j, k], pivots[1, k])
    for k in range(inverse.rows):
        factor = pivots[0, k] * (-1.0 / pivot)
        for j in range(inverse.rows):
            inverse[k, j] = add_product(inverse[k, j], factor, pivots[1, j])


@routine
def _number_dropped(left_out: Matrix, served: Matrix, products: Matrix) -> None:
    """1, 2, … for those who are not served, the strongest first, and 0 for the rest."""
    for k in range(left_out.columns):
        place, gain = zero(left_out) + 1.0, products[k, k].real
        for j in range(left_out.columns):
            ahead = ~(products[j, j].real < gain) if j < k else products[j, j].real > gain
            place += where(ahead, 1.0 - served[j], 0.0)
        left_out[k] = where(served[k] > 0.5, 0.0, place)


@routine
def leave_out(
    left_out: Matrix, search: Search, chooser: Perceptron, priorities: Matrix, problem: Problem, free: Mask
) -> bool:
    """Fill `left_out` with those whom the search drops in the `free` lanes, and say whether there are any."""
    users, said = problem.users, chooser.output
    _first_set(search, said, priorities, problem)
    best_value, sets = zero(left_out), min(users, 1)
    for step in range(users):
        first, children = step % 2 * CHOICE_SETS, (step + 1) % 2 * CHOICE_SETS
        for index in range(sets):
            _fill_offers(
                part(search.offers, index, index + 1, 0, users), search, first + index, said, priorities, free
            )
        below, found = zero(left_out) + math.inf, 0
        while found < CHOICE_SETS:
            offer = _best_offer(part(search.offers, 0, sets, 0, users), below)
            below = offer[0]
            if not any_lane(below > 0.0):
                break
            _drop(search, children + found, first, sets, offer)
            copy_where(search.best, below > best_value, _block(search.served, children + found))
            best_value, found = larger(below, best_value), found + 1
        if not (sets := found):
            break
    if not any_lane(best_value > 0.0):
        return False
    _number_dropped(left_out, search.best, problem.channel_products)
    return True
