"""One matrix from a Matrix Market, `.npy` or `.npz` file. Nothing is ever unpickled."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import scipy.io
import scipy.sparse as sps


@contextmanager
def reading(path: Any, kind: str) -> Iterator[None]:
    """Turn the many ways in which parsers fail on a damaged file into one `ValueError` that names it."""
    try:
        yield
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except (
        OSError,
        ValueError,
        TypeError,
        LookupError,
        EOFError,
        OverflowError,
        RuntimeError,
        BadZipFile,
        zlib.error,
        scipy.io.matlab.MatReadError,
    ) as error:
        raise ValueError(
            f'{path} cannot be read as {kind}: {str(error).rstrip(".")}. It may be truncated, damaged '
            'or in another format; save it again.'
        ) from error


def read_each(paths: Any, name: str) -> Any:
    """The matrix at a path, or a list of them. `None` stays `None`."""
    if isinstance(paths, list | tuple):
        return [read_each(path, name) for path in paths]
    if paths is None:
        return None
    if not isinstance(paths, str | PathLike):
        raise TypeError(
            f'{name} must be a path or a list of paths, not {type(paths).__name__}; use from_matrices for matrices.'
        )
    content = Path(paths).read_bytes()
    with reading(paths, f'a Matrix Market, .npy or .npz file for {name}'):
        if content.startswith(b'\x1f\x8b'):
            content = gzip.decompress(content)
        return _numpy(content, name) if content.startswith((b'\x93NUMPY', b'PK')) else _matrix_market(content)


def _numpy(content: bytes, name: str) -> Any:
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    with loaded:
        if {'format', 'shape', 'data'} <= set(loaded.files):
            matrix = sps.load_npz(io.BytesIO(content))
            if hasattr(matrix, 'check_format'):
                matrix.check_format(full_check=True)
            return matrix
        if len(loaded.files) != 1 and name not in loaded.files:
            raise ValueError(f'it holds the arrays {loaded.files}, where one, or one called {name}, is needed')
        return loaded[name if name in loaded.files else loaded.files[0]]


def _matrix_market(content: bytes) -> Any:
    encoding = 'utf-16' if content.startswith((b'\xff\xfe', b'\xfe\xff')) else 'utf-8-sig'
    lines = [line.strip() for line in content.decode(encoding, errors='replace').splitlines()]
    lines = [line for line in lines if line]
    if not lines or not lines[0].lower().startswith('%%matrixmarket'):
        raise ValueError('it does not start with %%MatrixMarket')
    banner = ' '.join(['%%MatrixMarket', *lines[0].lower().split()[1:]])
    size, *entries = (line for line in lines[1:] if not line.startswith('%'))
    # SciPy's parser stops silently at a decimal comma or a Fortran exponent, and takes a cut-off line for whole.
    body = '\n'.join(entries).lower().replace('d', 'e')
    table = np.loadtxt(io.StringIO(body), ndmin=2) if entries else np.zeros((0, 0))
    width = (2 if 'coordinate' in banner else 0) + (0 if 'pattern' in banner else 2 if 'complex' in banner else 1)
    if entries and table.shape[1] != width:
        raise ValueError(f'its lines hold {table.shape[1]} numbers, where {width} are needed')
    if 'array' in banner and 'general' not in banner:
        n = int(size.split()[0])
        if len(table) != n * (n - 1 if 'skew' in banner else n + 1) // 2:
            raise ValueError(f'{len(table)} entries do not fill a triangle of order {n}')
    text = '\n'.join(
        [banner.replace('integer', 'real'), size, body.replace(' +', ' ').replace('\n+', '\n').lstrip('+'), '']
    )
    return scipy.io.mmread(io.BytesIO(text.encode('ascii')))
