"""PBRReductor against pyMOR's BT of each mode alone, which ignores the switching."""

import warnings
from pathlib import Path

import cyclopts
import problems
from measure import measure, print_row
from pymor.reductors.bt import BTReductor
from threadpoolctl import threadpool_limits

from pymor_switched import PBRReductor, ReductionWarning


def with_pymor(name, data, order, threads):
    modes = problems.model(name, data).modes

    def run():
        with threadpool_limits(threads):
            return [BTReductor(mode).reduce(order).order for mode in modes]

    return run


def with_pbr(name, data, order, gramians, bound):
    fom = problems.model(name, data)
    warnings.simplefilter('ignore', ReductionWarning)
    return lambda: PBRReductor(fom, gramians=gramians).reduce(order, pointwise_bound=bound).order


def main(
    data: Path | None = None,
    order: int = 20,
    repeat: int = 2,
    models: tuple[str, ...] = ('Black-Scholes', 'steel 1357', 'steel 5177', 'two rooms', 'turning wind'),
):
    """Print times as multiples of pyMOR's, which runs on one BLAS thread or on all, whichever is faster.

    Parameters
    ----------
    data
        The folder with rail_1357.mat and rail_5177.mat. Without it, the steel profiles are left out.
    """
    print_row('model', 'pyMOR (s)', 'PBR', 'with bound', 'coupled', 'peak MB, in that order', header=True)
    for name in (name for name in models if data or not name.startswith('steel')):
        base = min(
            (measure(with_pymor, name, data, order, threads, repeat=repeat) for threads in (1, None)),
            key=lambda run: run.seconds,
        )
        runs = [
            measure(with_pbr, name, data, order, *options, repeat=repeat if options[0] == 'gle' else 1)
            for options in (('gle', False), ('gle', True), ('coupled', False))
        ]
        print_row(
            name,
            base.seconds,
            *(run.seconds / base.seconds for run in runs),
            ', '.join(f'{run.megabytes:.0f}' for run in [base, *runs]),
        )


if __name__ == '__main__':
    cyclopts.run(main)
