"""Files of `torch.save` that hold a tensor or a dict of tensors.

They go through PyTorch's restricted unpickler, which builds tensors and plain containers and calls nothing
else. It knows only pickle protocol 2, so a later protocol is first spelled in that one's opcodes.
"""

import pickle
import pickletools
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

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
        with _in_protocol_2(path) as file:
            contents = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            "holds objects other than tensors, which are never loaded because they can run code; "
            "save a tensor or a dict of tensors with torch.save and its defaults"
        ) from None
    return held_variables("", contents)


@contextmanager
def _in_protocol_2(path: Path) -> Iterator[IO[bytes]]:
    """The file, or a temporary copy whose pickle is respelled."""
    with zipfile.ZipFile(path) as archive:
        name = next(entry for entry in archive.namelist() if entry.endswith("/data.pkl"))
        data = archive.read(name)
        if data.startswith(pickle.PROTO + b"\x02"):
            with path.open("rb") as file:
                yield file
            return
        with tempfile.TemporaryFile() as file:
            with zipfile.ZipFile(file, "w") as copy:
                for entry in archive.namelist():
                    if entry == name:
                        copy.writestr(name, _respelled(data))
                        continue
                    with archive.open(entry) as old, copy.open(entry, "w", force_zip64=True) as new:
                        shutil.copyfileobj(old, new)
            file.seek(0)
            yield file


def _respelled(data: bytes) -> bytes:
    """Protocol 4 adds frames, short forms of strings and of the memo, and globals named by the stack."""
    operations = list(pickletools.genops(data))
    ends = [start for _, _, start in operations[1:]] + [len(data)]
    written = [pickle.PROTO + b"\x02"]
    # A string is written wherever it is used, so that the two before a global can be taken back.
    strings: list[str] = []
    memo: dict[int, str | None] = {}
    for (opcode, argument, start), end in zip(operations, ends, strict=True):
        if opcode.name in ("PROTO", "FRAME"):
            continue
        if opcode.name in ("MEMOIZE", "BINPUT", "LONG_BINPUT"):
            index = len(memo) if argument is None else argument
            memo[index] = strings[-1] if strings else None
            if not strings:
                written.append(pickle.LONG_BINPUT + struct.pack("<I", index))
        elif opcode.name.endswith("BINUNICODE"):
            strings.append(str(argument))
        elif opcode.name.endswith("BINGET") and (string := memo.get(argument or 0)) is not None:
            strings.append(string)
        else:
            operation = data[start:end]
            if opcode.name == "STACK_GLOBAL":
                *strings, module, attribute = strings
                operation = pickle.GLOBAL + f"{module}\n{attribute}\n".encode()
            for encoded in (string.encode() for string in strings):
                written.append(pickle.BINUNICODE + struct.pack("<I", len(encoded)) + encoded)
            written.append(operation)
            strings = []
    return b"".join(written)
