"""The teacher's answers for a group of scenes, cached under a key of everything that shapes them."""

import hashlib
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from unfold.errors import StatusWarning
from unfold.files.output import whole_file
from unfold.files.source_code import source_digest, sources_changed
from unfold.methods.solving import solve
from unfold.model.options import is_general
from unfold.model.sensing_cost import cost_of
from unfold.scene.fields import FIELDS
from unfold.scene.scene import Scene, is_constrained
from unfold.scene.solution import Solution, Status
from unfold.training.mix import Group

SOURCES = ("kernels", "methods", "metrics.py", "model", "scene", "training")
"""The code that shapes a label."""
_CONSTRAINED_BUDGET = 10
"""Times the iterations, under floors or a ceiling: each update of the multipliers takes a run of L-BFGS."""


@dataclass(frozen=True)
class Teacher:
    sca_iterations: int
    tolerance: float
    max_iterations: int
    search_rounds: int


class Labels(NamedTuple):
    beamformer: np.ndarray  # [scenes, antennas, streams], complex64
    sum_rate: np.ndarray  # [scenes]
    crlb: np.ndarray  # [scenes]: the sensing cost, infinite where F is singular, and NaN where infeasible
    rates: np.ndarray  # [scenes, users]


def solve_group(group: Group, method: str, **options: Any) -> Solution:
    """`solve` with the group's streams and power limit, where running out of budget is no news."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatusWarning)
        return solve(
            group.scenes,
            method,
            sensing_streams=group.sensing_streams,
            power_limit=group.power_limit,
            **options,
        )


def suits_sca(scenes: Scene) -> np.ndarray:
    """The scenes that pose the paper's problem. Returns [scenes]."""
    return ~is_constrained(scenes) & (not is_general(scenes) and scenes.channel_nmse is None)


def teach(group: Group, teacher: Teacher) -> Labels:
    """SCA for as long as its budget allows, then L-BFGS from there and from starts that leave users out.

    SCA knows only the paper's problem, so elsewhere L-BFGS works alone.
    """
    start, budget = None, teacher.max_iterations * _CONSTRAINED_BUDGET
    if suits_sca(group.scenes).all():
        start = solve_group(group, "sca", max_iterations=teacher.sca_iterations).beamformer
        budget = teacher.max_iterations
    rounds = teacher.search_rounds if start is not None or group.scenes.comm_weight.any() else 0
    solution = solve_group(
        group, "lbfgs", start=start, tolerance=teacher.tolerance, max_iterations=budget, search_rounds=rounds
    )
    crlb = np.where(solution.status == Status.INFEASIBLE, np.nan, solution.sensing_cost)
    return Labels(solution.beamformer.astype(np.complex64), solution.sum_rate, crlb, solution.rates)


def label(groups: list[Group], teacher: Teacher, cache: Path, progress: bool = True) -> list[Labels]:
    """Each group's labels, from the cache, or else made and put there. Each group has a file of its own."""
    paths = [cache / f"{_key(group, teacher)}.npz" for group in groups]
    wanted = dict(zip(paths, groups, strict=True))
    labels = {path: found for path, group in wanted.items() if (found := _read(path, group)) is not None}
    missing = {path: group for path, group in wanted.items() if path not in labels}
    total = sum(len(group.scenes) for group in missing.values())
    with tqdm(
        total=total, desc="Labelling", unit="scene", disable=not (missing and progress), smoothing=0
    ) as bar:
        for path, group in missing.items():
            if path.exists():
                bar.write(f"unfold: {path} is damaged or for another metric, and is made again")
            labels[path] = teach(group, teacher)
            if not sources_changed(*SOURCES):
                with whole_file(path) as file:
                    seal = _metric_at(group, labels[path].beamformer)
                    np.savez(file, metric=seal, **labels[path]._asdict())
            bar.update(len(group.scenes))
    return [labels[path] for path in paths]


def fingerprint(scenes: Scene, settings: object = None) -> str:
    """Of the scenes themselves, so that a file's scenes and drawn ones are keyed alike.

    Checkpoints store it, so only the optional fields, which may be mistaken for one another, add their names.
    """
    digest = hashlib.sha256(repr(settings).encode())
    for name, value in scenes.fields().items():
        values, optional = np.asarray(value), FIELDS[name].default is None and not name.endswith("_array")
        digest.update((name * optional + repr(values.shape)).encode() + values.tobytes())
    return digest.hexdigest()[:32]


def _metric_at(group: Group, beamformer: np.ndarray) -> str:
    """A digest of all that the teacher sees of the metric at these beamformers: its cost and Q."""
    if (cost := cost_of(group.scenes)) is None:
        return ""
    beamformer = beamformer.astype(complex)
    value, slope = cost.value_and_slope(beamformer @ beamformer.conj().mT)
    return hashlib.sha256(
        repr((cost.name, cost.full_power)).encode() + value.tobytes() + slope.tobytes()
    ).hexdigest()


def _key(group: Group, teacher: Teacher) -> str:
    """A metric is any code, so it counts by what it computes at a fixed random beamformer."""
    scenes = group.scenes
    probe = np.random.default_rng(0).standard_normal((scenes.antennas, 2 * scenes.antennas)).view(complex)
    metric = (
        _metric_at(group, np.sqrt(scenes.power / 2)[:, None, None] / scenes.antennas * probe)
        if cost_of(scenes)
        else ""
    )
    return fingerprint(
        scenes, (source_digest(*SOURCES), teacher, group.sensing_streams, group.power_limit, metric)
    )


def _read(path: Path, group: Group) -> Labels | None:
    """None for a missing or damaged file. The archive's checksums catch a changed byte.

    Also None if the metric has changed at the labels themselves, which then need not be stationary.
    """
    try:
        with path.open("rb") as raw, np.load(raw, allow_pickle=False) as file:
            if file.zip.testzip():
                return None
            labels, seal = Labels(*(file[name] for name in Labels._fields)), str(file["metric"])
    except (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None
    return labels if seal == _metric_at(group, labels.beamformer) else None
