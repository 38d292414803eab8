"""Write a switched model to a MAT file."""

import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sps

from pymor_switched.linalg.arrays import is_numpy
from pymor_switched.linalg.maps import DENSE_LIMIT, IDENTITY, Map, as_map
from pymor_switched.models.steppers import method_of

FORMAT_VERSION = 1
VERSION = 'pymor_switched_format'


def write_model(path: Any, model: Any, system: Any) -> None:
    def matrix(op: Map, space: Any) -> Any:
        if not is_numpy(space) or (op is not IDENTITY and op.matrix is None and space.dim > DENSE_LIMIT):
            raise ValueError('Only models of NumPy or SciPy matrices can be written; reduce the model first.')
        return np.zeros((0, 0)) if op is IDENTITY else op.matrix if sps.issparse(op.matrix) else op.dense(space)

    modes = system.modes
    cells = {
        'A': [matrix(mode.pencil.A, mode.pencil.space) for mode in modes],
        'B': [mode.B.to_numpy() for mode in modes],
        'C': [mode.C.to_numpy().T for mode in modes],
        'D': [mode.D for mode in modes],
        'E': [matrix(mode.pencil.E, mode.pencil.space) for mode in modes],
    }
    if model.initial_data is not None:
        cells['x0'] = [mode.x0.to_numpy() for mode in modes][
            : len(modes) if isinstance(model.initial_data, tuple) else 1
        ]
    variables: dict[str, Any] = {name: np.fromiter(entries, object) for name, entries in cells.items()}
    pairs = [system.jumps.get(pair) for pair in np.ndindex(len(modes), len(modes))]
    variables['jumps'] = np.fromiter(
        (
            np.zeros((0, 0))
            if op is None
            else sps.identity(op.source.dim, format='csc')
            if as_map(op) is IDENTITY
            else matrix(as_map(op), op.source)
            for op in pairs
        ),
        object,
    ).reshape(len(modes), len(modes))
    # the time stepper comes last and is required, so that a file cut off between two variables is noticed
    variables = {
        VERSION: float(FORMAT_VERSION),
        **variables,
        'T': np.zeros((0, 0)) if model.T is None else model.T,
        'nt': float(model.time_stepper.nt),
        'time_stepper': method_of(model.time_stepper),
    }
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f'The folder of {path} does not exist; create it first.')
    temporary = target.with_name(f'.{uuid.uuid4().hex}.tmp')
    try:
        with temporary.open('xb') as file:
            scipy.io.savemat(file, variables, do_compression=True)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
