"""A model of two modes, and ways to save it."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sps
from oracles import dense

A1, A2 = np.array([[-3, 1], [0, -2]]), np.array([[-1, 0], [2, -4]])
B, C = np.array([[1], [0]]), np.array([[1, 1], [0, 1]])


def cell(*entries):
    return np.fromiter(entries, object)


def assert_is_the_model(model):
    assert model.num_modes == 2
    for mode, A in zip(model.modes, (A1, A2), strict=True):
        assert all(
            np.array_equal(dense(op), M) for op, M in ((mode.A, A), (mode.B, B), (mode.C, C), (mode.E, np.eye(2)))
        )
        assert not dense(mode.D).any()


def write_hdf5(group, name, value):
    """As MATLAB does with -v7.3: transposed, with cells as references and sparse matrices as groups."""
    import h5py

    if isinstance(value, dict):
        node = group.create_group(name)
        for key, entry in value.items():
            write_hdf5(node, key, entry)
    elif sps.issparse(value):
        node = group.create_group(name)
        node['data'], node['ir'], node['jc'] = 1 * value.data, value.indices.astype('u8'), value.indptr.astype('u8')
        node.attrs['MATLAB_sparse'] = np.uint64(value.shape[0])
    elif isinstance(value, str):
        node = group.create_dataset(name, data=np.array([[ord(letter)] for letter in value], 'u2'))
        node.attrs['MATLAB_class'] = np.bytes_('char')
    elif np.size(value) == 0:
        node = group.create_dataset(name, data=np.zeros(2, 'u8'))
        node.attrs['MATLAB_empty'] = 1
    elif np.asarray(value).dtype == object:
        store = group.file.require_group('#refs#')
        references = [
            [write_hdf5(store, str(len(store)), entry).ref for entry in row] for row in np.atleast_2d(value).T
        ]
        node = group.create_dataset(name, data=references, dtype=h5py.ref_dtype)
    else:
        node = group.create_dataset(name, data=1 * np.atleast_2d(value).T)
    return node


def save_mat(path, variables, version):
    if version == '7.3':
        h5py = pytest.importorskip('h5py')
        with h5py.File(path, 'w', userblock_size=512) as file:
            for name, value in variables.items():
                write_hdf5(file, name, value)
    else:
        scipy.io.savemat(path, variables, format='4' if version == '4' else '5', do_compression=version == '7')
    return path
