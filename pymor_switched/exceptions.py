"""The package's exceptions and its warning."""

import functools
import os
import sys
import warnings
from pathlib import Path
from typing import Any


class UnstableError(ValueError):
    """A mode, or the matrix `A` of an equation, is not asymptotically stable."""


class GLEError(RuntimeError):
    """A generalized Lyapunov equation has no semidefinite solution, or the tolerance cannot be met.

    Attributes
    ----------
    solution
        The best `GLESolution` found if the tolerance was missed; `None` if the equation is unsolvable.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class ReductionWarning(UserWarning):
    """The result is usable, but less accurate, less stable or less certain than asked for."""


def warn(message: str) -> None:
    """Issue a `ReductionWarning` at the first caller outside the package."""
    inside = (str(Path(__file__).parent) + os.sep, functools.__file__)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReductionWarning, stacklevel=level)
