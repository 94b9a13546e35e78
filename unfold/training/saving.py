"""The run's weights file and checkpoint, each written whole after every validation."""

import copy
import pickle
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins import TorchCheckpointIO
from tqdm import tqdm

from unfold.errors import InputError
from unfold.files.output import whole_file
from unfold.files.weights import read_weights
from unfold.model.architecture import BUILT_IN_LAYER
from unfold.training.data import SceneData
from unfold.training.folder import CHECKPOINT, WEIGHTS
from unfold.training.module import CHECKPOINT_VERSION, Training
from unfold.training.settings import PLACES, changed
from unfold.version import __version__

_UNREADABLE = (OSError, EOFError, RuntimeError, LookupError, TypeError, ValueError, pickle.UnpicklingError)


class WholeCheckpoints(TorchCheckpointIO):
    """Lightning's own writer goes through the temporary folder, and a move between disks is not atomic."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with whole_file(path) as file:
            torch.save(checkpoint, file)

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        """Lightning's own reader would take some paths for addresses."""
        return torch.load(path, map_location="cpu", weights_only=True)


def steps_done(folder: Path, settings: dict[str, Any], data: SceneData) -> int | None:
    """The steps behind the folder's checkpoint, if it can be resumed. None if the run ended before one."""
    path, trainer = folder / CHECKPOINT, settings["trainer"]
    if not path.exists():
        trained = (
            read_weights(folder / WEIGHTS).training["best"]["step"] if (folder / WEIGHTS).exists() else 0
        )
        if trained > min(trainer["validate_every"], trainer["max_steps"]):
            raise InputError(
                f"resume: {path} is missing, and starting again would replace the trained weights"
            )
        return None
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version, step = checkpoint["unfold"]["format_version"], checkpoint["global_step"]
    except _UNREADABLE:
        raise InputError(f"{path}: is damaged, or not a checkpoint of unfold") from None
    if version != CHECKPOINT_VERSION:
        raise InputError(f"{path}: has format version {version}, this unfold reads {CHECKPOINT_VERSION}")
    if step > trainer["max_steps"]:
        raise InputError(
            f"trainer.max_steps: found {trainer['max_steps']}, but {folder} has made {step} already"
        )
    for name in ("file", "validation_file"):
        if checkpoint.get(SceneData.__name__, {}).get(f"{name}_digest") != data.digests.get(f"{name}_digest"):
            raise InputError(
                f"data.{name}: {settings['data'][name]} has changed since the run in {folder} began"
            )
    return step


def with_stored_layer(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """For the network that the folder's checkpoint fits. Initial weights or defaults may have shaped it."""
    options = torch.load(folder / CHECKPOINT, map_location="cpu", weights_only=True).get("layer_options", {})
    changes = {f"model.layer.{name}": value for name, value in options.items()}
    return changed(settings, changes | {"initial_weights": None})


class Saving(Callback):
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, Training)
        if trainer.is_global_zero:
            network, best = copy.deepcopy(module.network), dict(module.best)
            network.load_state_dict(best.pop("state"))
            settings = {name: value for name, value in module.settings.items() if name not in PLACES}
            record = {"unfold": __version__, "settings": settings, "best": best}
            network.save(self.folder / WEIGHTS, record | {"skipped_steps": module.skipped_steps})

    def on_save_checkpoint(
        self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        assert isinstance(module, Training)
        if module.network.layer_name == BUILT_IN_LAYER:
            checkpoint["layer_options"] = module.network.options

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.global_step:
            self.on_train_epoch_end(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.save_checkpoint(self.folder / CHECKPOINT, weights_only=False)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.world_size > 1:
            weights = torch.nn.utils.parameters_to_vector(module.parameters()).detach().cpu()
            if not trainer.strategy.reduce_boolean_decision(
                weights.equal(trainer.strategy.broadcast(weights))
            ):
                raise RuntimeError("the processes ended with different weights")
            if trainer.is_global_zero:
                tqdm.write(f"All {trainer.world_size} processes ended with equal weights.")
