"""Routines are lowered by steps of our own. Whatever they compute must be what Python does."""

import itertools
from typing import NamedTuple

import numba
import numpy as np
import pytest

from unfold.kernels.simd import lowering
from unfold.kernels.simd.compiling import compile_kernel, routine
from unfold.kernels.simd.lanes import any_lane
from unfold.kernels.simd.matrix import zero
from unfold.kernels.simd.memory import new_scratch, real_matrix


class Pair(NamedTuple):
    """It holds an array, so it is passed by address."""

    values: np.ndarray
    number: int


class Nest(NamedTuple):
    first: Pair
    second: Pair


@routine
def shifted(pair, by):
    return Pair(pair.values, pair.number + by)


@routine
def weighed(nest):
    return 3 * nest.first.number + nest[1].number + nest[-1].values[1]


@routine
def optional(number, other):
    if other is None:
        return number
    return number * other[0]


@numba.njit(_nrt=False)
def compiled_as_usual(pair):
    return shifted(pair, 100).number


@routine
def by_type(value):
    return 1 if isinstance(value, float) else 2


def tuples_kernel(values, turns):
    """Older tuples must keep their values when the place where they were made is written again."""
    now = before = Pair(values, 1)
    total = 0
    for turn in range(turns):
        made = shifted(now, turn)
        nest = Nest(before, made)
        if turn % 3:
            before = nest.second
        now = shifted(made, weighed(nest) % 7)
        total += weighed(Nest(now, before))
    total += optional(2, None) + optional(2, values) + compiled_as_usual(now) + by_type(1.5) + by_type(turns)
    return total + before.number**2


def ranges_kernel(start, stop, step):
    total, last = 0, -99
    for last in range(start, stop, step):
        for inner in range(last):
            if inner == 2:
                continue
            if inner > 4:
                break
            total = 3 * total + inner
    for place, value in enumerate(range(start, stop)):
        total += place * value
    return total, last


@routine
def checked(number):
    if number < 0:
        raise ValueError("negative")
    return number


def raising_kernel(number):
    return checked(number) + 1


@routine
def only_first(mask, nested):
    return any_lane(mask & ~nested[1][0])


def masks_kernel(scratch, first, second):
    origin = zero(real_matrix(scratch, 1, 1))
    return only_first(origin < first, (origin, (origin < second, 1)))


@pytest.fixture(params=[0, 10**6], ids=["hidden_loops", "plain_loops"])
def loops(request, monkeypatch):
    monkeypatch.setattr(lowering, "_LONG_LOOP", request.param)


def test_tuples_keep_their_values(loops, monkeypatch):
    values = np.array([5, 11])
    run = compile_kernel(tuples_kernel, None, (values, 0)).entry_point
    for function in (shifted, weighed, optional, compiled_as_usual, by_type):
        monkeypatch.setitem(globals(), function.__name__, function.py_func)
    assert [run(values, turns) for turns in range(9)] == [tuples_kernel(values, turns) for turns in range(9)]


def test_ranges_run_as_in_python(loops):
    run = compile_kernel(ranges_kernel, None, (0, 0, 0)).entry_point
    for limits in [(0, 7, 1), (7, -1, -1), (3, 3, 1), (5, 2, 1), (2, 5, -1), (-3, 8, 4), (8, -3, -3)]:
        assert run(*limits) == ranges_kernel(*limits)


@pytest.mark.parametrize("width", [1, 4, 8])
def test_masks_reach_a_routine_but_never_in_a_register(width):
    """That aborts LLVM only with AVX-512, so other processors must look at the signature."""
    scratch = new_scratch(64, width)
    run = compile_kernel(masks_kernel, None, (scratch, 0.0, 0.0)).entry_point
    signs = itertools.product([1.0, -1.0], repeat=2)
    assert [run(scratch, *pair) for pair in signs] == [False, True, False, False]
    for compiled in only_first.overloads.values():
        function = compiled.library.module.get_function(compiled.fndesc.mangled_name)
        assert all(argument.type.is_pointer for argument in function.arguments)


def test_an_exception_passes_through_the_callers():
    run = compile_kernel(raising_kernel, None, (0,)).entry_point
    assert run(1) == 2
    with pytest.raises(ValueError, match="negative"):
        run(-1)


def test_routines_of_different_processes_never_share_a_name(monkeypatch):
    """The loader would take one for the other. Numba numbers its functions from 1 in each process."""
    names = set()
    for kind in (numba.int64, numba.float64):
        monkeypatch.setattr("numba.core.bytecode.FunctionIdentity._unique_ids", itertools.count(10**6))
        fresh = routine(checked.py_func)
        fresh.compile((kind,))
        names.add(fresh.overloads[kind,].fndesc.mangled_name)
    assert len(names) == 2
