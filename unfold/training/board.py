"""What TensorBoard shows. It sorts charts by name, so those that matter most begin with a number."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from torch.utils.tensorboard.summary import scalar

from unfold.methods.solving import evaluate
from unfold.model.metrics import relative_gap
from unfold.model.sensing_cost import cost_of
from unfold.scene.scene import batch_values, ceilings, power_limits
from unfold.studies.style import SMALLEST_GAP
from unfold.training import pictures
from unfold.training.batches import Sample
from unfold.training.data import SceneData
from unfold.training.mix import Group
from unfold.training.module import Training
from unfold.training.teacher import solve_group, suits_sca
from unfold.training.validation import Findings, join

_WEIGHTS = ("user_weights", "angle_weight", "distance_weight", "reflection_weight")
_AVERAGED_STEPS = 200
"""A batch holds one kind of scene, so the loss of a single step tells the kind more than the progress."""
_LAYOUT = {"Validation": {"Median λ": ["Multiline", ["median_lambda/.*"]]}}
"""For the Custom Scalars tab. It holds a pattern, since runs share a chart only if they define it alike."""


class EventLogger(TensorBoardLogger):
    def __init__(self, folder: Path) -> None:
        super().__init__("", name="", version="", default_hp_metric=False)
        self.folder = folder.absolute()

    @property
    def log_dir(self) -> str:
        """Lightning would read a $ in the path as a variable, and :: as part of an address."""
        return str(self.folder)

    def save(self) -> None:
        """Lightning would add an empty hparams.yaml; the settings are in config.yaml."""


class Board(Callback):
    def __init__(self, data: SceneData) -> None:
        self.data = data
        self.sca_gaps: np.ndarray | None = None
        self.first_gaps: dict[str, dict[int, dict[str, np.ndarray]]] = {}
        """For each figure of kinds, those of this process's first validation under its step."""
        self.losses: dict[str, deque[float]] = {}

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero:
            _writer(trainer).add_custom_scalars(_LAYOUT)

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        assert isinstance(module, Training)
        for name, loss in module.step_losses.items():
            if np.isfinite(loss):
                self.losses.setdefault(name, deque(maxlen=_AVERAGED_STEPS)).append(loss)
        step = trainer.global_step
        if trainer.is_global_zero and step % module.settings["trainer"]["log_every_n_steps"] == 0:
            for name, losses in self.losses.items():
                _writer(trainer).add_scalar(f"train/{name}", np.mean(losses), step)
            if module.skipped_steps:
                _writer(trainer).add_scalar("train/skipped_steps", module.skipped_steps, step)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        assert isinstance(module, Training)
        writer, step = _writer(trainer), trainer.global_step
        found = join(module.findings)
        for name, value, description in _overview(found):
            summary = scalar(f"1_overview/{name}", value)
            metadata = summary.value[0].metadata
            metadata.summary_description, metadata.plugin_data.plugin_name = description, "scalars"
            writer.file_writer.add_summary(summary, step)
        for name, value in module.measures.items():
            writer.add_scalar(f"validation/{name}", value, step)
        for layer, sizes in enumerate(found.step_sizes.T, 1):
            if not np.isnan(sizes).all():
                writer.add_scalar(f"median_lambda/layer_{layer:02}", np.nanmedian(sizes), step)
        for tag, figure in self.figures(module).items():
            writer.add_figure(tag, figure, step, close=False)
        writer.flush()

    def figures(self, module: Training) -> dict[str, Figure]:
        found = join(module.findings)
        gaps = found.layer_gaps
        constrained = np.concatenate(
            [~suits_sca(group.scenes)[_usable(sample)] for group, sample in self._validation()]
        )
        if self.sca_gaps is None and not constrained.all():
            self.sca_gaps = np.array([self._sca_gap(depth) for depth in range(gaps.shape[1])])
        figures = {
            "2_figures/gap_after_each_layer": pictures.layer_figure(
                gaps[~constrained], gaps[constrained], self.sca_gaps
            ),
            "2_figures/beam_pattern": self._beam_figure(module),
        }
        if not np.isnan(found.step_sizes).all():
            figures["1_overview/5_lambda_by_layer"] = pictures.step_size_figure(found.step_sizes)
        for name, kinds in self.gaps_by_kind(module.findings).items():
            if any(len(each) < len(gaps) for each in kinds.values()):  # Or all rows would be the same.
                first = self.first_gaps.setdefault(name, {module.global_step: kinds})
                figures[f"2_figures/gap_by_{name}"] = pictures.kind_figure(
                    first | {module.global_step: kinds}
                )
        return figures

    def _validation(self) -> list[tuple[Group, Sample]]:
        return list(zip(self.data.validation, self.data.validation_samples, strict=True))

    def _sca_gap(self, iterations: int) -> float:
        """The median over the validation scenes that SCA can solve, given what the network is given."""
        gaps = []
        for group, sample in self._validation():
            truth, given = sample.truth, sample.given
            assert truth.teacher is not None and given.scenes is not None
            if not (kept := _usable(sample) & suits_sca(group.scenes)).any():
                continue
            start = None if given.start is None else given.problem.to_beamformer(given.start).numpy()[kept]
            part = replace(group, scenes=given.scenes[kept])
            solution = solve_group(part, "sca", max_iterations=iterations, start=start)
            score = solution if sample.estimate is None else evaluate(group.scenes[kept], solution.beamformer)
            best, size = truth.teacher.objective.numpy()[kept], truth.teacher.size.numpy()[kept]
            gaps.append(relative_gap(score.objective, best, size))
        return float(np.median(np.concatenate(gaps)))

    def gaps_by_kind(self, findings: list[Findings]) -> dict[str, dict[str, np.ndarray]]:
        """The gaps of each kind of scene, and those of each kind of problem."""
        gaps: dict[str, defaultdict[str, list[float]]] = {
            "kind": defaultdict(list),
            "problem": defaultdict(list),
        }
        for (group, sample), found in zip(self._validation(), findings, strict=True):
            gaps["kind"][group.kind].extend(found.gap)
            for problem, among in kinds_of_problem(group).items():
                gaps["problem"][problem].extend(found.gap[among[_usable(sample)]])
        return {name: {key: np.array(row) for key, row in rows.items() if row} for name, rows in gaps.items()}

    def _beam_figure(self, module: Training) -> Figure:
        """Of the first validation scene, for the network and for the teacher."""
        given = module.transfer_batch_to_device(self.data.validation_samples[0].given, module.device, 0)
        ours = (
            given.problem.to_beamformer(module.network(given.problem, given.start).beams)
            .detach()
            .cpu()
            .numpy()
        )
        beamformers = {"Network": ours[0], "Teacher": self.data.validation_labels[0].beamformer[0]}
        return pictures.beam_figure(self.data.validation[0].scenes[0], beamformers)


