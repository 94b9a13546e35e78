"""Comparisons, the paper's experiments, the benchmark, and their plots."""

import functools

from unfold.submodules import submodule

__getattr__ = functools.partial(submodule, __name__)
