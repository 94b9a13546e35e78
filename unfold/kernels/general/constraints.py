"""The floors, the ceiling and the stations as rows of slack c ≥ 0 and normal n, and their multipliers x.

A floor has c = ln(SINR_k/γ_k), the ceiling c = (C − cost)/‖Q·W‖, and a station c = ln(P_s/‖W_s‖²). The
objective's gradient is a sum of the same normals, so the Lagrangian's is r = Σ (weights + x)·n.
"""

import math
from typing import NamedTuple

import numpy as np

from unfold.kernels.general.links import fill_normal, normal_row
from unfold.kernels.general.objective import Metrics, Point
from unfold.kernels.general.power import station_of
from unfold.kernels.general.problem import Problem, constraint_rows, new_beams, rows_of
from unfold.kernels.general.structure import Structure, apply_structure, make_identity, prepare_structure
from unfold.kernels.physics.links import INTERFERENCE, PRICE, SINR
from unfold.kernels.physics.multipliers import ActiveSet, activate_all, new_active_set, solve_active_set
from unfold.kernels.simd.algebra import add_scaled, column_of, copy, fill, inner
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.elementary import larger, log, smaller
from unfold.kernels.simd.lanes import (
    Mask,
    Real,
    add_dot,
    add_product,
    any_lane,
    conjugate,
    dot,
    squared,
    where,
)
from unfold.kernels.simd.matrix import Matrix, part, zero
from unfold.kernels.simd.memory import Scratch, complex_matrix, real_matrix
from unfold.model.constants import FITTING_RIDGE, FITTING_ROUNDS, LEAST_DIAGONAL, MET, SLACK_RANGE, UNBOUNDED


class Rows(NamedTuple):
    """Vectors are [1, rows]."""

    present: Matrix  # 1 for a row that is a constraint, and else 0
    slack: Matrix  # c, or 0 where the row is no constraint
    weights: Matrix  # of the normals in the objective's gradient
    multipliers: Matrix  # x
    shares: Matrix  # of the normals in a sum
    normals: Matrix  # those of the floors and the ceiling, one below the other
    couplings: Matrix  # A_ij = 2·Re⟨n_i, P·n_j⟩
    overlaps: Matrix  # [stations, users]: each station's share of w_kᴴ·P·h_k
    residual: Matrix  # r, like W
    spare: Matrix  # like W
    active_set: ActiveSet


@routine
def new_rows(scratch: Scratch, problem: Problem) -> Rows:
    rows = constraint_rows(problem)
    return Rows(
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        real_matrix(scratch, 1, rows),
        complex_matrix(scratch, (problem.users + 1) * problem.columns.rows, problem.streams),
        real_matrix(scratch, rows, rows),
        complex_matrix(scratch, len(problem.shares), problem.users),
        new_beams(scratch, problem),
        new_beams(scratch, problem),
        new_active_set(scratch, rows),
    )


@routine
def is_equality(problem: Problem, row: int) -> bool:
    return problem.full_power and row > problem.users


@routine
def meets_constraints(links: Matrix, metrics: Metrics, problem: Problem) -> Mask:
    ceiling = problem.bounds[problem.users]
    met = ~(ceiling < math.inf) | (metrics.usable & ~(metrics.cost > ceiling + MET * abs(ceiling)))
    for k in range(problem.users):
        met &= ~(problem.bounds[k] > 0.0) | (links[SINR, k] > problem.bounds[k] * (1.0 - MET))
    return met


@routine
def fill_slack(slack: Matrix, point: Point, problem: Problem) -> None:
    """Of the floors and the stations."""
    widest = zero(slack) + SLACK_RANGE
    for k in range(problem.users):
        ratio = smaller(larger(point.links[SINR, k] / problem.bounds[k], 1.0 / widest), widest)
        slack[k] = where(problem.bounds[k] > 0.0, log(ratio), 0.0)
    for station in range(len(problem.shares)):
        slack[problem.users + 1 + station] = log(problem.shares[station] / point.powers[station])


@routine
def _normal(normals: Matrix, problem: Problem, row: int) -> Matrix:
    return rows_of(normals, row * problem.columns.rows, (row + 1) * problem.columns.rows)


