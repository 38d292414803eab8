"""Rates of switching. Entry `[i, j]` of a rate matrix is the expected number of switches to `j` per time in `i`."""

import numpy as np

from pymor_switched.linalg.checks import positive_number, real_array

Rate = float | np.ndarray
"""A matrix, or the rate at which each mode is left for any other."""


def checked_rate(rate: object, num_modes: int) -> Rate:
    """The diagonal is ignored, so the generator of a Markov chain serves too."""
    if hasattr(rate, 'toarray'):
        rate = rate.toarray()
    if not isinstance(rate, list | tuple | np.ndarray) or (isinstance(rate, np.ndarray) and not rate.ndim):
        return positive_number(rate, 'switching_rate', or_zero=True)
    matrix = np.array(real_array(rate, 'switching_rate'))
    if matrix.shape != (num_modes, num_modes):
        raise ValueError(
            f'switching_rate has shape {matrix.shape}; pass one number, or an array of shape '
            f'{(num_modes, num_modes)} whose entry [i, j] is the rate of switches from mode i to mode j.'
        )
    np.fill_diagonal(matrix, 0)
    if matrix.min() < 0:
        i, j = np.unravel_index(matrix.argmin(), matrix.shape)
        raise ValueError(f'switching_rate[{i}, {j}] is negative; pass 0 if mode {i} never switches to mode {j}.')
    matrix.setflags(write=False)
    return matrix


def rate_matrix(rate: Rate, num_modes: int) -> np.ndarray:
    if isinstance(rate, np.ndarray):
        return rate
    return rate / max(num_modes - 1, 1) * (1 - np.eye(num_modes))


def random_walk(rng: np.random.Generator, rates: np.ndarray, first: int, switches: int) -> list[int]:
    """The modes of a Markov chain, up to so many switches or until it reaches a mode that it never leaves."""
    modes = [first]
    while len(modes) <= switches and (leaving := rates[modes[-1]].sum()):
        modes.append(int(rng.choice(len(rates), p=rates[modes[-1]] / leaving)))
    return modes
