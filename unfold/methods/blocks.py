"""Work through a batch in blocks, on several threads, so that memory does not grow with the batch."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from unfold.scene.solution import Solution


def available_threads() -> int:
    """The processors that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_in_blocks(
    solve_part: Callable[[slice], Solution], count: int, block: int, threads: int, progress: bool
) -> Solution:
    """Join `solve_part` over `count` scenes. Ctrl-C or an error stops every thread after its block."""
    firsts, lock, stop = iter(range(0, count, block)), threading.Lock(), threading.Event()
    whole: dict[str, np.ndarray] = {}
    wider: list[tuple[slice, Solution]] = []

    def work() -> None:
        try:
            while not stop.is_set():
                with lock:
                    first = next(firsts, None)
                if first is None:
                    return
                place = slice(first, min(first + block, count))
                part = solve_part(place)
                with lock:
                    if not whole:
                        whole.update(_empty_arrays(part, count))
                    advance(place.stop - first)
                # Outside the lock: first touching the result's pages takes up to a sixth of the time.
                if part.beamformer.shape[2] <= whole["beamformer"].shape[2]:
                    _store(whole, part, place)
                else:
                    wider.append((place, part))
        finally:
            stop.set()

    # The pool lives for one call only: its threads would not survive a fork.
    helpers = min(threads, -(-count // block)) - 1
    with _progress_bar(count, progress) as advance, ThreadPoolExecutor(max(helpers, 1)) as pool:
        running = [pool.submit(work) for _ in range(helpers)]
        work()
        for future in running:
            future.result()
    for place, part in wider:
        if (more := part.beamformer.shape[2] - whole["beamformer"].shape[2]) > 0:
            whole["beamformer"] = np.pad(whole["beamformer"], ((0, 0), (0, 0), (0, more)))
        _store(whole, part, place)
    return Solution(**whole)


@contextmanager
def _progress_bar(count: int, shown: bool) -> Iterator[Callable[[int], object]]:
    if not shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=count, unit="scene", delay=1, leave=False) as bar:
        yield bar.update


def _empty_arrays(part: Solution, count: int) -> dict[str, np.ndarray]:
    return {name: np.empty((count, *values.shape[1:]), values.dtype) for name, values in vars(part).items()}


def _store(whole: dict[str, np.ndarray], part: Solution, place: slice) -> None:
    """Where blocks differ in their number of streams, the narrower keep columns of zeros."""
    for name, values in vars(part).items():
        whole[name][place, *map(slice, values.shape[1:])] = values
    whole["beamformer"][place, :, part.beamformer.shape[2] :] = 0
