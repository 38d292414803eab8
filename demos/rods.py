"""One rod for each MPI rank, all driven by one input and summed into one output.

This is a module of its own because every rank has to import the functions that it runs.
"""

import numpy as np
import scipy.sparse as sps
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import VectorArrayOperator
from pymor.operators.mpi import mpi_wrap_operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.tools import mpi
from pymor.vectorarrays.mpi import MPIVectorSpaceAutoComm
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_switched import SwitchedLTIModel


class DistributedSpace(MPIVectorSpaceAutoComm):
    """Mends `dim` and equality, which pyMOR 2026.1.1 gets wrong for this class."""

    @property
    def dim(self):
        sizes = [space.dim for space in self.local_spaces]
        return sum(sizes) * (mpi.size if len(sizes) == 1 else 1)

    def __eq__(self, other):
        return type(other) is type(self) and self.local_spaces == other.local_spaces

    def __hash__(self):
        return hash(self.local_spaces)


def rod(n, rank):
    """The matrices of one rod, in which the direction of a flow switches."""
    n, x = n + rank, np.linspace(0, 1, n + rank)
    A = [
        sps.diags([n**2 / 10 + flow * n, -(n**2) / 5 - rank, n**2 / 10 - flow * n], [-1, 0, 1], (n, n), 'csc')
        for flow in (0.1, -0.1)
    ]
    return {'A0': A[0], 'A1': A[1], 'E': sps.diags(1 + x, format='csc'), 'B': (x < 0.3) * 1.0, 'C': (x > 0.5) / n}


def local_part(name, n):
    part = rod(n, mpi.rank)[name]
    return (
        NumpyMatrixOperator(part)
        if part.ndim == 2
        else VectorArrayOperator(NumpyVectorSpace.from_numpy(part), name == 'C')
    )


def distributed_model(n, **kwargs):
    A0, A1, E, B, C = (
        mpi_wrap_operator(
            mpi.call(mpi.function_call_manage, local_part, name, n),
            name != 'C',
            name != 'B',
            space_type=DistributedSpace,
        )
        for name in ('A0', 'A1', 'E', 'B', 'C')
    )
    return SwitchedLTIModel([LTIModel(A, B, C, E=E) for A in (A0, A1)], T=2, name='distributed rods', **kwargs)


def serial_model(n, **kwargs):
    parts = [rod(n, rank) for rank in range(mpi.size)]
    A0, A1, E = (sps.block_diag([part[name] for part in parts]) for name in ('A0', 'A1', 'E'))
    B, C = (np.concatenate([part[name] for part in parts]) for name in 'BC')
    return SwitchedLTIModel.from_matrices([A0, A1], B, C, E=E, T=2, name='the same on one rank', **kwargs)
