"""The layer for any links, power limits and metric, as in `unfold.kernels.general`.

The paper's problem keeps W on a sphere. Here a power limit is one more constraint beside the floors, so the
same code serves channel errors, stations and any sensing cost.
"""
