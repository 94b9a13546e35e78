"""Check a run's settings before any long work, and build the network and the loss that they name."""

import copy
import functools
import inspect
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import torch

from unfold.errors import InputError, one_of, positive_number, whole_number
from unfold.files.naming import find_named
from unfold.files.resources import NAMED_WEIGHTS
from unfold.model.architecture import BUILT_IN_LAYER, FIRST_FORMAT
from unfold.model.options import POWER_LIMITS
from unfold.model.sensing_cost import metric_name
from unfold.nn.network import Network
from unfold.scene import limits
from unfold.scene.units import RATIOS, quantity
from unfold.training import losses
from unfold.training.metric import build_metric
from unfold.training.overrides import PATHS
from unfold.training.validation import MEASURES

PLACES = ("output_dir", "resume", "overwrite")
"""Settings that say where a run goes, and not what it does."""

ADDED: dict[str, Any] = {
    "data.validation_file": None,
    "data.split_block": 1,
    "data.power_limit": "total",
    "data.sensing_streams": None,
    "data.estimation_nmse": None,
    "select_by": "score",
    "metric._target_": None,
    "optimizer.general_rate": 0.04,
    "optimizer.neighbour_layers": 0,
    "optimizer.long_step_penalty": 0,
}
"""Settings that an earlier release did not have, at the values that do what it did."""

_INHERITED = ("gated_layers", "general_layers", "high_snr_db")
"""Options of the layer that follow the initial weights, unless they are set."""
_MOST = 10**9
_WORST_NMSE = 10
_GAP_ON_ESTIMATES = {"guidance": 0.0, "scale": 0.1}
"""From estimates the teacher's rates are out of reach, so a pull toward them would give up sensing for rate.
And the gaps stay large, so the loss is to be linear in those too."""
_WHOLE_NUMBERS = {
    "seed": (0, 2**63 - 1),
    "data.scenes": (1, 10**7),
    "data.validation_scenes": (1, 10**6),
    "data.validation_seed": (0, 2**63 - 1),
    "data.split_block": (1, _MOST),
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
_POSITIVE = (
    "optimizer.constants_rate",
    "optimizer.rate",
    "optimizer.general_rate",
    "teacher.tolerance",
    "trainer.gradient_clip_val",
)
_SHARES = ("data.validation_share", "optimizer.warmup_share")
_TYPES: dict[str, Any] = {
    "resume": bool,
    "overwrite": bool,
    "output_dir": str,
    "select_by": str | None,
    "data.estimation_nmse": float | int | str | None,
    "initial_weights": str | None,
    "data.file": str | None,
    "data.validation_file": str | None,
    "data.power_limit": str,
    "data.sensing_streams": int | None,
    "data.cache": str,
    "metric._target_": str | None,
    "loss._target_": str,
    "loss.needs_teacher": bool,
    "model.layer._target_": str,
    "optimizer.betas": list,
    "optimizer.neighbour_layers": float | int,
    "optimizer.long_step_penalty": float | int,
    "trainer.accelerator": str,
    "trainer.devices": int | str | list,
    "trainer.strategy": str,
    "trainer.enable_progress_bar": bool,
}
_OPEN = ("data.kinds.", "loss.", "metric.", "model.layer.", "trainer.")
"""Below these, what takes the settings checks their names."""


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted name."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        flat |= (
            flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {f"{prefix}{name}": value}
        )
    return flat


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, with `changes` by dotted name."""
    result = copy.deepcopy(dict(settings))
    for name, value in changes.items():
        *groups, key = name.split(".")
        group = result
        for part in groups:
            if not isinstance(group := group.setdefault(part, {}), dict):
                raise InputError(f"{part}: found {group!r}, expected a group of settings")
        group[key] = value
    return result


def completed(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the settings that an older run or an older copy of the configs lacks."""
    flat = flattened(settings)
    return changed(settings, {name: value for name, value in ADDED.items() if name not in flat})


@contextmanager
def naming(setting: str) -> Iterator[None]:
    """An InputError in this block is the fault of `setting`, and says so."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{setting}: {error}") from None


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
    for name in PATHS:
        if flat[name] == "" or "\0" in (flat[name] or ""):
            raise InputError(f"{name}: found {flat[name]!r}, expected a path")
    one_of("data.power_limit", flat["data.power_limit"], POWER_LIMITS)
    for name in ("optimizer.long_step_penalty", "optimizer.neighbour_layers"):
        if flat[name]:
            positive_number(name, flat[name])
    one_of("select_by", selected_measure(settings), MEASURES)
    estimation_nmse(settings["data"])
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


def has_own_loss(settings: Mapping[str, Any]) -> bool:
    return not settings["loss"]["_target_"].startswith(losses.__name__ + ".")


def selected_measure(settings: Mapping[str, Any]) -> str:
    """What picks the weights to keep. By default a user's own loss does, since it says what is wanted."""
    if settings["select_by"] is not None:
        return settings["select_by"]
    return "loss" if has_own_loss(settings) else "mean_gap" if estimation_nmse(settings["data"]) else "score"