@routine
def linearise(rows: Rows, point: Point, metrics: Metrics, problem: Problem) -> None:
    """The slack, the normals and their weights, in the units that `metrics` holds."""
    users = problem.users
    fill(rows.present, 1.0)
    fill(rows.weights, 0.0)
    fill_slack(rows.slack, point, problem)
    for k in range(users):
        fill_normal(
            _normal(rows.normals, problem, k), point.beams, point.projections, point.links, problem, k
        )
        rows.present[k] = where(problem.bounds[k] > 0.0, 1.0, 0.0)
        rows.weights[k] = (
            problem.weights[k] * point.links[PRICE, k] * point.links[INTERFERENCE, k] / metrics.unit
        )
    normal, capped = (
        _normal(rows.normals, problem, users),
        metrics.usable & (problem.bounds[users] < math.inf),
    )
    fill(normal, 0.0)
    add_scaled(normal, normal, 1.0 / metrics.slope, point.sensing)
    rows.present[users] = where(capped, 1.0, 0.0)
    slack = smaller((problem.bounds[users] - metrics.cost) / metrics.slope, zero(rows.slack) + 1e6)
    rows.slack[users] = where(capped, larger(slack, zero(rows.slack) - 1e6), 0.0)
    rows.weights[users] = where(metrics.usable, problem.weights[users] * metrics.slope / metrics.unit, 0.0)


@routine
def combine_normals(out: Matrix, rows: Rows, point: Point, problem: Problem, shares: Matrix) -> None:
    """out = Σ shares·n."""
    normals, beams, dense = rows.normals, point.beams, problem.users + 1
    for station in range(len(problem.shares)):
        factor = -shares[dense + station] / point.powers[station]
        for i in range(problem.edges[station], problem.edges[station + 1]):
            for j in range(out.columns):
                total = factor * beams[i, j]
                for row in range(dense):
                    total = add_product(total, shares[row], normals[row * out.rows + i, j])
                out[i, j] = total


@routine
def fill_residual(rows: Rows, point: Point, problem: Problem, multipliers: Matrix) -> None:
    add_scaled(rows.shares, rows.weights, zero(multipliers) + 1.0, multipliers)
    combine_normals(rows.residual, rows, point, problem, rows.shares)


@routine
def find_slopes(out: Matrix, rows: Rows, point: Point, problem: Problem, step: Matrix, first: int) -> None:
    """out = 2·Re⟨n, step⟩ from the row `first` on: how each c changes along `step`, to first order."""
    for row in range(first, problem.users + 1):
        out[row] = where(rows.present[row] > 0.5, 2.0 * inner(_normal(rows.normals, problem, row), step), 0.0)
    for station in range(len(problem.shares)):
        outward = inner(station_of(point.beams, problem, station), station_of(step, problem, station))
        out[problem.users + 1 + station] = -2.0 * outward / point.powers[station]


@routine
def _couple_stations(
    out: Matrix, overlaps: Matrix, structure: Structure, point: Point, problem: Problem
) -> None:
    """The lower half of the stations' block of A, without forming their normals."""
    beams, edges = point.beams, problem.edges
    fill(overlaps, 0.0)
    for s in range(out.rows):
        for a in range(edges[s], edges[s + 1]):
            for k in range(problem.users):
                overlaps[s, k] = add_product(overlaps[s, k], conjugate(beams[a, k]), structure.channels[a, k])
        for t in range(s + 1):
            total = zero(out)
            for a in range(edges[s], edges[s + 1]):
                for b in range(edges[t], edges[t + 1]):
                    covariance = zero(beams)
                    for j in range(beams.columns):
                        covariance = add_product(covariance, beams[a, j], conjugate(beams[b, j]))
                    total = add_dot(total, covariance, structure.inverse[a, b])
            for k in range(problem.users):
                total = add_product(total, structure.own[k], dot(overlaps[s, k], overlaps[t, k]))
            out[s, t] = out[t, s] = 2.0 * total / (point.powers[s] * point.powers[t])


@routine
def _push_exact_user(out: Matrix, structure: Structure, point: Point, problem: Problem, user: int) -> None:
    """out = P·n_k. Without a channel error n_k = h_k·y_k, so P·H is all that it takes."""
    channel, factor = column_of(problem.columns, user), -1.0 / point.links[INTERFERENCE, user]
    for j in range(out.columns):
        heard = normal_row(point.projections, factor, user, j)
        for i in range(out.rows):
            out[i, j] = structure.channels[i, user] * heard
        if j < problem.users:
            along = zero(out)
            for i in range(out.rows):
                along = add_product(along, conjugate(structure.channels[i, j]), channel[i, 0])
            along *= structure.own[j] * heard
            for i in range(out.rows):
                out[i, j] = add_product(out[i, j], along, structure.channels[i, j])


