"""Check a run's settings before any long work, and build the network and the loss that they name."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import torch

from unfold.errors import InputError, positive_number, whole_number
from unfold.nn.naming import find_named
from unfold.nn.network import Network
from unfold.scene import limits

PLACES = ("output_dir", "resume", "overwrite")
"""Settings that say where a run goes, and not what it does."""

_MOST = 10**9
_WHOLE_NUMBERS = {
    "seed": (0, 2**63 - 1),
    "data.scenes": (1, 10**7),
    "data.validation_scenes": (1, 10**6),
    "data.validation_seed": (0, 2**63 - 1),
    "data.batch_size": (1, 10**5),
    "model.layers": (1, limits.LAYERS),
    "teacher.sca_iterations": (0, _MOST),
    "teacher.max_iterations": (0, _MOST),
    "teacher.search_rounds": (0, limits.USERS),
    "trainer.max_steps": (0, _MOST),
    "trainer.validate_every": (1, _MOST),
    "trainer.log_every_n_steps": (1, _MOST),
    "trainer.num_nodes": (1, _MOST),
    "trainer.threads": (1, limits.THREADS),
}
_POSITIVE = ("optimizer.constants_rate", "optimizer.rate", "teacher.tolerance", "trainer.gradient_clip_val")
_SHARES = ("data.validation_share", "optimizer.warmup_share")
_TYPES: dict[str, Any] = {
    "resume": bool,
    "overwrite": bool,
    "output_dir": str | int,
    "initial_weights": str | None,
    "data.file": str | None,
    "data.cache": str,
    "loss._target_": str,
    "loss.needs_teacher": bool,
    "model.layer._target_": str,
    "optimizer.betas": list,
    "trainer.strategy": str,
    "trainer.enable_progress_bar": bool,
}
_OPEN = ("data.kinds.", "loss.", "model.layer.", "trainer.")
"""Below these, what takes the settings checks their names."""


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted name."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        flat |= (
            flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {f"{prefix}{name}": value}
        )
    return flat


def check_settings(settings: Mapping[str, Any]) -> None:
    flat, known = flattened(settings), {*_WHOLE_NUMBERS, *_POSITIVE, *_SHARES, *_TYPES}
    if missing := sorted(known - flat.keys()):
        raise InputError(f"{missing[0]}: is missing from the settings")
    if unknown := [name for name in flat if name not in known and not name.startswith(_OPEN)]:
        raise InputError(f"{unknown[0]}: no such setting; see --help")
    for name, (least, most) in _WHOLE_NUMBERS.items():
        whole_number(name, flat[name], least, most)
    for name in _POSITIVE:
        positive_number(name, flat[name])
    for name, kind in _TYPES.items():
        if not isinstance(flat[name], kind):
            raise InputError(f"{name}: found {flat[name]!r}, expected {getattr(kind, '__name__', kind)}")
    if len(flat["optimizer.betas"]) != 2:
        raise InputError(f"optimizer.betas: found {flat['optimizer.betas']}, expected two numbers")
    for name, value in [
        *((name, flat[name]) for name in _SHARES),
        *(("optimizer.betas", beta) for beta in flat["optimizer.betas"]),
    ]:
        if positive_number(name, value) >= 1:
            raise InputError(f"{name}: found {value}, expected a number between 0 and 1")
    if flat["resume"] and flat["overwrite"]:
        raise InputError("resume and overwrite: found both true, expected at most one")


def build_network(settings: Mapping[str, Any]) -> Network:
    options = dict(settings["model"]["layer"])
    layer, source = options.pop("_target_"), settings["initial_weights"]
    torch.manual_seed(settings["seed"])
    network = Network(settings["model"]["layers"], layer, **options)
    if source is not None:
        initial = Network.load(None if source == "shipped" else source, layer)
        if (len(initial.layers), initial.options) != (len(network.layers), network.options):
            raise InputError(
                f"initial_weights: {source} has {len(initial.layers)} layers with {initial.options}, "
                f"but model has {len(network.layers)} with {network.options}"
            )
        network.load_state_dict(initial.state_dict())
    return network


def build_loss(settings: Mapping[str, Any]) -> Callable[..., torch.Tensor]:
    """A function gets the options with each call, and a class once."""
    options = {name: value for name, value in settings["loss"].items() if name != "needs_teacher"}
    name = options.pop("_target_")
    target = find_named("loss._target_", name)
    try:
        loss = target(**options) if isinstance(target, type) else functools.partial(target, **options)
        inspect.signature(loss).bind(None, None)
        for option, parameter in inspect.signature(target).parameters.items():
            if isinstance(parameter.default, float) and not math.isfinite(options.get(option, 0)):
                raise ValueError(f"{option} is not finite")
    except (TypeError, ValueError) as error:
        raise InputError(f"loss: {name}(trajectory, batch) with {options} fails: {error}") from None
    return loss
