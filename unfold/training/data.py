"""The data module. A step's batch follows from the seed, the step and the rank alone, so a run can resume."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from unfold.errors import InputError
from unfold.training.batches import Sample, make_sample
from unfold.training.metric import build_metric
from unfold.training.mix import Group, draw_groups
from unfold.training.scene_files import in_groups, read_file, split_scenes
from unfold.training.settings import estimation_nmse
from unfold.training.teacher import Labels, Teacher, fingerprint, label

_TRAINING, _VALIDATION, _ORDER, _STARTS = range(4)
"""Streams of random numbers that never meet, even where two seeds are equal."""
_VALIDATION_GROUP = 32


class Batches(Dataset[Sample]):
    """The batches with the given `numbers`. Each pass over the groups takes every scene at most once."""

    def __init__(
        self,
        groups: list[Group],
        labels: Callable[[int], Labels | None],
        size: int,
        seed: int,
        numbers: range,
        nmse: float | None = None,
    ) -> None:
        self.groups, self.labels, self.size, self.seed, self.numbers = groups, labels, size, seed, numbers
        self.nmse = nmse
        self.slots = [
            (index, piece)
            for index, group in enumerate(groups)
            for piece in range(max(len(group.scenes) // size, 1))
        ]

    def __len__(self) -> int:
        return len(self.numbers)

    def locate(self, number: int) -> tuple[int, np.ndarray]:
        """The group of a batch, and its scenes there."""
        sweep, place = divmod(number, len(self.slots))
        order = np.random.default_rng([self.seed, _ORDER, sweep]).permutation(len(self.slots))
        group, piece = self.slots[order[place]]
        shuffle = np.random.default_rng([self.seed, _ORDER, sweep, group + 1])
        return group, shuffle.permutation(len(self.groups[group].scenes))[piece * self.size :][: self.size]

    def __getitem__(self, index: int) -> Sample:
        group, scenes = self.locate(self.numbers[index])
        random = np.random.default_rng([self.seed, _STARTS, self.numbers[index]])
        return make_sample(self.groups[group], self.labels(group), scenes, random, self.nmse)


class SceneData(LightningDataModule):
    """Draws or reads the scenes at once, so that a bad setting shows before any labelling."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        data, trainer = settings["data"], settings["trainer"]
        self.seed, self.batch_size, self.cache = settings["seed"], data["batch_size"], Path(data["cache"])
        self.teacher, self.needs_teacher = Teacher(**settings["teacher"]), settings["loss"]["needs_teacher"]
        self.validate_every, self.max_steps = trainer["validate_every"], trainer["max_steps"]
        self.estimation_nmse = estimation_nmse(data)
        self.metric = build_metric(settings)
        self.digests: dict[str, str | None] = {"file_digest": None}
        self.training, self.validation = self._groups(data)
        self._training_labels: dict[int, Labels] = {}
        self.validation_labels: list[Labels] = []
        self.validation_samples: list[Sample] = []

    def _groups(self, data: Mapping[str, Any]) -> tuple[list[Group], list[Group]]:
        """For training and for validation."""
        size, apart, metric = 2 * self.batch_size, data["validation_seed"], self.metric
        files = {
            name: read_file(data, name, metric)
            for name in ("file", "validation_file")
            if data[name] is not None
        }
        self.digests |= {f"{name}_digest": fingerprint(whole.scenes) for name, whole in files.items()}
        if self.digests["file_digest"] == self.digests.get("validation_file_digest", ""):
            raise InputError("data.validation_file: found the scenes of data.file, expected others")
        if list(files) == ["file"]:
            whole = files["file"]
            sides = split_scenes(len(whole.scenes), data["validation_share"], data["split_block"], apart)
            return in_groups(whole, sides[0], size, metric), in_groups(whole, sides[1], size, metric)

        def shuffled(whole: Group) -> list[Group]:
            return in_groups(whole, np.random.default_rng(apart).permutation(len(whole.scenes)), size, metric)

        if "file" in files:
            training = shuffled(files["file"])
        else:
            training = draw_groups(data["kinds"], data["scenes"], size, (self.seed, _TRAINING), metric)
        if "validation_file" in files:
            return training, shuffled(files["validation_file"])
        count = data["validation_scenes"]
        return training, draw_groups(
            data["kinds"], count, min(count, _VALIDATION_GROUP), (apart, _VALIDATION), metric
        )

    def state_dict(self) -> dict[str, Any]:
        """Goes into the checkpoint, so that a resume notices another file under the same name."""
        return dict(self.digests)

    def prepare_data(self) -> None:
        """Label the validation scenes. Lightning calls this on one process of each machine."""
        if self.validation_labels:
            return
        self.validation_labels = label(self.validation, self.teacher, self.cache)
        self.validation_samples = list(self._validation_samples())
        if not any(truth.teacher and truth.teacher.usable.any() for truth, _ in self.validation_samples):
            raise InputError(
                "data: no validation scene has a finite objective to learn from; "
                "two line arrays need known_zenith"
            )

    def setup(self, stage: str) -> None:
        self.prepare_data()  # The other processes find everything in the cache.

    def _needs_labels(self, group: Group) -> bool:
        """A warm start lies near the teacher's beams, whatever the loss."""
        return self.needs_teacher or group.start_error is not None

    def training_labels(self, index: int) -> Labels | None:
        """A group is labelled when a step first needs it, so that training begins at once."""
        if index not in self._training_labels and self._needs_labels(group := self.training[index]):
            (self._training_labels[index],) = label([group], self.teacher, self.cache, progress=False)
        return self._training_labels.get(index)

    def label_all(self) -> None:
        """For several processes, which would otherwise each label the same groups."""
        label(list(filter(self._needs_labels, self.training)), self.teacher, self.cache)

    def _validation_samples(self) -> Iterator[Sample]:
        random = np.random.default_rng(_STARTS)
        for group, labels in zip(self.validation, self.validation_labels, strict=True):
            yield make_sample(group, labels, np.arange(len(group.scenes)), random, self.estimation_nmse)

    def train_dataloader(self) -> DataLoader[Sample]:
        """An "epoch" is the steps up to the next validation."""
        assert self.trainer is not None
        step, ranks = self.trainer.global_step, self.trainer.world_size
        end = min((step // self.validate_every + 1) * self.validate_every, self.max_steps)
        numbers = range(step * ranks + self.trainer.global_rank, end * ranks, ranks)
        size = min(self.batch_size, max(sum(len(group.scenes) for group in self.training) // ranks, 1))
        return DataLoader(
            Batches(self.training, self.training_labels, size, self.seed, numbers, self.estimation_nmse),
            batch_size=None,
        )

    def val_dataloader(self) -> DataLoader[Sample]:
        """Every process validates on all scenes, and so all agree on which network is best."""
        return DataLoader(cast(Dataset[Sample], self.validation_samples), batch_size=None)
