"""The models and equations of the benchmarks."""

import numpy as np
import scipy.sparse as sps

from pymor_switched import BTReductor, GeneralizedLyapunovEquation, SwitchedLTIModel, examples


def robin_heat(n):
    """Heat in about `n` cells of the unit square. The left edge's transfer coefficient switches between 1 and 5."""
    k = round(np.sqrt(n))
    gradient, first, last = k * sps.diags([-1.0, 1.0], [0, 1], (k - 1, k)), np.eye(k)[0], np.eye(k)[-1]
    walls = -gradient.T @ gradient - k * sps.diags(first + last)
    A = [sps.kronsum(walls - (coefficient - 1) * k * sps.diags(first), walls) for coefficient in (1, 5)]
    return SwitchedLTIModel.from_matrices(
        A, k * np.kron(first, np.ones(k)), np.full(k * k, 1 / k**2), T=1, name='2-D heat'
    )


GLE_PROBLEMS = {'synthetic': (examples.synthetic_example, {'tol': 1e-10}), '2-D heat': (robin_heat, {'rtol': 1e-8})}


def reachability_equation(name, n):
    """The equation of mode 0 with the reductors' scaling, and the tolerance to solve it to."""
    build, tolerance = GLE_PROBLEMS[name]
    first, second = (fom := build(n)).modes
    s = 1.0 if name == 'synthetic' else BTReductor(fom).s
    B = np.hstack([first.B.matrix, second.B.matrix])
    N = np.sqrt(s) * (second.A.matrix - first.A.matrix)
    return GeneralizedLyapunovEquation.from_matrices(first.A.matrix, None, [N], B), tolerance


def model(name, data=None):
    """An example by name; the steel profiles are read from the folder `data`."""
    if name.startswith('steel'):
        return examples.steel_profile_example(data / f'rail_{name.split()[1]}.mat')
    return {
        'synthetic': examples.synthetic_example,
        'Black-Scholes': examples.black_scholes_example,
        'door': examples.door_example,
        'turning wind': examples.convection_diffusion_example,
        'two rooms': examples.two_rooms_example,
    }[name]()