def estimation_nmse(data: Mapping[str, Any]) -> float | None:
    """As a ratio, from a number or from text such as -10dB. None stands for exact channels."""
    ratio = given = data["estimation_nmse"]
    if isinstance(given, str):
        with suppress(ValueError, ArithmeticError):
            ratio = quantity(given, RATIOS)[0]
    if ratio is not None and (isinstance(ratio, str | bool) or not 0 <= ratio <= _WORST_NMSE):
        raise InputError(
            f"data.estimation_nmse: found {given!r}, expected a ratio from 0 to {_WORST_NMSE}, "
            "or text such as -10dB"
        )
    return ratio or None


def check_data_has_effect(data: Mapping[str, Any], chosen: Collection[str]) -> None:
    """Name each setting of `data` that the user has `chosen`, but that this source of scenes does not use."""
    drawn = ["scenes", "kinds", "validation_scenes"]
    split, of_files = ["validation_share", "split_block"], ["power_limit", "sensing_streams"]
    if data["file"] is not None:
        idle = drawn + split * (data["validation_file"] is not None)
        reason = "with data.file" + " and data.validation_file" * (data["validation_file"] is not None)
        advice = "A file is trained on whole, under data.power_limit and with data.sensing_streams"
    elif data["validation_file"] is not None:
        idle, reason = [*split, "validation_scenes"], "with data.validation_file"
        advice = "All of its scenes are for validation"
    else:
        idle, reason = split + of_files, "without data.file"
        advice = "Drawn scenes follow data.kinds, data.scenes and data.validation_scenes"
    names = [f"data.{key}" for key in idle if any(f"{name}.".startswith(f"data.{key}.") for name in chosen)]
    message = f"{', '.join(names)}: no effect {reason}. {advice}"
    if any(name in ADDED and data[name.removeprefix("data.")] != ADDED[name] for name in names):
        raise InputError(message)
    if names:  # Only a warning, since experiment=quick sets some of them, and is of use with a file too.
        warnings.warn(message, stacklevel=1)


def build_network(settings: Mapping[str, Any]) -> Network:
    options = dict(settings["model"]["layer"])
    layer, source = options.pop("_target_"), settings["initial_weights"]
    torch.manual_seed(settings["seed"])
    find_named("model.layer._target_", layer)
    with naming("initial_weights"):
        initial = None if source is None else Network.load(NAMED_WEIGHTS.get(source, source), layer)
    if initial is not None and initial.layer_name == BUILT_IN_LAYER:
        options = {name: initial.options[name] for name in _INHERITED} | options
    with naming("model.layer"):
        network = Network(settings["model"]["layers"], layer, **options)
    if initial is not None:
        _take_over(network, initial, source)
    if (metric := build_metric(settings)) is not None:
        network.metric = metric_name(metric)
    return network


def _take_over(network: Network, initial: Network, source: str) -> None:
    """The parts that only `network` has, as after weights format 1, begin untrained."""
    free = FIRST_FORMAT if network.layer_name == BUILT_IN_LAYER else {}
    own, given = network.state_dict(), initial.state_dict()
    shared = {name: tensor for name, tensor in given.items() if name in own}
    if (
        len(initial.layers) != len(network.layers)
        or initial.options | free != network.options | free
        or any(tensor.shape != own[name].shape for name, tensor in shared.items())
    ):
        raise InputError(
            f"initial_weights: {source} has {len(initial.layers)} layers with {initial.options}, "
            f"but model has {len(network.layers)} with {network.options}"
        )
    network.load_state_dict(own | shared if free else given)


def build_loss(settings: Mapping[str, Any]) -> Callable[..., torch.Tensor]:
    """A function gets the options with each call, and a class once."""
    options = {name: value for name, value in settings["loss"].items() if name != "needs_teacher"}
    name = options.pop("_target_")
    target = find_named("loss._target_", name)
    if target is losses.gap and estimation_nmse(settings["data"]):
        options = _GAP_ON_ESTIMATES | options
    try:
        parameters = inspect.signature(target).parameters
        _check_loss_options(name, parameters, options)
        loss = target(**options) if isinstance(target, type) else functools.partial(target, **options)
        inspect.signature(loss).bind(None, None)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"loss._target_: {name}(trajectory, batch) with {options} fails: {error}") from None
    return loss


def _check_loss_options(
    name: str, parameters: Mapping[str, inspect.Parameter], options: Mapping[str, Any]
) -> None:
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for option, value in options.items():
        if option not in parameters:
            if not takes_any:
                raise InputError(f"loss.{option}: no such option of {name}({', '.join(parameters)})")
        elif isinstance(parameters[option].default, float) and not (
            isinstance(value, int | float) and math.isfinite(value)
        ):
            raise InputError(f"loss.{option}: found {value!r}, expected a finite number")
