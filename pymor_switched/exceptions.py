"""The package's exceptions and its warning."""

import sys
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymor_switched.gle.solution import GLESolution

INSIDE = ('pymor_switched', 'pymor', 'functools', 'contextlib')


class UnstableError(ValueError):
    """A mode, or the matrix `A` of an equation, is not asymptotically stable, or rounding hides whether it is.

    Attributes
    ----------
    established
        `False` in the second case.
    """

    def __init__(self, *args: object, established: bool = True) -> None:
        super().__init__(*args)
        self.established = established


class GLEError(RuntimeError):
    """A generalized Lyapunov equation has no semidefinite solution, or the solver did not reach one.

    Attributes
    ----------
    solution
        The best `GLESolution` found if only the tolerance was missed, and else `None`.
    """

    def __init__(self, message: str, solution: 'GLESolution | None' = None) -> None:
        super().__init__(message)
        self.solution = solution


class NoSolution(GLEError):
    """The terms that feed the solution outweigh its decay. More decay would help, and a larger basis would not."""


class ReductionWarning(UserWarning):
    """The result is usable, but less accurate, less stable or less certain than asked for."""


def warn(message: str) -> None:
    """Issue a `ReductionWarning` at the first caller outside this package and pyMOR."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get('__name__', '').partition('.')[0] in INSIDE:
        frame = frame.f_back
        level += 1
    warnings.warn(message, ReductionWarning, stacklevel=level)
