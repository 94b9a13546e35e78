"""Who starts a run's processes, and on which devices. Left alone, Lightning guesses from the environment."""

import os
from collections.abc import Mapping
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import ParallelStrategy
from lightning.pytorch.utilities import rank_zero_only

from unfold.errors import InputError

_STARTED_HERE = ("auto", "single_device", "ddp_spawn", "ddp_fork", "ddp_notebook")
_DDP = ("ddp", "ddp_spawn", "ddp_fork", "ddp_notebook")


class ThisMachine(LightningEnvironment):
    """All processes are this one's own, whatever a job's variables say about tasks and nodes."""

    @property
    def creates_processes_externally(self) -> bool:
        return False

    @property
    def main_address(self) -> str:
        return "127.0.0.1"

    def node_rank(self) -> int:
        return 0


def accelerator_for(name: str) -> str:
    """Lightning's own choice prefers Apple's MPS, which has no float64."""
    if name == "mps":
        raise InputError("trainer.accelerator: found mps, which has no float64; expected cpu, cuda or auto")
    return {"auto": "cuda" if torch.cuda.is_available() else "cpu", "gpu": "cuda"}.get(name, name)


def strategy_for(trainer: Mapping[str, Any]) -> str:
    name = trainer["strategy"]
    if name == "auto" and trainer["num_nodes"] > 1:
        name = "ddp"
    elif name == "auto" and trainer["devices"] != 1:
        name = "ddp_spawn"
    # A batch without floors leaves their controller unused, and a user's layer may do the like.
    return f"{name}_find_unused_parameters_true" if name in _DDP else name


def needs_launcher(trainer: Mapping[str, Any]) -> bool:
    """Whether torchrun or srun is to start the processes."""
    return not strategy_for(trainer).startswith(_STARTED_HERE)


def environment_for(trainer: Mapping[str, Any]) -> list[ClusterEnvironment]:
    """As Lightning's plugins. Without one, Lightning finds torchrun, LSF or MPI by itself."""
    if needs_launcher(trainer):
        in_slurm = SLURMEnvironment.detect() and not TorchElasticEnvironment.detect()
        return [SLURMEnvironment(auto_requeue=False)] if in_slurm else []
    if trainer["num_nodes"] > 1:
        raise InputError(f"trainer.num_nodes: found {trainer['num_nodes']}, which needs trainer=cluster")
    if TorchElasticEnvironment.detect() and int(os.environ.get("WORLD_SIZE", 1)) > 1:
        raise InputError("trainer: torchrun has started several processes, which needs trainer=cluster")
    # Lightning takes this from SLURM_PROCID, and only rank 0 logs.
    rank_zero_only.rank = 0  # type: ignore[attr-defined]
    return [ThisMachine()]


def require_launcher(trainer: Trainer) -> None:
    """That a launcher has started this process, and as many others as the settings say."""
    strategy = trainer.strategy
    environment = strategy.cluster_environment if isinstance(strategy, ParallelStrategy) else None
    if environment is None or not environment.creates_processes_externally:
        setting = "trainer.num_nodes" if trainer.num_nodes > 1 else "trainer.strategy"
        raise InputError(
            f"{setting}: this needs torchrun or srun; for several processes here use trainer=ddp"
        )
    try:
        environment.validate_settings(trainer.num_devices, trainer.num_nodes)
    except ValueError as error:
        raise InputError(f"trainer.devices and trainer.num_nodes: {error}") from None
