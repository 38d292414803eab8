"""Turn what users pass into real, finite floating-point data, or say what is wrong with it."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.operators.constructions import LincombOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends import ngsolve
from pymor_switched.linalg.arrays import is_numpy


def real_array(value: Any, name: str) -> Any:
    """Return a float64 copy of `value`: CSC if it is a sparse matrix, else an `ndarray` of the same shape."""
    if sps.issparse(value):
        array = sps.csc_matrix(value) if value.ndim == 2 else value.toarray()
    else:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise ValueError(f'{name} has rows of different lengths; pass a rectangular array.') from error
    if array.dtype.kind not in 'biufc':
        raise TypeError(f'{name} must hold numbers, not {type(value).__name__} with entries of type {array.dtype}.')
    entries = array.data if sps.issparse(array) else array
    if not np.isfinite(entries).all():
        raise ValueError(f'{name} contains NaN or inf; replace those entries with finite numbers.')
    if array.dtype.kind == 'c':
        if entries.imag.any():
            raise ValueError(f'{name} is complex, but only real systems are supported; split real and imaginary parts.')
        array = array.real
    return array.astype(float, copy=True)


def real_matrix(value: Any, name: str, vector: str = 'column') -> Any:
    """Like `real_array`, but two-dimensional. A 1-D array becomes a `'column'` or a `'row'`."""
    array = real_array(value, name)
    if array.ndim > 2:
        raise ValueError(f'{name} has shape {array.shape}; pass a two-dimensional matrix.')
    if array.ndim < 2:
        array = array.reshape((-1, 1) if vector == 'column' else (1, -1))
    if 0 in array.shape:
        raise ValueError(f'{name} is empty (shape {array.shape}); pass at least one row and one column.')
    return array


def require_shape(matrix: Any, shape: tuple[int, int], name: str) -> None:
    if matrix.shape != shape:
        hint = 'transpose it' if matrix.shape[::-1] == shape else 'check its size against the other matrices'
        raise ValueError(f'{name} has shape {matrix.shape}, but {shape} is needed; {hint}.')


def real_operator(op: Operator, name: str, mu: Mu | None = None) -> Operator:
    """Assemble a linear operator. If it is a matrix, check the entries and make them float64."""
    if not isinstance(op, Operator):
        raise TypeError(f'{name} must be a pyMOR Operator, not {type(op).__name__}; use from_matrices for matrices.')
    if not op.linear:
        raise ValueError(f'{name} is not linear; linearize it first.')
    if op.parametric and not op.parameters.is_compatible(mu):
        raise ValueError(f'{name} depends on the parameters {op.parameters}; give them constant values in mu.')
    ngsolve.refuse_dirichlet(op, name)
    if isinstance(op, LincombOperator):  # integer summands would overflow
        op = op.with_(operators=[real_operator(summand, name, mu) for summand in op.operators])
    op = op.assemble(mu)
    if not isinstance(op, NumpyMatrixOperator):
        return op
    matrix = op.matrix
    clean = matrix.format in ('csc', 'csr') if op.sparse else type(matrix) is np.ndarray
    if clean and matrix.dtype == float and np.isfinite(matrix.data if op.sparse else matrix).all():
        return op
    return op.with_(matrix=real_array(matrix, name))


def real_vectors(U: VectorArray, name: str) -> VectorArray:
    """A checked copy, of type float64 if it is a NumPy array."""
    if is_numpy(U.space):
        return U.space.from_numpy(np.asfortranarray(real_array(U.to_numpy(), name)))
    real_array(U.norm(), name)
    return U.copy()


def positive_number(value: Any, name: str, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not np.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        raise ValueError(f'{name} must be a finite number {">=" if or_zero else ">"} 0, not {value!r}.')
    return number


def whole_number(value: Any, name: str, minimum: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < minimum:
        raise ValueError(f'{name} must be an integer >= {minimum}, not {value!r}.')
    return int(value)


def one_of(value: Any, choices: tuple[Any, ...], name: str) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f'{name} must be one of {", ".join(map(repr, choices))}, not {value!r}.')
