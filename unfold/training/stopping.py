"""How a run ends on a signal. Every file is written whole, so any process may be ended at any moment."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.exceptions import SIGTERMException

from unfold.files.console import shell_word


@contextmanager
def stoppable(folder: Path, may_requeue: bool) -> Iterator[None]:
    """Ends with status 143 after SIGTERM and 130 after Ctrl-C, and leaves no worker behind."""
    handlers: dict[int, Any] = {signal.SIGTERM: _stop, signal.SIGINT: signal.getsignal(signal.SIGINT)}
    if "SLURM_JOB_ID" in os.environ and hasattr(signal, "SIGUSR1"):
        handlers[signal.SIGUSR1] = _requeue if may_requeue else signal.SIG_IGN
    if threading.current_thread() is not threading.main_thread():
        handlers = {}
    earlier = {number: signal.signal(number, new) for number, new in handlers.items() if new is not None}
    others = set(multiprocessing.active_children())
    try:
        yield
    except (SystemExit, KeyboardInterrupt) as stop:  # Lightning turns Ctrl-C into status 1.
        print(f"\nStopped. Continue with: resume=true {shell_word(f'output_dir={folder}')}", file=sys.stderr)
        raise SystemExit(143 if isinstance(stop, SIGTERMException) else 130) from None
    finally:
        workers = set(multiprocessing.active_children()) - others
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _stop(*_: Any) -> None:
    raise SIGTERMException


def _requeue(*_: Any) -> None:
    """Slurm's `--signal=USR1@SECONDS` announces the time limit. It then ends the job and starts it again."""
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    job = f"{array}_{task}" if array else os.environ["SLURM_JOB_ID"]
    try:
        subprocess.run(["scontrol", "requeue", job], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"unfold: warning: job {job} could not be requeued ({error})", file=sys.stderr)


class Stopping(Callback):
    """Sets up each of several processes. Lightning's own handler of SIGTERM would wait for the others."""

    def __init__(self) -> None:
        self.starter = os.getpid()

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        if os.getpid() != self.starter:
            threading.Thread(target=_end_with_parent, daemon=True).start()

    def on_sanity_check_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.on_train_start(trainer, module)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if os.getpid() != self.starter:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if hasattr(signal, "SIGUSR1"):  # The parent answers it.
                signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        elif trainer.world_size > 1:
            signal.signal(signal.SIGTERM, _stop)


def _end_with_parent() -> None:
    """PyTorch asks for a SIGINT when the parent dies, but only on Linux, and a batch job ignores SIGINT."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
