"""What a run prints at its end: its network beside the untrained one, the shipped one and the teacher."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from unfold.files.weights import read_weights
from unfold.model.sensing_cost import FunctionCost, cost_of
from unfold.nn.network import Network
from unfold.studies.scoring import MOST_OF_A_MEAN, scenes_behind_mean
from unfold.studies.tables import aligned
from unfold.training.data import SceneData
from unfold.training.settings import build_network, changed, selected_measure
from unfold.training.validation import MEASURES, Findings, find, join


def report(path: Path, settings: dict[str, Any], data: SceneData) -> None:
    """path: the run's weights file. settings: those that build its network."""
    record, measure = read_weights(path).training, selected_measure(settings)
    step, skipped, steps = record["best"]["step"], record["skipped_steps"], settings["trainer"]["max_steps"]
    print(
        f"Wrote {path}: the network of step {step}, which has the lowest validation {MEASURES[measure]}."
        + (f" {skipped} steps were skipped, as their gradient was not finite." if skipped else "")
    )
    networks = {
        "untrained": build_network(changed(settings, {"initial_weights": None})),
        "trained": Network.load(path, settings["model"]["layer"]["_target_"]),
        "shipped": Network.load(),
    }
    if isinstance(cost_of(data.validation[0].scenes), FunctionCost):  # `solve` would not use its controllers.
        del networks["shipped"]
    data.prepare_data()
    found = {
        name: join([find(network.eval(), sample) for sample in data.validation_samples])
        for name, network in networks.items()
    }
    any_one = found["trained"]
    found["teacher"] = any_one._replace(
        gap=np.zeros_like(any_one.gap), sum_rate=any_one.teacher_sum_rate, sensing_cost=any_one.teacher_cost
    )
    rows = [{f"{len(any_one.gap)} scenes": name} | _cells(each) for name, each in found.items()]
    print(aligned([list(rows[0]), *(list(row.values()) for row in rows)]), flush=True)
    if data.estimation_nmse is not None:
        print(
            "The networks got estimated channels, and the teacher the true ones. All are scored on the true."
        )
    if steps and not step:
        warnings.warn(
            f"{path} holds the weights of step 0: no later validation had a lower {MEASURES[measure]}. "
            "Train for longer, lower optimizer.rate and optimizer.constants_rate, or change select_by",
            stacklevel=1,
        )


def _cells(found: Findings) -> dict[str, str]:
    count, under_floors = scenes_behind_mean(found.gap), found.gap[found.floors > 0]
    return {
        "median gap": f"{np.median(found.gap):.1e}",
        "mean gap": f"{found.gap.mean():.1e}",
        f"{MOST_OF_A_MEAN:.0%} of it from": f"{count} scenes" if count else "-",
        **({"mean under floors": f"{under_floors.mean():.1e}"} if under_floors.size else {}),
        "sum rate (nats)": f"{found.sum_rate.mean():.4f}",
        "median sensing cost": f"{np.median(found.sensing_cost):.5g}",
    }
