"""The price of an option in a market that switches, by central differences."""

import numpy as np
import scipy.sparse as sps

from pymor_switched.linalg.checks import whole_number
from pymor_switched.models.switched import SwitchedLTIModel

END_TIME = 2
HIGHEST_PRICE = 200
STRIKE_PRICE = 80

MARKETS = ((0.25, 0.001), (0.05, 0.02), (0.25, 0.02), (0.05, 0.001))
"""The volatility and the interest rate of each mode."""


def black_scholes_example(n: int = 1000) -> SwitchedLTIModel:
    """The Black-Scholes equation on `n` inner points of `[0, 200]`, for four pairs of volatility and interest rate.

    The inputs make the boundary value `u_1 - 0.4 u_2` at 200. The outputs are the mean and the last value. `T = 2`.
    """
    n = whole_number(n, 'n', 2)
    prices = np.arange(1.0, n + 1)  # in units of the mesh width, which cancels from the equation
    last = np.eye(1, n, n - 1)[0]
    boundary_value = np.array([1, -STRIKE_PRICE / HIGHEST_PRICE])
    A = []
    B = []
    for volatility, rate in MARKETS:
        diffusion = (volatility * prices) ** 2 / 2
        drift = rate * prices / 2
        below = diffusion - drift
        above = diffusion + drift
        A.append(sps.diags([below[1:], -2 * diffusion - rate, above[:-1]], [-1, 0, 1]))
        B.append(np.outer(above[-1] * last, boundary_value))
    mean = np.full(n, 1 / n)
    return SwitchedLTIModel.from_matrices(A, B, np.vstack([mean, last]), T=END_TIME, name='Black-Scholes')
