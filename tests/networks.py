"""Networks whose weights are far from trained ones, and from zero."""

from dataclasses import replace

import numpy as np
import torch

from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.files.weights import read_weights, write_weights
from unfold.model.architecture import LayerOptions
from unfold.nn import Network


def shaken(path, layers=5, spread=0.1, **options):
    """A seeded network, which is also saved at `path`."""
    torch.manual_seed(0)
    module = Network(layers, **options)
    for parameter in module.parameters():
        parameter.data += spread * torch.randn_like(parameter)
    module.save(path)
    return module


def shipped_with(path, spread=0.0, **options):
    """Save the shipped weights with other options and with noise of this spread, and return `path`."""
    weights, generator = read_weights(SHIPPED_WEIGHTS), np.random.default_rng(0)
    options, tensors = weights.options | options, {}
    for name, shape in LayerOptions.checked(options).shapes(weights.layers).items():
        tensor = weights.tensors.get(name, np.zeros(shape))
        tensors[name] = (tensor if tensor.shape == shape else 0) + spread * generator.standard_normal(shape)
    write_weights(path, replace(weights, options=options, tensors=tensors))
    return path
