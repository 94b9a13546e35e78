"""The Hydra program behind `python train.py` and `unfold train`."""

import functools
import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from unfold.errors import InputError
from unfold.files.resources import CONFIGS
from unfold.training.overrides import PATHS, for_hydra, setting_of, with_home

_DATED_FOLDER = "runs/${now:%Y-%m-%d_%H-%M-%S}"
"""`output_dir` where the user has named none."""


def main(arguments: Sequence[str]) -> None:
    """Run with these Hydra overrides and flags."""
    mistakes: list[InputError] = []

    def task(config: DictConfig) -> None:
        try:
            _run(config, _defaults())
        except InputError as error:  # Kept from Hydra, which would report it as a crash.
            mistakes.append(error)

    arguments = for_hydra(arguments)
    OmegaConf.register_new_resolver("with_home", with_home, replace=True)
    argv, environment = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    # Hydra reads only sys.argv, and without this variable it prints errors and exits by itself.
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [argv[0], *arguments], "1"
    try:
        _defaults()  # Hydra cannot compose them once it runs.
        hydra.main(str(CONFIGS), "train", version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_message(error)) from None
    finally:
        sys.argv = argv
        if environment is None:
            del os.environ["HYDRA_FULL_ERROR"]
    if mistakes:
        raise InputError("\n".join(dict.fromkeys(map(str, mistakes))))


@functools.cache
def _defaults() -> dict[str, Any]:
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return cast(dict[str, Any], OmegaConf.to_container(hydra.compose("train")))


def _kinds_for_a_metric() -> Any:
    """In place of the default mix, whose weights suit the CRLB and whose large arrays need its reduction."""
    return OmegaConf.to_container(OmegaConf.load(CONFIGS / "data" / "metric.yaml")["kinds"])  # type: ignore[index]


def _message(error: Exception) -> str:
    """Hydra advises a plus for every unknown name, though most are typing mistakes."""
    text = str(error).split("\nConfig search path")[0].strip()
    if unknown := re.match(r"Could not override '(.+)'\.\nTo append to your config", text):
        return (
            f"{unknown[1]}: no such setting; see --help. Only an option of the layer, the loss, the metric, "
            "a kind of scene or Lightning's Trainer is added with a plus"
        )
    return text + (f" ({str(error.__cause__).splitlines()[0]})" if error.__cause__ else "")


def _run(config: DictConfig, defaults: Mapping[str, Any]) -> None:
    # Imported here, so that --help and a mistyped override need not wait for torch.
    from unfold.training.folder import holds_a_run, newest_run, resumed_settings, unused_folder
    from unfold.training.run import train
    from unfold.training.settings import check_data_has_effect, check_settings, flattened

    settings, job = _settings(config), HydraConfig.get()
    check_settings(settings)
    if settings["metric"]["_target_"] and settings["data"]["kinds"] == defaults["data"]["kinds"]:
        settings["data"]["kinds"] = _kinds_for_a_metric()
    written, usual = flattened(cast(dict[str, Any], OmegaConf.to_container(config))), flattened(defaults)
    typed = set(map(setting_of, job.overrides.task))
    chosen = {name for name, value in written.items() if name not in usual or value != usual[name]}
    folder, named = Path(settings["output_dir"]), written["output_dir"] != _DATED_FOLDER
    with ExitStack() as claims:
        if job.mode == RunMode.MULTIRUN:
            if settings["resume"] and not named:
                raise InputError("resume: a sweep needs its output_dir")
            folder = Path(job.sweep.dir, str(job.sweep.subdir))
        elif not named:
            folder = (
                newest_run(folder.parent)
                if settings["resume"]
                else claims.enter_context(unused_folder(folder))
            )
        settings["output_dir"] = str(folder)
        if settings["resume"] and holds_a_run(folder):
            settings = resumed_settings(folder, settings, typed, chosen)
            check_settings(settings)
        else:
            check_data_has_effect(settings["data"], chosen | typed)
        train(settings, folder, named)


def _settings(config: DictConfig) -> dict[str, Any]:
    """Resolved and complete, with every path as text."""
    from unfold.training.settings import changed, completed, flattened

    written = flattened(cast(dict[str, Any], OmegaConf.to_container(config)))
    settings = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    paths = {
        name: value for name, value in flattened(settings).items() if name in PATHS and value is not None
    }
    for name, value in paths.items():
        if not isinstance(
            written.get(name, ""), str
        ):  # YAML has made 2026_12_21 a number, and its text is lost.
            raise InputError(f"{name}: found {value!r}, expected a path; in a YAML file, put it in quotes")
    return changed(completed(settings), {name: with_home(value) for name, value in paths.items()})
