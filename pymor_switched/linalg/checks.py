"""Turn what users pass into real, finite floating-point data, or say what is wrong with it."""

from numbers import Integral, Real
from typing import Literal

import numpy as np
import scipy.sparse as sps
from pymor.operators.constructions import IdentityOperator, LincombOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.matrices import Matrix, dense, entries_of
from pymor_switched.backends.operators import refuse_unsupported
from pymor_switched.backends.vectors import is_made_of_numpy, is_numpy
from pymor_switched.linalg.assembly import flattened
from pymor_switched.linalg.low_rank import UpdatedMatrixOperator


def _real_copy(value: object, name: str) -> Matrix:
    """A float64 copy of `value`: CSC if it is a sparse matrix, else an `ndarray` of the same shape."""
    if isinstance(value, sps.spmatrix | sps.sparray):
        array = sps.csc_matrix(value) if value.ndim == 2 else value.toarray()
    else:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise ValueError(f'{name} has rows of different lengths; pass a rectangular array.') from error
    if array.dtype.kind not in 'biufc':
        raise TypeError(f'{name} must hold numbers, not {type(value).__name__} with entries of type {array.dtype}.')
    if not np.isfinite(entries_of(array)).all():
        raise ValueError(f'{name} contains NaN or inf; replace those entries with finite numbers.')
    if array.dtype.kind == 'c':
        if entries_of(array).imag.any():
            raise ValueError(f'{name} is complex, but only real systems are supported; split real and imaginary parts.')
        array = array.real
    return array.astype(float, copy=True)


def real_array(value: object, name: str) -> np.ndarray:
    """A dense float64 copy of `value`, of the same shape."""
    return dense(_real_copy(value, name))


def real_matrix(value: object, name: str, vector: Literal['column', 'row'] = 'column') -> Matrix:
    """A two-dimensional float64 copy, sparse if `value` is. A 1-D array becomes a `'column'` or a `'row'`."""
    array = _real_copy(value, name)
    if array.ndim > 2:
        raise ValueError(f'{name} has shape {array.shape}; pass a two-dimensional matrix.')
    if array.ndim < 2:
        array = array.reshape((-1, 1) if vector == 'column' else (1, -1))
    if 0 in array.shape:
        raise ValueError(f'{name} is empty (shape {array.shape}); pass at least one row and one column.')
    return array


def require_shape(matrix: Matrix, shape: tuple[int, int], name: str) -> None:
    if matrix.shape != shape:
        hint = 'transpose it' if matrix.shape[::-1] == shape else 'check its size against the other matrices'
        raise ValueError(f'{name} has shape {matrix.shape}, but {shape} is needed; {hint}.')


def real_operator(op: Operator, name: str, mu: Mu | None = None) -> Operator:
    """Assemble a linear operator in its own spaces. Between NumPy spaces it becomes a checked matrix if it can."""
    _require_linear(op, name, mu)
    if is_numpy(op.source) and is_numpy(op.range) and (flat := numpy_operator(op, name, mu)) is not None:
        return flat
    if type(op) is LincombOperator:  # integer summands would overflow
        op = op.with_(operators=[real_operator(summand, name, mu) for summand in op.operators])
    return op.assemble(mu)


def numpy_operator(op: Operator, name: str, mu: Mu | None = None) -> Operator | None:
    """A linear operator as a checked matrix between plain NumPy spaces; `None` if it has no entries."""
    _require_linear(op, name, mu)
    if not (is_made_of_numpy(op.source) and is_made_of_numpy(op.range)):
        return None
    if _is_clean(op):
        return op
    flat = flattened(op, mu)
    if isinstance(flat, UpdatedMatrixOperator):
        base = real_matrix(flat.base, name)
        return flat.with_(base=base, left=real_array(flat.left, name), right=real_array(flat.right, name))
    if isinstance(flat, NumpyMatrixOperator):
        return flat.with_(matrix=_real_copy(flat.matrix, name))
    return flat


def _require_linear(op: Operator, name: str, mu: Mu | None) -> None:
    if not isinstance(op, Operator):
        raise TypeError(f'{name} must be a pyMOR Operator, not {type(op).__name__}; use from_matrices for matrices.')
    if not op.linear:
        raise ValueError(f'{name} is not linear; linearize it first.')
    if op.parametric and not op.parameters.is_compatible(mu):
        raise ValueError(f'{name} depends on the parameters {op.parameters}; give them constant values in mu.')
    refuse_unsupported(op, name)


def _is_clean(op: Operator) -> bool:
    """Whether the operator can be used as it is, which saves a copy."""
    if not (is_numpy(op.source) and isinstance(op, NumpyMatrixOperator | IdentityOperator)):
        return False
    if isinstance(op, IdentityOperator):
        return True
    has_usual_format = op.matrix.format in ('csc', 'csr') if op.sparse else type(op.matrix) is np.ndarray
    return bool(has_usual_format and op.matrix.dtype == float and np.isfinite(entries_of(op.matrix)).all())


def real_vectors(U: VectorArray, name: str) -> VectorArray:
    """A checked copy, of type float64 if it is a NumPy array."""
    if is_numpy(U.space):
        return U.space.from_numpy(np.asfortranarray(real_array(U.to_numpy(), name)))
    real_array(U.norm(), name)  # the norms show NaN and inf
    return U.copy()


def positive_number(value: object, name: str, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not np.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        raise ValueError(f'{name} must be a finite number {">=" if or_zero else ">"} 0, not {value!r}.')
    return number


def whole_number(value: object, name: str, minimum: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < minimum:
        raise ValueError(f'{name} must be an integer >= {minimum}, not {value!r}.')
    return int(value)


def truth_value(value: object, name: str) -> bool:
    """Refuses what only happens to be true, like the text `'no'`."""
    if value is None or (isinstance(value, Real | np.bool_) and value in (0, 1)):
        return bool(value)
    raise ValueError(f'{name} must be True or False, not {value!r}.')


def one_of(value: object, choices: tuple[object, ...], name: str) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f'{name} must be one of {", ".join(map(repr, choices))}, not {value!r}.')
