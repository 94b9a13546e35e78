"""Training on Lightning: scenes and labels, losses, the module, its callbacks, and the Hydra program."""

import functools

from unfold.submodules import submodule

__getattr__ = functools.partial(submodule, __name__)
