"""Files of `torch.save` that hold a tensor or a dict of tensors. Nothing in them is ever run."""

import pickle
import zipfile
from pathlib import Path

from unfold.errors import InputError
from unfold.files.importers.variables import Variable, held_variables
from unfold.scene import limits


def torch_variables(path: Path) -> dict[str, Variable]:
    """Every tensor and plain number. PyTorch reads a file whole, so all of it counts toward the limit."""
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        if size > limits.UNPACKED_BYTES:
            raise InputError(
                f"unpacks to {size / 2**30:.1f} GiB, the limit is {limits.UNPACKED_BYTES // 2**30} GiB"
            )
        if any(entry.endswith("/constants.pkl") for entry in archive.namelist()):
            raise InputError("is a TorchScript program, expected a tensor or a dict of tensors")
        if damaged := archive.testzip():  # PyTorch does not look at the checksums.
            raise ValueError(f"wrong checksum of {damaged}")
    import torch

    try:
        with path.open("rb") as file:
            contents = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            "holds objects other than tensors, which are never loaded because they can run code; "
            "save a tensor or a dict of tensors"
        ) from None
    return held_variables("", contents)
