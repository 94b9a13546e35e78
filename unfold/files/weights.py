"""Weights files: safetensors, with the format version, architecture and training settings as metadata."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from unfold.errors import InputError, whole_number
from unfold.files.output import FilePath, whole_file
from unfold.model.architecture import BUILT_IN_LAYER, FIRST_FORMAT, SECOND_FORMAT, LayerOptions
from unfold.scene import limits

FORMAT_VERSION = 3
"""Versions 1 and 2 are this one with the options of `FIRST_FORMAT` and `SECOND_FORMAT`, and no metric."""


@dataclass(frozen=True, eq=False)
class Weights:
    layer: str
    """The dotted name of the layer's class. It is only ever compared or shown, never imported."""
    layers: int
    options: dict[str, Any]
    tensors: dict[str, np.ndarray]
    training: dict[str, Any]
    metric: str | None = None
    """The name of the metric that it was trained for, which is never imported either. None for the CRLB."""


def write_weights(path: FilePath, weights: Weights) -> None:
    architecture = {
        "layer": weights.layer,
        "layers": weights.layers,
        "options": weights.options,
        "metric": weights.metric,
    }
    tensors = {name: np.array(tensor, order="C") for name, tensor in weights.tensors.items()}
    try:
        metadata = {
            "format_version": str(FORMAT_VERSION),
            "architecture": json.dumps(architecture),
            "training": json.dumps(weights.training),
            "sha256": _digest(tensors),
        }
    except TypeError as error:
        raise InputError(f"{path}: a layer's options must be numbers, text or lists ({error})") from None
    with whole_file(path) as file:
        file.write(safetensors.numpy.save(tensors, metadata))


def read_weights(path: FilePath) -> Weights:
    """The checked contents of a weights file."""
    metadata, tensors = _open(Path(path))
    version = metadata.get("format_version", "")
    if not (version.isascii() and version.isdigit()):
        raise InputError(f"{path}: has no format version, expected a network.safetensors of unfold")
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path}: has format version {version}, this unfold reads up to version {FORMAT_VERSION}; "
            "install a newer unfold"
        )
    try:
        described = json.loads(metadata["architecture"])
        layers = whole_number("layers", described["layers"], 1, limits.LAYERS)
        training = dict(json.loads(metadata["training"]))
        layer, options = str(described["layer"]), dict(described["options"])
        if version != "3" and layer == BUILT_IN_LAYER:
            options = (FIRST_FORMAT if version == "1" else SECOND_FORMAT) | options
        metric = described.get("metric")
        weights = Weights(layer, layers, options, tensors, training, None if metric is None else str(metric))
        _check_tensors(weights, metadata["sha256"])
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: the weights are damaged ({cause})") from None
    return weights


def _open(path: Path) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file, expected a network.safetensors")
        if path.stat().st_size > limits.WEIGHTS_BYTES:
            raise InputError(f"{path}: is larger than the limit of {limits.WEIGHTS_BYTES // 2**20} MiB")
        with path.open("rb") as raw:
            if raw.read(4) == b"PK\x03\x04":
                raise InputError(f"{path}: {_archive_advice(path)}")
        with safetensors.safe_open(path, "numpy") as file:
            names = file.keys()
            return file.metadata() or {}, {name: file.get_tensor(name) for name in names}
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None
    except (safetensors.SafetensorError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: is damaged or not a weights file ({error}); expected a run's network.safetensors"
        ) from None


def _archive_advice(path: Path) -> str:
    """A run's checkpoint is a ZIP archive, and the run's weights lie beside it."""
    if path.suffix != ".ckpt":
        return "is an archive and not a weights file; expected a run's network.safetensors"
    return (
        "is a training checkpoint, which only resume=true reads; "
        f"use {path.with_name('network.safetensors')}, which holds the run's best network"
    )


def _digest(tensors: dict[str, np.ndarray]) -> str:
    """Safetensors has no checksum of its own, and a changed byte would pass for another weight."""
    return hashlib.sha256(b"".join(tensors[name].tobytes() for name in sorted(tensors))).hexdigest()


def _check_tensors(weights: Weights, digest: str) -> None:
    for name, tensor in weights.tensors.items():
        if not np.isfinite(tensor).all():
            raise ValueError(f"{name} is not finite")
    if weights.layer == BUILT_IN_LAYER:
        expected = LayerOptions.checked(weights.options).shapes(weights.layers)
        found = {name: tensor.shape for name, tensor in weights.tensors.items()}
        if wrong := sorted(expected.items() ^ found.items()):
            raise ValueError(f"{wrong[0][0]} does not fit the architecture")
    if _digest(weights.tensors) != digest:
        raise ValueError("the checksum does not match")
