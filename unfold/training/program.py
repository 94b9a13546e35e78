"""The Hydra program behind `python train.py` and `unfold train`."""

import os
import re
import sys
from collections.abc import Sequence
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


def main(arguments: Sequence[str]) -> None:
    """Run with these Hydra overrides and flags."""
    mistakes: list[InputError] = []

    def task(config: DictConfig) -> None:
        try:
            _run(config)
        except InputError as error:  # Kept from Hydra, which would report it as a crash.
            mistakes.append(error)

    # Hydra's parser refuses a flag between two overrides.
    arguments = sorted(arguments, key=lambda word: word[:1] == "~" or ("=" in word and word[0] != "-"))
    argv, environment = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    # Hydra reads only sys.argv, and without this variable it prints errors and exits by itself.
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [argv[0], *arguments], "1"
    try:
        hydra.main(str(CONFIGS), "train", version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_message(error)) from None
    finally:
        sys.argv = argv
        if environment is None:
            del os.environ["HYDRA_FULL_ERROR"]
    if mistakes:
        raise InputError("\n".join(dict.fromkeys(map(str, mistakes))))


def _message(error: Exception) -> str:
    """Hydra advises a plus for every unknown name, though most are typing mistakes."""
    text = str(error).split("\n\nConfig search path")[0].strip()
    if unknown := re.match(r"Could not override '(.+)'\.\nTo append to your config", text):
        return (
            f"{unknown[1]}: no such setting; see --help. Only an option of the layer, the loss, "
            "a kind of scene or Lightning's Trainer is added with a plus"
        )
    return text + (f" ({str(error.__cause__).splitlines()[0]})" if error.__cause__ else "")


def _run(config: DictConfig) -> None:
    # Imported here, so that --help and a mistyped override need not wait for torch.
    from unfold.training.folder import SETTINGS, newest_run, resumed_settings, unused_folder
    from unfold.training.run import train
    from unfold.training.settings import check_settings

    settings = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    check_settings(settings)
    job = HydraConfig.get()
    typed = {override.lstrip("+~").partition("=")[0] for override in job.overrides.task}
    folder, named = Path(str(settings["output_dir"])), "output_dir" in typed
    with ExitStack() as claims:
        if job.mode == RunMode.MULTIRUN:
            if settings["resume"] and not named:
                raise InputError("resume: a sweep needs its output_dir")
            folder = Path(job.sweep.dir, str(job.sweep.subdir))
            settings["resume"] &= (folder / SETTINGS).exists()  # The sweep may have stopped before this job.
        elif not named:
            folder = (
                newest_run(folder.parent)
                if settings["resume"]
                else claims.enter_context(unused_folder(folder))
            )
        settings["output_dir"] = str(folder)
        if settings["resume"]:
            settings = resumed_settings(folder, settings, typed)
            check_settings(settings)
        train(settings, folder, named)
