"""Write arrays the way other tools save them, and compare scenes."""

import itertools
from pathlib import Path

import h5py
import numpy as np
import scipy.io

SETTINGS = {
    "azimuth": [0.5, -0.8],
    "zenith": [1.9, 1.2],
    "reflection": [0.1, 0.05 + 0.08j],
    "tx_array": (3, 2),
    "rx_array": (5, 4),
    "power": 0.1,
    "comm_noise": 1e-3,
    "radar_noise": 2e-3,
    "snapshots": 30,
}

# Added to SETTINGS, these give 3 users every optional field.
WIDER = {
    "tx_array": None,
    "rx_array": None,
    "tx_positions": [[0, y, z] for y in (-0.007, 0, 0.007) for z in (0.004, -0.004)],
    "rx_positions": [[0.001 * y, 0.006 * y, z] for y in range(4) for z in (0, 0.005)],
    "wavelength": 0.01,
    "target_distance": [5, 12],
    "min_sinr": [[1, 0, 2]],
    "max_crlb": 0.5,
    "user_weights": [[1, 2, 3]],
    "angle_weight": [1, 2],
    "distance_weight": [0.1, 0],
    "reflection_weight": 0,
}


class Trap:
    """Unpickling it creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def complex_normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def assert_same_scenes(found, expected):
    assert found.is_single == expected.is_single
    assert found.fields().keys() == expected.fields().keys()
    for name, value in expected.fields().items():
        np.testing.assert_array_equal(getattr(found, name), value, err_msg=name, strict=True)


def as_matlab_holds(value):
    """At least two axes, vectors as rows, and no trailing axes of length 1."""
    array = np.atleast_2d(value)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_mat(path, variables, compressed=False):
    arrays = {
        name: value if isinstance(value, dict) else as_matlab_holds(value)
        for name, value in variables.items()
    }
    scipy.io.savemat(path, arrays, do_compression=compressed)


def cell(elements, shape=(1, -1)):
    """A MATLAB cell of arrays, dicts or cells."""
    array = np.empty(len(elements), object)
    for place, element in enumerate(elements):
        array[place] = element
    return array.reshape(shape)


def struct_array(elements):
    """A 1 × n struct array from dicts."""
    array = np.empty((1, len(elements)), [(name, object) for name in elements[0]])
    for name in elements[0]:
        array[name] = cell([element[name] for element in elements])
    return array


def with_named_parts(array):
    if not np.iscomplexobj(array):
        return array.astype(float)
    stored = np.empty(array.shape, [("real", float), ("imag", float)])
    stored["real"], stored["imag"] = array.real, array.imag
    return stored


def save_mat73(path, variables):
    numbers = itertools.count()

    def write(group, name, value):
        array = as_matlab_holds(value)
        if isinstance(value, dict) or array.dtype.names:
            item, kind = group.create_group(name), "struct"
            for field in array.dtype.names or value:
                member = write(item, field, value[field])
                if array.dtype.names:
                    del member.attrs["MATLAB_class"]
        elif array.dtype == object:
            references = [write(file, f"#refs#/{next(numbers)}", element).ref for element in array.flat]
            item, kind = group.create_dataset(name, array.T.shape, h5py.ref_dtype), "cell"
            item[...] = np.array(references, h5py.ref_dtype).reshape(array.shape).T
        elif array.size == 0:
            item, kind = group.create_dataset(name, data=np.array(array.shape, np.uint64)), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item, kind = group.create_dataset(name, data=with_named_parts(array.T)), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_octave(path, variables):
    """As `save -hdf5` of Octave 7 does."""

    def write(parent, name, value):
        group, array = parent.create_group(name), as_matlab_holds(value)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict) or array.dtype.names:
            kind = "struct" if array.dtype.names else "scalar struct"
            for field in array.dtype.names or value:
                write(group.require_group("value"), field, value[field])
        elif array.dtype == object:
            kind, group["value/dims"] = "cell", array.T.shape
            for place, element in enumerate(array.T.flat):
                write(group["value"], f"_{place}", element)
        elif array.size == 0:
            kind, group["value"], group.attrs["OCTAVE_EMPTY_MATRIX"] = "matrix", array.shape, np.uint8(1)
        elif array.size == 1:
            kind, group["value"] = "scalar", with_named_parts(array.reshape(()))
        else:
            kind, group["value"] = "matrix", with_named_parts(array.T)
        group["type"] = np.bytes_(kind)

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            write(file, name, value)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_torch(path, variables, protocol=2):
    import torch

    tensors = {name: torch.from_numpy(np.array(value)) for name, value in variables.items()}
    torch.save(tensors, path, pickle_protocol=protocol)


WRITERS = {
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": save_mat,
    "v7.mat": lambda path, variables: save_mat(path, variables, compressed=True),
    "v73.mat": save_mat73,
    "data.h5": save_hdf5,
    "octave.h5": save_octave,
    "data.pt": save_torch,
    "protocol4.pt": lambda path, variables: save_torch(path, variables, protocol=4),
}
