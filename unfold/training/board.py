"""What TensorBoard shows after each validation."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure

from unfold.model.metrics import relative_gap
from unfold.scene.scene import batch_values, is_constrained
from unfold.studies.beams import draw_beam_pattern
from unfold.training.batches import Batch
from unfold.training.data import SceneData
from unfold.training.mix import Group
from unfold.training.module import Training
from unfold.training.teacher import solve_group
from unfold.training.validation import Findings, join

_SMALLEST_GAP = 1e-8
_WEIGHTS = ("user_weights", "angle_weight", "distance_weight", "reflection_weight")
_CHARTS = {
    "Mean gap for each kind of problem": "mean_gap_by_problem/",
    "Mean gap for each kind of scene": "mean_gap_by_kind/",
    "Mean sum rate": "mean_sum_rate/",
    "Median CRLB": "median_crlb/",
    "Median λ": "median_lambda/",
}
_LAYOUT = {"Validation": {title: ["Multiline", [f"{prefix}.*"]] for title, prefix in _CHARTS.items()}}
"""For the Custom Scalars tab. It holds patterns, since runs share a chart only if they define it alike."""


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

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(trainer.logger, TensorBoardLogger)
        if trainer.is_global_zero:
            trainer.logger.experiment.add_custom_scalars(_LAYOUT)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        assert isinstance(module, Training) and isinstance(trainer.logger, TensorBoardLogger)
        writer, step = trainer.logger.experiment, trainer.global_step
        for tag, value in (_scalars(join(module.findings)) | self._gaps_by_kind(module.findings)).items():
            writer.add_scalar(tag, value, step)
        for tag, figure in self.figures(module).items():
            writer.add_figure(tag, figure, step, close=False)
        writer.flush()

    def figures(self, module: Training) -> dict[str, Figure]:
        gaps = join(module.findings).layer_gaps
        constrained = np.concatenate(
            [is_constrained(group.scenes)[_usable(batch)] for group, batch in self._validation()]
        )
        if self.sca_gaps is None and not constrained.all():
            self.sca_gaps = np.array([self._sca_gap(depth) for depth in range(gaps.shape[1])])
        return {
            "gap_after_each_layer": _gap_figure(gaps[~constrained], gaps[constrained], self.sca_gaps),
            "beam_pattern": self._beam_figure(module),
        }

    def _validation(self) -> list[tuple[Group, Batch]]:
        return list(zip(self.data.validation, self.data.validation_batches, strict=True))

    def _sca_gap(self, iterations: int) -> float:
        """The median over the validation scenes that SCA can solve, from the same starts where given."""
        gaps = []
        for group, batch in self._validation():
            assert batch.teacher is not None
            if not (kept := _usable(batch) & ~is_constrained(group.scenes)).any():
                continue
            start = None if batch.start is None else batch.problem.to_beamformer(batch.start).numpy()[kept]
            part = replace(group, scenes=group.scenes[kept])
            objective = solve_group(part, "sca", max_iterations=iterations, start=start).objective
            best, size = batch.teacher.objective.numpy()[kept], batch.teacher.size.numpy()[kept]
            gaps.append(relative_gap(objective, best, size))
        return float(np.median(np.concatenate(gaps)))

    def _gaps_by_kind(self, findings: list[Findings]) -> dict[str, float]:
        gaps: defaultdict[str, list[float]] = defaultdict(list)
        for (group, batch), found in zip(self._validation(), findings, strict=True):
            gaps[f"mean_gap_by_kind/{group.kind}"].extend(found.gap)
            for problem, among in kinds_of_problem(group).items():
                gaps[f"mean_gap_by_problem/{problem}"].extend(found.gap[among[_usable(batch)]])
        return {tag: float(np.mean(values)) for tag, values in gaps.items() if values}

    def _beam_figure(self, module: Training) -> Figure:
        """Of the first validation scene, for the network and for the teacher."""
        batch = module.transfer_batch_to_device(self.data.validation_batches[0], module.device, 0)
        ours = (
            batch.problem.to_beamformer(module.network(batch.problem, batch.start).beams)
            .detach()
            .cpu()
            .numpy()
        )
        figure = Figure(figsize=(10, 3.8), layout="constrained")
        beamformers = {"Network": ours, "Teacher": self.data.validation_labels[0].beamformer}
        for axes, (title, beamformer) in zip(figure.subplots(1, 2), beamformers.items(), strict=True):
            draw_beam_pattern(axes, self.data.validation[0].scenes[0], beamformer[0])
            axes.set_title(title)
        return figure


def kinds_of_problem(group: Group) -> dict[str, np.ndarray]:
    """Which scenes pose which problem, as masks [scenes]. The first four exclude each other."""
    scenes = group.scenes
    floors, ceiling = (
        batch_values(scenes, "min_sinr").any(axis=1),
        np.isfinite(batch_values(scenes, "max_crlb")),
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
    }


def _usable(batch: Batch) -> np.ndarray:
    """The scenes that have a row in the findings."""
    assert batch.teacher is not None
    return batch.teacher.usable.cpu().numpy()


def _scalars(found: Findings) -> dict[str, float]:
    step_sizes = enumerate(np.median(found.step_sizes, axis=0), 1)
    return {
        "validation/mean_gap": found.gap.mean(),
        "validation/median_gap": float(np.median(found.gap)),
        "validation/score": found.score,
        "mean_sum_rate/network": found.sum_rate.mean(),
        "mean_sum_rate/teacher": found.teacher_sum_rate.mean(),
        "median_crlb/network": float(np.median(found.crlb)),
        "median_crlb/teacher": float(np.median(found.teacher_crlb)),
        **{f"median_lambda/layer_{layer:02}": size for layer, size in step_sizes if not np.isnan(size)},
    }


def _gap_figure(free: np.ndarray, constrained: np.ndarray, sca_gaps: np.ndarray | None) -> Figure:
    """`free` and `constrained` are the network's gaps without and with constraints: [scenes, 1 + layers]."""
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for gaps, style, label in [
        (free, "C0o-", "Network"),
        (np.empty(0) if sca_gaps is None else sca_gaps[None], "C1s--", "SCA"),
        (constrained, "C2^-", "Network, with floors or a ceiling"),
    ]:
        if len(gaps):
            axes.semilogy(np.maximum(np.median(gaps, axis=0), _SMALLEST_GAP), style, label=label)
    axes.set(xlabel="Layers or iterations", ylabel="Median gap to the teacher")
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
