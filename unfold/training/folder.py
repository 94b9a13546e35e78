"""A run's folder: which one it is, whether it may be used, and the settings stored in it."""

import itertools
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import yaml

from unfold.errors import InputError
from unfold.files.output import make_folder, whole_file
from unfold.training.settings import PLACES, changed, completed, flattened, naming

WEIGHTS, CHECKPOINT, SETTINGS = "network.safetensors", "last.ckpt", "config.yaml"
_RUN_FILES = (WEIGHTS, CHECKPOINT, SETTINGS, "events.out.tfevents.*", "hpc_ckpt_*.ckpt")
_MAY_CHANGE = (*PLACES, "data.cache", "trainer.max_steps", "trainer.threads", "trainer.enable_progress_bar")


def _run_files(folder: Path) -> list[Path]:
    return [path for pattern in _RUN_FILES for path in folder.glob(pattern)]


@contextmanager
def unused_folder(folder: Path) -> Iterator[Path]:
    """Claim `folder`, with a number after it if two runs start within a second. It goes if it stays empty."""
    with naming("output_dir"):
        make_folder(folder.parent)
    for number in itertools.count(1):
        claimed = folder.with_name(f"{folder.name}_{number}") if number > 1 else folder
        with suppress(FileExistsError):
            claimed.mkdir()
            break
    try:
        yield claimed
    finally:
        with suppress(OSError):
            claimed.rmdir()


def newest_run(parent: Path) -> Path:
    found = [*parent.glob(f"*/{SETTINGS}"), *parent.glob(f"*/*/{SETTINGS}")]
    if not found:
        raise InputError(f"resume: found no run in {parent}/, expected output_dir=FOLDER of an earlier run")
    return max(found, key=lambda path: path.stat().st_mtime_ns).parent


def holds_a_run(folder: Path) -> bool:
    return bool(_run_files(folder))


def require_free(folder: Path) -> None:
    if holds_a_run(folder):
        raise InputError(
            f"output_dir: {folder} already holds a run. Continue it with resume=true, replace it with "
            "overwrite=true, or name another folder"
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep a second run out of it. The system lifts the lock however this one ends."""
    with naming("output_dir"):
        make_folder(folder)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"output_dir: another process is training into {folder}. "
            "Several tasks of srun that are to train one network need trainer=cluster"
        ) from None
    except (NotImplementedError, OSError):  # Some network file systems have no locks.
        pass
    try:
        yield
    finally:
        lock.release()


def open_folder(folder: Path, settings: dict[str, Any]) -> None:
    """Clear an old run out of the folder if that was asked for, and store the settings."""
    for path in _run_files(folder) if settings["overwrite"] else []:
        path.unlink()
    with whole_file(folder / SETTINGS) as file:
        file.write(yaml.safe_dump(settings, sort_keys=False, default_flow_style=None).encode())


def resumed_settings(
    folder: Path, settings: dict[str, Any], typed: Collection[str], chosen: Collection[str]
) -> dict[str, Any]:
    """The stored settings. What the user has set again must agree with them, or be free to change.

    `typed` are the settings and groups on the command line, and `chosen` all that differ from the defaults.
    """
    try:
        stored = completed(yaml.safe_load((folder / SETTINGS).read_bytes()))
    except (OSError, yaml.YAMLError, AttributeError, InputError) as error:
        raise InputError(f"resume: {folder} holds no run with a readable {SETTINGS} ({error})") from None
    before, now = flattened(stored), flattened(settings)
    changes = {name: settings[name] for name in PLACES}
    for name in sorted(before.keys() | now.keys()):
        is_set = name in chosen or any(f"{name}.".startswith(f"{key}.") for key in typed)
        if before.get(name) == now.get(name) or name in PLACES or not is_set:
            continue
        difference = f"{name}: found {now.get(name)!r}, but the run in {folder} has {before.get(name)!r}"
        if name not in _MAY_CHANGE:
            raise InputError(f"{difference}. resume=true and output_dir alone are enough")
        if name in typed:
            changes[name] = now[name]
        elif name in chosen:
            warnings.warn(
                f"{difference}, and keeps it. To change it, give it on the command line", stacklevel=1
            )
    return changed(stored, changes)
