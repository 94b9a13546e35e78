"""Write arrays the way other tools save them, and compare scenes."""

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
    arrays = {name: as_matlab_holds(value) for name, value in variables.items()}
    scipy.io.savemat(path, arrays, do_compression=compressed)


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = as_matlab_holds(value)
            stored = np.empty(array.T.shape, [("real", float), ("imag", float)])
            stored["real"], stored["imag"] = array.T.real, array.T.imag
            if array.size == 0:
                file[name] = np.array(array.shape, np.uint64)
                file[name].attrs["MATLAB_empty"] = np.uint8(1)
            else:
                file[name] = stored if np.iscomplexobj(array) else stored["real"]
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_torch(path, variables):
    import torch

    torch.save({name: torch.from_numpy(np.array(value)) for name, value in variables.items()}, path)


WRITERS = {
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": save_mat,
    "v7.mat": lambda path, variables: save_mat(path, variables, compressed=True),
    "v73.mat": save_mat73,
    "data.h5": save_hdf5,
    "data.pt": save_torch,
}
