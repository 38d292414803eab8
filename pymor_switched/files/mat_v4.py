"""The variables of a MAT v4 file, which is a plain sequence of matrices, each after a header of five integers."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import scipy.io

from pymor_switched.files.limits import Allowance
from pymor_switched.files.mat_values import Selection, Value, unread_matrix

HEADER_SIZE = 20
# The header's first integer has four decimal digits: the machine, zero, the type of the numbers, the kind of matrix.
TYPE_CODES = range(2000)
BYTES_PER_NUMBER = (8, 4, 4, 2, 2, 1)
FULL, TEXT, SPARSE = range(3)


def read_v4(file: BinaryIO, file_size: int, select: Selection) -> Iterator[tuple[str, Value]]:
    allowance = Allowance(file_size)
    while (start := file.tell()) < file_size:
        code, rows, columns, is_complex, name_size = _header(file.read(HEADER_SIZE))
        number_type, kind = divmod(code % 100, 10)
        size = rows * columns * BYTES_PER_NUMBER[number_type]
        if is_complex and kind != SPARSE:  # a sparse matrix has its imaginary parts in one more column
            size *= 2
        end = start + HEADER_SIZE + name_size + size
        if end > file_size:
            allowance.take_dense((rows, columns))  # names the limit, if that is exceeded too
            raise EOFError('it ends within a variable')
        name = file.read(name_size).strip(b'\0').decode('latin-1')
        if kind == FULL and not select(name):
            yield name, unread_matrix((rows, columns))
        else:
            file.seek(start)
            yield name, _value(file.read(end - start), name)
        file.seek(end)


def _header(content: bytes) -> tuple[int, ...]:
    """The file does not mark its byte order, but only one order gives a valid type code."""
    for order in '<>':
        header = struct.unpack(f'{order}5i', content)
        if header[0] in TYPE_CODES and min(header) >= 0:
            return header
    raise ValueError('a variable has no valid header')


def _value(content: bytes, name: str) -> Value:
    value = scipy.io.loadmat(io.BytesIO(content))[name]
    if value.dtype.kind == 'U':
        return ''.join(value.flat)
    return value