@routine
def fill_couplings(rows: Rows, structure: Structure, point: Point, problem: Problem) -> None:
    couplings, first = rows.couplings, problem.users + 1
    for row in range(first):
        present = rows.present[row] > 0.5
        if any_lane(present):
            if row < problem.users and problem.exact:
                _push_exact_user(rows.spare, structure, point, problem, row)
            else:
                apply_structure(rows.spare, structure, _normal(rows.normals, problem, row))
            find_slopes(rows_of(couplings, row, row + 1), rows, point, problem, rows.spare, row)
        for other in range(row, couplings.rows):
            couplings[other, row] = couplings[row, other] = where(present, couplings[row, other], 0.0)
    stations = part(couplings, first, couplings.rows, first, couplings.rows)
    _couple_stations(stations, rows.overlaps, structure, point, problem)


@routine
def fill_prices(structure: Structure, rows: Rows, point: Point, problem: Problem, damping: Real) -> None:
    """M's terms at the multipliers, each kept above a share of what it is at a usual optimum.

    There d_s is about the sum of the stations' multipliers, and a floor's price γ_k/‖h_k‖² times that. With
    a lower price, one step would fill a strong user's null beyond what a linear correction can mend.
    """
    total, first = zero(rows.slack), problem.users + 1
    for row in range(first, rows.slack.columns):
        total += abs(rows.multipliers[row])
    least = larger(0.3 * total, zero(rows.slack) + LEAST_DIAGONAL)
    for k in range(problem.users):
        channel = column_of(problem.columns, k)
        price = (rows.weights[k] + rows.multipliers[k]) / point.links[INTERFERENCE, k]
        structure.prices[k] = larger(price, least * problem.bounds[k] / (inner(channel, channel) + 1.0))
        structure.damping[k] = 1.0 / (1.0 + damping * point.links[SINR, k])
    for station in range(len(problem.shares)):
        power = larger(point.powers[station], zero(rows.slack) + 0.1 * problem.shares[station])
        structure.diagonal[station] = larger(rows.multipliers[first + station] / power, least)


@routine
def fit_multipliers(
    rows: Rows, structure: Structure, point: Point, problem: Problem, in_structure: bool
) -> Real:
    """Put the best multipliers at this point in place, after `linearise`. Returns what they minimise.

    That is the residual's square, ‖r‖² + Σ (x·c)². With `in_structure` it is Re⟨r, P·r⟩ + Σ x·c, for the P of
    the multipliers so far, which is the gain that one more step predicts.
    """
    active_set, count, one = rows.active_set, rows.slack.columns, zero(rows.slack) + 1.0
    if in_structure:
        fill_prices(structure, rows, point, problem, one)
        prepare_structure(structure, problem)
    else:
        make_identity(structure, problem)
    fill_couplings(rows, structure, point, problem)
    combine_normals(rows.residual, rows, point, problem, rows.weights)
    apply_structure(rows.spare, structure, rows.residual)
    find_slopes(active_set.offset, rows, point, problem, rows.spare, 0)
    for row in range(count):
        if in_structure:
            active_set.offset[row] += (
                0.0 * one if is_equality(problem, row) else larger(rows.slack[row], 0.0 * one)
            )
        elif not is_equality(problem, row):
            rows.couplings[row, row] += 2.0 * squared(rows.slack[row])
        free = (rows.couplings[row, row] > 0.0) & (one * (1.0 if is_equality(problem, row) else 0.0) > 0.5)
        active_set.lower[row] = where(free, UNBOUNDED, 0.0)
    activate_all(active_set, rows.couplings, FITTING_RIDGE * one)
    solve_active_set(active_set, rows.couplings, np.intp(FITTING_ROUNDS))
    copy(rows.multipliers, active_set.solution)
    fill_residual(rows, point, problem, rows.multipliers)
    apply_structure(rows.spare, structure, rows.residual)
    total = inner(rows.residual, rows.spare)
    for row in range(count):
        unused = rows.multipliers[row] * rows.slack[row]
        total += abs(unused) if in_structure else squared(unused)
    return total
