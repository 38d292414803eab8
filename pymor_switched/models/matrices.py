"""Modes from matrices, in whichever way users group and type them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse as sps
from numpy.typing import ArrayLike
from pymor.models.iosys import LTIModel
from pymor.operators.numpy import NumpyMatrixOperator

from pymor_switched.backends.matrices import Matrix, dense
from pymor_switched.linalg.checks import real_matrix, require_shape

MatrixLike: TypeAlias = ArrayLike | sps.spmatrix | sps.sparray
PerMode: TypeAlias = MatrixLike | Sequence[MatrixLike | None]
"""One matrix that all modes share, or a list with one for each."""


def modes_from_matrices(
    A: PerMode, B: PerMode, C: PerMode, D: PerMode | None = None, E: PerMode | None = None
) -> list[LTIModel]:
    for name, value in zip('ABC', (A, B, C), strict=True):
        if value is None:
            raise ValueError(f'{name} is missing; only D and E may be None.')
    states = _Argument('A', A, _is_per_mode('A', A, 0))
    n = states.operator(0).range.dim if states.count != 0 else 0
    inputs, outputs, masses = (
        _Argument(name, value, _is_per_mode(name, value, n)) for name, value in zip('BCE', (B, C, E), strict=True)
    )
    count = _mode_count([states, inputs, outputs, masses])
    shape = outputs.operator(0).range.dim, inputs.operator(0).source.dim
    is_per_mode = _is_per_mode('D', D, n) and not _is_one_row_or_column(D, shape, count)
    direct = _Argument('D', D, is_per_mode, as_row=shape[0] == 1)
    count = _mode_count([states, inputs, outputs, direct, masses])
    return [_mode(index, states, inputs, outputs, direct, masses) for index in range(count)]


class _Argument:
    """One of the five matrices, for all modes. Modes that were given the same object share one operator."""

    def __init__(self, name: str, value: object, is_per_mode: bool, as_row: bool = False) -> None:
        self.name = name
        self._entries = list(value) if is_per_mode and isinstance(value, list | tuple | np.ndarray) else [value]
        self.count = len(self._entries) if is_per_mode else None
        self._as_row = as_row or name == 'C'
        self._operators: dict[int, NumpyMatrixOperator] = {}

    def label(self, mode: int) -> str:
        return f'{self.name} of mode {mode}'

    def entry(self, mode: int) -> object:
        return self._entries[0 if self.count is None else mode]

    def operator(self, mode: int) -> NumpyMatrixOperator:
        entry = self.entry(mode)
        if id(entry) not in self._operators:
            matrix = real_matrix(entry, self.label(mode), 'row' if self._as_row else 'column')
            self._operators[id(entry)] = NumpyMatrixOperator(matrix if self.name in 'AE' else dense(matrix))
        return self._operators[id(entry)]


def _mode_count(arguments: Sequence[_Argument]) -> int:
    counts = {argument.name: argument.count for argument in arguments if argument.count is not None}
    if len(set(counts.values())) > 1 or 0 in counts.values():
        raise ValueError(
            f'The lists must hold one matrix per mode, but their lengths are {counts}. '
            'Pass a matrix that all modes share without a list.'
        )
    return max(counts.values(), default=1)


def _mode(index: int, A: _Argument, B: _Argument, C: _Argument, D: _Argument, E: _Argument) -> LTIModel:
    state = A.operator(index)
    n = state.source.dim
    if state.range.dim != n:
        raise ValueError(f'{A.label(index)} has shape {state.matrix.shape}, but must be square.')
    inputs = B.operator(index)
    require_shape(inputs.matrix, (n, _other_side(inputs.matrix, n, 0)), B.label(index))
    outputs = C.operator(index)
    require_shape(outputs.matrix, (_other_side(outputs.matrix, n, 1), n), C.label(index))
    direct = None if D.entry(index) is None else D.operator(index)
    if direct is not None and direct.matrix.shape == (1, 1) and not direct.matrix.any():
        direct = None  # a plain 0 stands for a zero matrix of any shape
    if direct is not None:
        require_shape(direct.matrix, (outputs.range.dim, inputs.source.dim), D.label(index))
    mass = None if E.entry(index) is None else E.operator(index)
    if mass is not None:
        require_shape(mass.matrix, (n, n), E.label(index))
    return LTIModel(state, inputs, outputs, direct, mass)


def _other_side(matrix: Matrix, n: int, axis: int) -> int:
    """The number of inputs or outputs of a matrix whose `axis` should have the length `n`, even if it is transposed."""
    is_transposed = matrix.shape[axis] != n and matrix.shape[1 - axis] == n
    return matrix.shape[axis if is_transposed else 1 - axis]


def _is_one_row_or_column(D: object, shape: tuple[int, int], count: int) -> bool:
    """A flat list of numbers is one matrix if it fits, and else one number for each mode."""
    if not isinstance(D, list | tuple) or not all(np.isscalar(entry) for entry in D):
        return False
    fits = 1 in shape and len(D) == max(shape)
    return fits or len(D) != count


def _is_per_mode(name: str, value: object, n: int) -> bool:
    """A list of arrays has one entry per mode. Plain nested lists are one matrix wherever its shape would fit."""
    if isinstance(value, np.ndarray):
        return value.ndim == 3 or (value.dtype == object and value.ndim == 1)
    if not isinstance(value, list | tuple):
        return False
    if not value or any(entry is None or sps.issparse(entry) or isinstance(entry, np.ndarray) for entry in value):
        return True
    try:
        shape = np.shape(value)
    except ValueError:  # entries of different shapes
        return True
    if len(shape) > 2:
        return True
    if name == 'B':  # a list of columns, or of numbers for a scalar state
        return shape[0] != n and (shape[1:] or (1,)) == (n,)
    if name == 'D':
        return len(shape) == 1
    is_list_of_numbers = len(shape) == 1 and shape != (1,)
    return is_list_of_numbers and (name == 'A' or n == 1)
