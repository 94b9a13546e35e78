"""Use a second core while compiling. Numba's compiler is Python and holds a lock, so it takes a process."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# It runs nothing of the caller's script, unlike multiprocessing. It ends when the caller closes its input,
# which the system does however the caller ends.
_PROGRAM = """
import os, pickle, sys, threading
sys.path[:], work = pickle.load(sys.stdin.buffer)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
function, arguments = pickle.loads(work)
function(*arguments)
os._exit(0)
"""


def run_beside(function: Callable[..., Any], *arguments: Any) -> subprocess.Popen[bytes] | None:
    """Start `function(*arguments)` in a silent Python process, if there is a core for it.

    It is for work that the caller can also do itself, since nobody hears whether it succeeds.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Inside MATLAB or a frozen program, the executable is that program.
    if cores < 2 or getattr(sys, "frozen", False) or not Path(sys.executable or "").name.startswith("python"):
        return None
    work = pickle.dumps((sys.path, pickle.dumps((function, arguments))))
    folder = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR} if numba.config.CACHE_DIR else {}
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | folder,
        )
        threading.Thread(target=_feed_and_collect, args=(process, work), daemon=True).start()
    except (OSError, RuntimeError):  # Out of processes, threads or memory.
        return None
    atexit.register(_end, process, os.getpid())
    return process


def _feed_and_collect(process: Any, work: bytes) -> None:
    with process.stdin:
        with suppress(OSError):
            process.stdin.write(work)
        process.wait()


def _end(process: subprocess.Popen[bytes], owner: int) -> None:
    if os.getpid() == owner:  # A fork of the owner inherits this handler.
        process.kill()
        process.wait()
