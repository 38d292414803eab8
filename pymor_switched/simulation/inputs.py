"""Every accepted form of input, as a function that is evaluated at many times at once."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from pymor.analyticalproblems.functions import Function, SymbolicExpressionFunction
from pymor.parameters.base import Parameters

from pymor_switched.linalg.checks import real_array


class _Samples(Function):
    """The piecewise linear interpolant of samples."""

    dim_domain = 1

    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        self.times, self.values, self.shape_range = times, values, (len(values),)

    def evaluate(self, x: Any, mu: Any = None) -> np.ndarray:
        return np.stack([np.interp(np.atleast_1d(x)[..., 0], self.times, row) for row in self.values], axis=-1)

    def _cache_key_reduce(self) -> tuple[np.ndarray, np.ndarray]:
        return self.times, self.values

    def __str__(self) -> str:
        return 'samples'


class _Pointwise(Function):
    """A function that is called for one time after the other."""

    dim_domain = 1

    def __init__(self, function: Callable[[Any], Any], dim: int) -> None:
        self.function, self.dim, self.shape_range = function, dim, (dim,)

    def evaluate(self, x: Any, mu: Any = None) -> np.ndarray:
        x = np.atleast_1d(x)
        times = x.reshape(-1, 1) if isinstance(self.function, Function) else x.ravel().tolist()
        try:
            results = [self.function(t) for t in times]
        except TypeError as error:
            error.add_note('A callable input gets the time as one number t; t[0] is for expressions in strings.')
            raise
        values = real_array(results, 'input')
        if values.size != x.size * self.dim:
            raise ValueError(
                f'input returns shape {values.shape[1:]}, but the model has {self.dim} inputs; '
                'return one value for each.'
            )
        return values.reshape(*x.shape[:-1], self.dim)

    def __str__(self) -> str:
        return 'function'


@lru_cache(maxsize=128)
def _parsed(expression: Any, dim: int) -> Function:
    """Parsing takes about as long as simulating a reduced model."""
    return Parameters(input=dim).parse(expression).time_dependent_values['input']


def parse_input(value: Any, dim: int, times: np.ndarray) -> Function | np.ndarray:
    """A value for the entry `'input'` of a `Mu`: a function of time, or a constant vector."""
    forms = (
        f"an expression such as '[{', '.join(['sin(t[0])'] * min(dim, 2))}]', a callable of t, {dim} constants, "
        f'or samples of shape {(dim, len(times))}'
    )
    if value is None:
        raise ValueError(f'input is missing. The model has {dim} inputs; pass input= with {forms}.')
    if isinstance(value, _Samples | _Pointwise | SymbolicExpressionFunction) and value.shape_range == (dim,):
        return value
    if callable(value):
        return _Pointwise(value, dim)
    if isinstance(value, str) or (
        isinstance(value, list | tuple) and any(isinstance(v, str | Function) for v in value)
    ):
        try:
            return parse_input(_parsed(value if isinstance(value, str) else tuple(value), dim), dim, times)
        except (ValueError, TypeError, AssertionError, AttributeError, SyntaxError, NameError) as error:
            raise ValueError(f'input={value!r} does not give {dim} values in time ({error}); pass {forms}.') from error
    array = real_array(value['input'] if isinstance(value, dict) and set(value) == {'input'} else value, 'input')
    if array.shape == (dim, len(times)) or (dim == 1 and array.shape == times.shape):
        return _Samples(times, array.reshape(dim, -1))
    if array.size == dim and array.shape != (len(times), dim):
        return array.ravel()
    hint = 'transpose it' if array.shape == (len(times), dim) else f'pass {forms}'
    raise ValueError(f'input has shape {array.shape}, but samples need shape {(dim, len(times))}; {hint}.')


def input_values(u: Function | np.ndarray, t: np.ndarray) -> np.ndarray:
    """The values of a parsed input, of shape `t.shape + (dim,)`."""
    if isinstance(u, np.ndarray):
        return np.broadcast_to(u, (*t.shape, len(u)))
    with np.errstate(all='ignore'):
        values = u.evaluate(t.reshape(-1, 1))
    return real_array(np.broadcast_to(values, (t.size, *u.shape_range)), 'input').reshape(*t.shape, -1)
