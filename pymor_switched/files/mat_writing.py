"""Write a switched model to a MAT file."""

import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np
import scipy.io
from pymor.algorithms.timestepping import TimeStepper
from pymor.operators.interface import Operator

from pymor_switched.backends.matrices import Matrix
from pymor_switched.backends.vectors import is_numpy
from pymor_switched.linalg.maps import DENSE_LIMIT, as_map, matrix_of
from pymor_switched.simulation.steppers import method_of
from pymor_switched.simulation.system import System

FORMAT_VERSION = 1
VERSION = 'pymor_switched_format'

EMPTY = np.zeros((0, 0))


class Settings(Protocol):
    """What a file holds of a `SwitchedLTIModel` beside its matrices."""

    @property
    def time_stepper(self) -> TimeStepper: ...

    @property
    def initial_data(self) -> object: ...


def write_model(path: str | os.PathLike[str], model: Settings, system: System) -> None:
    """`system` must be in the user's units."""
    modes = system.modes
    variables: dict[str, object] = {
        VERSION: float(FORMAT_VERSION),
        'A': _cell(_matrix(mode.pencil.A_op) for mode in modes),
        'B': _cell(mode.B.to_numpy() for mode in modes),
        'C': _cell(mode.C.to_numpy().T for mode in modes),
        'D': _cell(mode.D for mode in modes),
        'E': _cell(EMPTY if mode.pencil.E.is_identity else _matrix(mode.pencil.E_op) for mode in modes),
    }
    if model.initial_data is not None:
        starts = modes if isinstance(model.initial_data, tuple) else modes[:1]
        variables['x0'] = _cell(mode.x0.to_numpy() for mode in starts)
    shape = len(modes), len(modes)
    jumps = _cell(_matrix(system.jumps[pair]) if pair in system.jumps else EMPTY for pair in np.ndindex(shape))
    variables['jumps'] = jumps.reshape(shape)
    variables['T'] = EMPTY if system.end_time is None else system.end_time
    variables['nt'] = float(model.time_stepper.nt)
    # The time stepper comes last and is required, so that a file cut off between two variables is noticed.
    variables['time_stepper'] = method_of(model.time_stepper)
    write_atomically(path, lambda file: scipy.io.savemat(file, variables, do_compression=True))


def _cell(entries: Iterable[Matrix]) -> np.ndarray:
    return np.fromiter(entries, object)


def _matrix(op: Operator) -> Matrix:
    if (matrix := matrix_of(op)) is not None:
        return matrix
    if not is_numpy(op.source) or op.source.dim > DENSE_LIMIT:
        raise ValueError(
            f'Only NumPy or SciPy matrices can be written, or other NumPy operators up to order {DENSE_LIMIT}; '
            'reduce the model first.'
        )
    return as_map(op).dense(op.source)


def write_atomically(path: str | os.PathLike[str], write: Callable[[BinaryIO], object]) -> None:
    """Write to a temporary file and rename it, so that a failure leaves the old file as it was."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f'The folder of {path} does not exist; create it first.')
    temporary = target.with_name(f'.{uuid.uuid4().hex}.tmp')
    try:
        with temporary.open('xb') as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
