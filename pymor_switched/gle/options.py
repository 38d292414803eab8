"""Checks of the solvers' options."""

import inspect
from numbers import Real

import numpy as np


def truth_value(value: object, name: str) -> bool:
    """`value` as a `bool`. Refuses what only happens to be true, like the string `'False'`."""
    if value is None or (isinstance(value, Real | np.bool_) and value in (0, 1)):
        return bool(value)
    raise ValueError(f'{name} must be True or False, not {value!r}.')


def default_of(cls: type, option: str) -> object:
    """The default of a constructor's argument, as pyMOR's `set_defaults` has left it."""
    return inspect.signature(vars(cls)['__init__']).parameters[option].default
