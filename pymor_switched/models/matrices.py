"""Modes from matrices, in whichever way users group and type them."""

from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.models.iosys import LTIModel
from pymor.operators.numpy import NumpyMatrixOperator

from pymor_switched.linalg.checks import real_matrix, require_shape
from pymor_switched.linalg.maps import dense


def modes_from_matrices(A: Any, B: Any, C: Any, D: Any = None, E: Any = None) -> list[LTIModel]:
    given = {'A': A, 'B': B, 'C': C, 'D': D, 'E': E}
    for name in 'ABC':
        if given[name] is None:
            raise ValueError(f'{name} is missing; only D and E may be None.')
    first = A[0] if _is_per_mode('A', A, 0) and len(A) else A
    n = real_matrix(first, 'A of mode 0').shape[0] if np.size(first) else 0
    lists = {name: value for name, value in given.items() if _is_per_mode(name, value, n)}
    counts = {name: len(value) for name, value in lists.items()}
    if (
        'D' in lists
        and all(np.isscalar(entry) for entry in D)
        and max((count for name, count in counts.items() if name != 'D'), default=1) != len(D)
    ):
        del lists['D'], counts['D']
    if len(set(counts.values())) > 1 or 0 in counts.values():
        raise ValueError(
            f'The lists must hold one matrix per mode, but their lengths are {counts}. '
            'Pass a matrix that all modes share without a list.'
        )
    converted: dict[tuple[str, int], Any] = {}

    def operator(name: str, mode: int, rows: int | None, cols: int | None) -> Any:
        value, label = lists[name][mode] if name in lists else given[name], f'{name} of mode {mode}'
        if value is None and name in 'DE':
            return None
        if (name, id(value)) not in converted:
            matrix = real_matrix(value, label, 'row' if name == 'C' or (name == 'D' and rows == 1) else 'column')
            # the value is kept so that its id stays taken
            converted[name, id(value)] = value, NumpyMatrixOperator(matrix if name in 'AE' else dense(matrix))
        op = converted[name, id(value)][1]
        if name == 'D' and op.matrix.shape == (1, 1) and not op.matrix.any():
            return None
        shape = op.matrix.shape
        if name == 'A' and shape[0] != shape[1]:
            raise ValueError(f'{label} has shape {shape}, but must be square.')
        if name in 'BC' and shape[name == 'C'] != (rows or cols):
            require_shape(
                op.matrix, shape[::-1] if (rows or cols) in shape else (rows or shape[0], cols or shape[1]), label
            )
        require_shape(op.matrix, (rows or shape[0], cols or shape[1]), label)
        return op

    modes = []
    for mode in range(max(counts.values(), default=1)):
        A_op = operator('A', mode, None, None)
        n = A_op.source.dim
        B_op, C_op = operator('B', mode, n, None), operator('C', mode, None, n)
        modes.append(
            LTIModel(A_op, B_op, C_op, operator('D', mode, C_op.range.dim, B_op.source.dim), operator('E', mode, n, n))
        )
    return modes


def _is_per_mode(name: str, value: Any, n: int) -> bool:
    """A list of arrays has one entry per mode. Plain nested lists are one matrix wherever its shape would fit."""
    if isinstance(value, np.ndarray):
        return value.ndim == 3 or (value.dtype == object and value.ndim == 1)
    if not isinstance(value, list | tuple):
        return False
    if not value or any(entry is None or sps.issparse(entry) or isinstance(entry, np.ndarray) for entry in value):
        return True
    try:
        shape = np.shape(value)
    except ValueError:
        return True
    if len(shape) > 2:
        return True
    if name == 'D':
        return len(shape) == 1
    if name in 'AE':
        return len(shape) == 1 and (name == 'A' or n == 1) and shape != (1,)
    if name == 'B':
        return shape[0] != n and (shape[1:] or (1,)) == (n,)
    return len(shape) == 1 and n == 1 and shape != (1,)
