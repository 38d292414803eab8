"""Checks of the solvers' options."""

import inspect


def default_of(cls: type, option: str) -> object:
    """The default of a constructor's argument, as pyMOR's `set_defaults` has left it."""
    return inspect.signature(vars(cls)['__init__']).parameters[option].default
