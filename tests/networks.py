"""Networks whose weights are far from trained ones, and from zero."""

import torch

from unfold.nn import Network


def shaken(path, layers=5, spread=0.1, **options):
    """A seeded network, which is also saved at `path`."""
    torch.manual_seed(0)
    module = Network(layers, **options)
    for parameter in module.parameters():
        parameter.data += spread * torch.randn_like(parameter)
    module.save(path)
    return module
