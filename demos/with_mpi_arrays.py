"""Reduce a model whose vectors are spread over the ranks: mpiexec -n 2 python demos/with_mpi_arrays.py"""

import sys
from pathlib import Path

import cyclopts
from pymor.algorithms.timestepping import ImplicitMidpointTimeStepper
from pymor.tools import mpi
from report import print_errors
from rods import distributed_model, serial_model

from pymor_switched import PBRReductor


def main(n: int = 200, *, plot: Path | None = None):
    """Print errors and bounds for rods of about n unknowns each, distributed and on one rank.

    If `plot` names a file, the errors of the distributed model are drawn there.
    """
    if not mpi.parallel:
        sys.exit('Start this demo with mpiexec -n 2.')
    for build, picture in ((distributed_model, plot), (serial_model, None)):
        fom = build(n, time_stepper=ImplicitMidpointTimeStepper(200))
        print_errors(fom, PBRReductor(fom), [4, 8], picture)


if __name__ == '__main__':
    cyclopts.run(main)
