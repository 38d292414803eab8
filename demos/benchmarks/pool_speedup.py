"""What an MPI pool gains: mpiexec -n 2 python demos/benchmarks/pool_speedup.py"""

import sys
import warnings
from time import perf_counter

import cyclopts
import numpy as np
from measure import print_row
from pymor.parallel.mpi import MPIPool
from pymor.tools import mpi
from report import standard_scenario

from pymor_switched import PBRReductor, ReductionWarning
from pymor_switched.examples import convection_diffusion_example


def main(k: int = 30, scenarios: int = 100):
    """Time the Gramians of the turning wind on k x k points, and scenarios with bounds, without and with the pool."""
    if not mpi.parallel:
        sys.exit('Start this benchmark with mpiexec -n 2.')
    warnings.simplefilter('ignore', ReductionWarning)
    fom, pool = convection_diffusion_example(k), MPIPool()
    rom, cases = PBRReductor(fom).reduce(20), [standard_scenario(fom, seed) for seed in range(scenarios)]
    jobs = {
        'six Gramians': lambda pool: np.array([hsv[:20] for hsv in PBRReductor(fom, pool=pool).hsv()]),
        f'{scenarios} scenarios with bounds': lambda pool: np.array(rom.outputs(cases, True, pool)),
    }
    print_row('job', 'serial (s)', f'speed-up on {len(pool)} ranks', 'largest difference', header=True)
    for name, job in jobs.items():
        start, serial, middle, parallel, end = perf_counter(), job(None), perf_counter(), job(pool), perf_counter()
        print_row(
            name, middle - start, (middle - start) / (end - middle), abs(serial - parallel).max() / abs(serial).max()
        )


if __name__ == '__main__':
    cyclopts.run(main)
