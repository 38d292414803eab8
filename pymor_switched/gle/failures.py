"""What may be said when the solutions of a projection stay indefinite."""

from collections.abc import Sequence
from typing import NamedTuple

from pymor_switched.exceptions import GLEError, NoSolution
from pymor_switched.gle.projected import ProjectedEquation


class Diagnosis(NamedTuple):
    """The `cause` for which a system of equations may have no semidefinite solution, and the `remedy`."""

    cause: str
    remedy: str


N_TOO_STRONG = Diagnosis(
    'the N terms outweigh the decay of A, so that the equation has no positive semidefinite solution',
    'Scale N down.',
)

MORE_DECAY = 'shift A to A - alpha E, as the discount of a reductor does'


def failure(equations: Sequence[ProjectedEquation], diagnosis: Diagnosis) -> GLEError:
    """The exception. It names a cause as likely, since an indefinite projection proves nothing."""
    is_fed = len(equations) > 1 or bool(equations[0].N)
    if is_fed and all(equation.is_stable for equation in equations):
        return NoSolution(
            f'The iteration did not converge: its solutions are indefinite. That happens if {diagnosis.cause}. '
            f'{diagnosis.remedy}'
        )
    # Without such terms a stable mode always has its Gramian, so the fault is the method's.
    if all(equation.is_whole or equation.block.side.energy is not None for equation in equations):
        return GLEError(
            'The iteration did not converge, as the damping of some motion is lost in rounding beside the fastest '
            f'pole. A solution may well exist; {MORE_DECAY}.'
        )
    return GLEError(
        'The iteration did not converge, as the projected equation is unstable: A has an unstable eigenvalue, or '
        'is far from dissipative. In the second case, pass a product in which it is dissipative.'
    )
