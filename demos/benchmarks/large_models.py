"""Reductions with their bounds, of models with hundreds of modes, three dimensions, or vibrations."""

import sys
import warnings

import cyclopts
import machines
import numpy as np
import scipy.sparse as sps
from measure import measure, print_row
from pymor.algorithms.to_matrix import to_matrix
from pymor.reductors import bt
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from pymor_switched import BTReductor, PBRReductor, ReductionWarning

ORDER = 20

CASES = {
    'battery-16': (lambda: machines.battery(4), BTReductor),
    'battery-256': (lambda: machines.battery(8), BTReductor),
    'lathe': (machines.lathe, BTReductor),
    'kiln': (machines.kiln, BTReductor),
    'cube': (machines.cube, PBRReductor),
    'bracket': (machines.bracket, PBRReductor),
    'large-bracket': (lambda: machines.bracket(32), PBRReductor),
    'large-cube': (lambda: machines.cube(45), PBRReductor),
}
USUAL = tuple(CASES)[:-1]


def reduction(name, fast):
    if not fast:
        sys.modules['pypardiso'] = None  # as if it were not installed
    make, Reductor = CASES[name]
    machine = make()
    warnings.simplefilter('ignore', ReductionWarning)
    return lambda: Reductor(machine.model, gramians='coupled', **machine.options).reduce(ORDER)


def pymor_bt(name, threads):
    mode = CASES[name][0]().model.modes[0]

    def run():
        with threadpool_limits(threads):
            bt.BTReductor(mode.with_(name='anew')).reduce(ORDER)

    return run


def factorisation(name):
    """Of the symmetric matrix of a slow shift; for a mechanical model, of its stiffness."""
    model = CASES[name][0]().model
    A, E = (to_matrix(op, 'csc') for op in (model.modes[0].A, model.modes[0].E))
    half = model.order // 2
    matrix = sps.csc_matrix(-A[half:, :half] if 'bracket' in name else E / model.T - A)
    return lambda: splu(matrix, 'MMD_AT_PLUS_A', diag_pivot_thresh=0, options={'SymmetricMode': True}).nnz


def accuracy(machine, rom):
    y = machine.model.output(machine.signal, input=machine.input)
    reduced, bound = rom.output(machine.signal, input=machine.input, return_error_estimate=True)
    error = abs(y - reduced)
    holds = rom.error_estimator.certified and np.all(error <= bound)
    return f'{np.linalg.norm(error) / np.linalg.norm(y):.0e}', bound.max() / error.max() if holds else 'FAILS'


def main(*cases: str, fast: bool = False, compare: bool = True):
    """Print the time of each reduction to order 20, also in units of pyMOR's BT of all modes or of a factorisation.

    Parameters
    ----------
    cases
        Any of battery-16, battery-256, lathe, kiln, cube, bracket, large-bracket and large-cube; by default all
        but the last.
    fast
        Whether to use the solver of the extra `fast`.
    compare
        Whether to simulate the full model, which takes long on the large cube.
    """
    columns = ['n', 'modes', 'rich order', 'error', 'bound / error', 'seconds', 'relative time', 'peak MB']
    print_row('model', *columns, header=True)
    for name in cases or USUAL:
        machine = CASES[name][0]()
        model = machine.model
        run = measure(reduction, name, fast)
        if model.num_modes > 3:
            one_mode = min(measure(pymor_bt, name, threads, repeat=2).seconds for threads in (1, None))
            relative = f"{run.seconds / (one_mode * model.num_modes):.2g} of pyMOR's"
        else:
            relative = f'{run.seconds / measure(factorisation, name).seconds:.3g} factorisations'
        errors = accuracy(machine, run.result) if compare else ('', '')
        order = run.result.error_estimator.order
        print_row(name, model.order, model.num_modes, order, *errors, run.seconds, relative, run.megabytes)


if __name__ == '__main__':
    cyclopts.run(main)
