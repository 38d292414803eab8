"""What simulating reduced and full Black-Scholes models costs."""

import cyclopts
from measure import measure, print_row
from pymor.algorithms.timestepping import ImplicitMidpointTimeStepper
from report import standard_scenario

from pymor_switched import PBRReductor, RadauTimeStepper
from pymor_switched.examples import black_scholes_example


def reduced(n, order, kind, switches=10, cache={}):  # noqa: B006
    """The model is reduced once per process; as in use, its propagators are kept from one call to the next."""
    if not cache:
        cache['rom'] = PBRReductor(black_scholes_example(n)).reduce(order)
    rom = cache['rom']
    signal, u = standard_scenario(rom, switches=switches)
    if kind == 'pyMOR':
        mode = rom.modes[0].with_(T=rom.T, time_stepper=ImplicitMidpointTimeStepper(1000))
        mode.disable_caching()
        return lambda: mode.output(input=u)
    return lambda: rom.output(signal, input=u, return_error_estimate=kind == 'bound')


def full(n, steps, switches):
    fom = black_scholes_example(n).with_(time_stepper=RadauTimeStepper(steps))
    signal, u = standard_scenario(fom, switches=switches)
    return lambda: fom.output(signal, input=u)


def main(n: int = 1000, orders: tuple[int, ...] = (20, 30), switches: int = 10_000):
    """Compare with pyMOR's midpoint rule on one reduced mode, and scale up switches and steps."""
    print_row('order', 'output (ms)', 'times faster than pyMOR', 'with bound, in simulations', header=True)
    for order in orders:
        ours, theirs, bound = (measure(reduced, n, order, kind, repeat=10) for kind in ('output', 'pyMOR', 'bound'))
        print_row(order, 1e3 * ours.seconds, theirs.seconds / ours.seconds, bound.seconds / ours.seconds)
    print()
    print_row('ten times the', 'model', 'seconds', 'growth', 'peak MB before and after', header=True)
    for what, model, prepare, cases in (
        (
            f'switches, to {switches}',
            'reduced',
            reduced,
            [(n, orders[0], 'output', k) for k in (switches // 10, switches)],
        ),
        (f'switches, to {switches}', 'full', full, [(n, 1000, k) for k in (switches // 10, switches)]),
        ('steps, to 10000', 'full', full, [(n, k, 10) for k in (1000, 10_000)]),
    ):
        small, large = (measure(prepare, *case) for case in cases)
        print_row(
            what, model, large.seconds, large.seconds / small.seconds, f'{small.megabytes:.0f}, {large.megabytes:.0f}'
        )


if __name__ == '__main__':
    cyclopts.run(main)
