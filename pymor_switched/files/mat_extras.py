"""Variables that the model has no place for, but which would change its meaning if they belonged to it."""

from collections.abc import Callable
from dataclasses import dataclass

import scipy.sparse as sps

from pymor_switched.files.errors import Refusal
from pymor_switched.files.mat_matrices import Layout
from pymor_switched.files.mat_names import MATRIX_NAME, Variable, is_spelled, walk
from pymor_switched.files.mat_values import (
    Unread,
    Value,
    Variables,
    are_equal,
    describe,
    is_matrix,
    is_zero,
    matrix_shapes,
    per_mode,
)

SAMPLE_TIME = r'ts|tsamp(le|ling)?|sampl(e|ing)(time|period|interval)'
# Under these very names, even a vector is taken for sample times. A vector `ts` is mostly a grid.
USUAL_SAMPLE_TIME_NAMES = ('Ts', 'sampling_time')


def _is_square(rows: int, columns: int, layout: Layout) -> bool:
    return rows == columns and layout.is_order(rows)


def _is_state(rows: int, columns: int, layout: Layout) -> bool:
    return 1 in (rows, columns) and layout.is_order(rows * columns)


def _is_square_or_diagonal(rows: int, columns: int, layout: Layout) -> bool:
    return _is_square(rows, columns, layout) or _is_state(rows, columns, layout)


def _is_row_of_squares(rows: int, columns: int, layout: Layout) -> bool:
    return layout.is_order(rows) and columns % rows == 0


def _is_quadratic(rows: int, columns: int, layout: Layout) -> bool:
    return layout.is_order(rows) and columns == rows**2


def _maps_states(rows: int, columns: int, layout: Layout) -> bool:
    return layout.is_order(rows) and layout.is_order(columns)


def _is_scalar(rows: int, columns: int, layout: Layout) -> bool:
    return rows == columns == 1


def _is_any(rows: int, columns: int, layout: Layout) -> bool:
    return True


@dataclass(frozen=True)
class Extra:
    """A kind of variable that is reported if both its name and its shape suggest it."""

    meaning: str
    # Each may be followed by the number of a mode.
    names: str
    fits: Callable[[int, int, Layout], bool]
    remedy: str
    # The keyword argument by which the user has decided the matter.
    settled_by: str | None = None

    def is_named(self, name: str) -> bool:
        return is_spelled(name, rf'({self.names})\d*')


MASS = Extra(
    'a mass matrix',
    r'mm?|mh|(m|e|mass|descriptor)(mat|matrix)?',
    _is_square_or_diagonal,
    'If it is one, save it as E or pass E=...; if not, pass E=None',
    'E',
)
STEP = Extra(
    'the sample time or rate of a discrete-time model',
    rf'{SAMPLE_TIME}|dt|deltat|timestep|fs|sampl(e|ing)(rate|freq|frequency)|(is)?discrete(time)?',
    _is_scalar,
    'The matrices are read as a continuous-time model; if that is right, save them without it',
)
EXTRAS = (
    MASS,
    STEP,
    Extra(
        'a stiffness or damping matrix',
        r'kk?|kh|[cd]damp|(k|stiff|stiffness|damp|damping)(mat|matrix)?',
        _is_square,
        'If A does not contain it yet, pass the first-order form as A=...; else save the model without it',
        'A',
    ),
    Extra(
        'a bilinear term',
        r'n|nmat|bilinear',
        _is_row_of_squares,
        'If it is one, add it to A with the constant input of each mode and pass A=...; else save the model without it',
        'A',
    ),
    Extra(
        'a quadratic term',
        r'h|q|quadratic',
        _is_quadratic,
        'Only linear models are supported; linearize and pass A=..., or save the model without it',
        'A',
    ),
    Extra(
        'the matrix of a delayed state, or a discrete-time A',
        r'a(d|h|tau|del|delay|delayed)',
        _is_square,
        'Neither is supported; if A is complete without it, save the model without it',
        'A',
    ),
    Extra(
        'a delay',
        r'(input|output|io|internal|state|time)?delays?|deadtime',
        _is_any,
        'Delays are not supported; approximate it by more states, or save the model without it',
    ),
    Extra(
        'a constant source term',
        r'f|affine|source',
        _is_state,
        'If it is one, pass B=... with it as one more column, whose input is 1; else save the model without it',
        'B',
    ),
    Extra(
        'the feedthrough',
        r'dmat|dmatrix|feedthrough',
        _is_any,
        'If it is, save it as D or pass D=...; if not, pass D=None',
        'D',
    ),
    Extra(
        'the jump between two modes',
        r'(j|r|jumps?|resets?)\d(to)?\d',
        _maps_states,
        'If it is one, save it in the cell array jumps or pass jumps=...; if not, pass jumps=None',
        'jumps',
    ),
)


def refuse_sample_time(variables: Variables) -> None:
    for variable in walk(variables):
        if variable.is_beside_model and _is_sample_time(variable):
            raise Refusal(
                f'{variable.name} is a sample time other than zero, but only continuous-time models are supported; '
                f'convert the model with d2c, or save it without {variable.name} if it is continuous already'
            )


def _is_sample_time(variable: Variable) -> bool:
    if not is_spelled(variable.name, SAMPLE_TIME) or is_zero(variable.value):
        return False
    if variable.name in USUAL_SAMPLE_TIME_NAMES:
        return any(1 in shape for shape in matrix_shapes(variable.value))
    return all(matrix_shapes(entry) == {(1, 1)} for entry in per_mode(variable.value))


def doubts_about_extras(variables: Variables, layout: Layout, replaced: set[str]) -> list[str]:
    """One remark for each kind of variable that is left out although it might belong to the model."""
    # Beside the model, a name such as e has been judged as one of its matrices.
    others = [v for v in walk(variables) if not (v.is_beside_model and MATRIX_NAME.fullmatch(v.name))]
    doubts = []
    for extra in EXTRAS:
        if extra.settled_by in replaced:
            continue
        found = [variable for variable in others if _may_be(extra, variable, layout)]
        if extra is MASS:
            found = [variable for variable in found if not _agrees_with_E(variable.value, variables, layout)]
        if found:
            labels = ', '.join(f'{variable.label} ({describe(variable.value)})' for variable in found)
            doubts.append(f'it holds {labels}, which is not used but may be {extra.meaning}. {extra.remedy}')
    return doubts


def _may_be(extra: Extra, variable: Variable, layout: Layout) -> bool:
    value = variable.value
    if not extra.is_named(variable.name) or is_zero(value):
        return False
    shapes = matrix_shapes(value)
    if not shapes:
        # A sample time may be text or a duration object, and a failed read hides the shape of anything.
        has_failed = isinstance(value, Unread) and value.has_failed
        return has_failed or is_spelled(variable.name, SAMPLE_TIME)
    if extra is STEP and shapes == {(1, layout.num_modes)}:
        return True
    # Beside a model of order one, the counts n, m and k would fit every square shape.
    if variable.name in ('n', 'm', 'k') and shapes == {(1, 1)}:
        return False
    return any(extra.fits(rows, columns, layout) for rows, columns in shapes)


def _agrees_with_E(value: Value, variables: Variables, layout: Layout) -> bool:
    """Whether a mass matrix is the one that the model has anyway."""
    if layout.names['E']:
        return any(are_equal(value, variables[name]) for name in layout.names['E'])
    return all(_is_identity(entry) for entry in per_mode(value))


def _is_identity(value: Value) -> bool:
    if not is_matrix(value) or value.ndim != 2:
        return False
    rows, columns = value.shape
    return rows == columns and are_equal(value, sps.identity(rows))
