"""The variables of a MAT file of any version. Cells become object arrays, and structs become dicts."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sps

from pymor_switched.files.matrix_files import reading


def read_variables(path: Any) -> dict[str, Any]:
    content = Path(path).read_bytes()
    if b'\x89HDF\r\n\x1a\n' in (content[:8], content[512:520]):
        try:
            import h5py
        except ImportError as error:
            raise ImportError(
                f"{path} is a MAT v7.3 file, which needs h5py: install the extra 'hdf5', or save the file with '-v7'."
            ) from error
        with reading(path, 'a MAT v7.3 file'), h5py.File(io.BytesIO(content), 'r') as file:
            return _from_hdf5(file, file)
    with reading(path, 'a MAT file'):
        _require_whole(content)
        variables = scipy.io.loadmat(io.BytesIO(content))
        return {name: _from_scipy(value) for name, value in variables.items() if not name.startswith('__')}


def _require_whole(content: bytes) -> None:
    """SciPy ignores a last variable that is cut off within its tag."""
    if content[126:128] in (b'IM', b'MI'):
        position = 128
        while position < len(content):
            position += 8 + int.from_bytes(
                content[position + 4 : position + 8], 'little' if content[126] == 73 else 'big'
            )
        if position != len(content):
            raise ValueError('it ends within a variable')


def _cell(entries: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    cell = np.empty(len(entries), dtype=object)
    for k, entry in enumerate(entries):
        cell[k] = entry
    return cell.reshape(shape)


def _from_scipy(value: Any) -> Any:
    if sps.issparse(value) and hasattr(value, 'check_format'):
        value.check_format(full_check=True)
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        structs = [{name: _from_scipy(entry[name]) for name in value.dtype.names} for entry in value.flat]
        return structs[0] if len(structs) == 1 else _cell(structs, value.shape)
    if value.dtype == object:
        return _cell([_from_scipy(entry) for entry in value.flat], value.shape)
    return ''.join(value.flat) if value.dtype.kind == 'U' else value


def _from_hdf5(node: Any, file: Any) -> Any:
    kind = node.attrs.get('MATLAB_class', b'')
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if 'MATLAB_sparse' in node.attrs:
        pointers = node['jc'][()].ravel()
        entries = [_numbers(node[name][()]).ravel() if name in node else np.zeros(0, int) for name in ('data', 'ir')]
        return _from_scipy(sps.csc_matrix((*entries, pointers), (int(node.attrs['MATLAB_sparse']), len(pointers) - 1)))
    if hasattr(node, 'keys'):
        return {name: _from_hdf5(node[name], file) for name in node if not name.startswith('#')}
    if node.attrs.get('MATLAB_empty', 0):
        return np.zeros((0, 0))
    if 'MATLAB_object_decode' in node.attrs:
        return f'a MATLAB {kind} object'
    data = np.asarray(node[()]).T
    if data.dtype == object:
        return _cell([_from_hdf5(file[reference], file) for reference in data.flat], data.shape)
    return ''.join(map(chr, data.flat)) if kind == 'char' else _numbers(data)


def _numbers(data: np.ndarray) -> np.ndarray:
    return data['real'] + 1j * data['imag'] if data.dtype.names else data