def _writer(trainer: Trainer) -> Any:
    assert isinstance(trainer.logger, TensorBoardLogger)
    return trainer.logger.experiment


def kinds_of_problem(group: Group) -> dict[str, np.ndarray]:
    """Which scenes pose which problem, as masks [scenes]. The first four exclude each other."""
    scenes = group.scenes
    floors, ceiling = (
        batch_values(scenes, "min_sinr").any(axis=1),
        np.isfinite(ceilings(scenes)),
    )
    return {
        "unconstrained": ~floors & ~ceiling,
        "floors": floors & ~ceiling,
        "ceiling": ceiling & ~floors,
        "floors_and_ceiling": floors & ceiling,
        "weighted": np.any([(batch_values(scenes, name) != 1).any(axis=1) for name in _WEIGHTS], axis=0),
        "positions": np.full(len(scenes), scenes.tx_array is None or scenes.rx_array is None),
        "near_field": np.full(len(scenes), scenes.target_distance is not None),
        "per_antenna": np.full(len(scenes), group.power_limit == "per_antenna"),
        "channel_error": batch_values(scenes, "channel_nmse").any(axis=1)
        | (scenes.channel_deviations is not None),
        "stations": np.full(len(scenes), len(power_limits(scenes)[1]) > 1),
        "other_metric": np.full(len(scenes), cost_of(scenes) is not None),
    }


def _usable(sample: Sample) -> np.ndarray:
    """The scenes that have a row in the findings."""
    assert sample.truth.teacher is not None
    return sample.truth.teacher.usable.cpu().numpy()


def _overview(found: Findings) -> Iterator[tuple[str, float, str]]:
    """Each chart's name, value and description. The names are short, since a card cuts off long ones."""
    gap = max(np.median(found.gap), SMALLEST_GAP)
    yield "1_log10_gap", np.log10(gap), "log10 of the median gap to the teacher."
    if rate := found.teacher_sum_rate.mean():
        yield "2_sum_rate", found.sum_rate.mean(), f"The mean in nats. The teacher's is {rate:.5g}."
    cost = np.median(found.teacher_cost)
    yield "3_sensing_cost", np.median(found.sensing_cost), f"The median. The teacher's is {cost:.5g}."
    if floors := found.floors.sum():
        description = "The share of floors that the last layer meets to 0.01 dB, before it is restored."
        yield "4_floors_met", found.floors_met.sum() / floors, description
