"""The layer and the solver for any links, power limits and metric.

The paper's problem has kernels of its own, which keep W on a sphere. Here a power limit is one more
constraint beside the floors, so the same code serves channel errors, stations and any sensing cost.
"""
