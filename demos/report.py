"""The table that several demos print."""

import numpy as np
from pymor.tools.random import new_rng

from pymor_switched import SwitchingSignal


def standard_scenario(model, seed=0, switches=10):
    """A random signal, and a sine of another frequency on each input, every second one with an offset."""
    with new_rng(seed):
        signal = SwitchingSignal.random(model.num_modes, model.T, switches)
    return signal, f'[{", ".join(f"sin({(5 + 3 * k) / model.T} * t[0]) + {k % 2}" for k in range(model.dim_input))}]'


def print_errors(fom, reductor, orders):
    """Compare reduced models with the full one. Returns the last reduced model."""
    signal, u = standard_scenario(fom)
    y = fom.output(signal, input=u)
    print(f'{fom.name}, order {fom.order}\norder  relative L2 error  peak error  peak bound  certified')
    for r in orders:
        rom = reductor.reduce(r)
        reduced, bound = rom.output(signal, input=u, return_error_estimate=True)
        print(
            f'{rom.order:5}  {np.linalg.norm(y - reduced) / np.linalg.norm(y):17.2e}  {abs(y - reduced).max():10.2e}  '
            f'{bound.max():10.2e}  {rom.error_estimator.certified}'
        )
    return rom
