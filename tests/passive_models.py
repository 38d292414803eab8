"""Stable models in SI units that lose energy in some directions only. Each function returns `A, E, B, C`."""

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps


def line(sections, load=50.0):
    """A lossless line of 1 uH and 1 nF a section, from a voltage source to its only resistor."""
    n = 2 * sections
    losses = np.zeros(n)
    losses[-1] = 1 / load
    A = sps.diags([np.ones(n - 1), -losses, -np.ones(n - 1)], [-1, 0, 1], format='csc')
    return A, sps.diags(np.tile([1e-6, 1e-9], sections), format='csc'), np.eye(n, 1), np.eye(1, n, n - 1)


def filtered_cable(sections, load=8.0):
    """An LC filter of 220 uH and 10 uF before 5 m of lossy cable. The output is the current in the coil."""
    step = 5 / sections
    storage = np.r_[220e-6, 10e-6, np.tile([400e-9 * step, 60e-12 * step], sections)]
    losses = np.r_[0.1, 0, np.tile([0.05 * step, 0], sections)]
    losses[-1] = 1 / load
    n = len(storage)
    A = sps.diags([np.ones(n - 1), -losses, -np.ones(n - 1)], [-1, 0, 1], format='csc')
    return A, sps.diags(storage, format='csc'), np.eye(n, 1), np.eye(1, n)


def rod(elements, spring=0.0, damper=0.0, retardation=2e-5):
    """A clamped aluminium rod of 3 m and 1 cm^2 with material damping. All else acts on its free end."""
    step = 3 / elements
    tip = np.eye(1, elements, elements - 1)[0]
    K = 70e9 * 1e-4 / step * sps.diags([-1.0, 2 - tip, -1.0], [-1, 0, 1], (elements, elements))
    M = 2700 * 1e-4 * step / 6 * sps.diags([1.0, 4 - 2 * tip, 1.0], [-1, 0, 1], (elements, elements))
    one = sps.identity(elements)
    A = sps.bmat([[None, one], [-K - spring * sps.diags(tip), -retardation * K - damper * sps.diags(tip)]], 'csc')
    return A, sps.block_diag([one, M], format='csc'), np.r_[0 * tip, tip][:, None], np.r_[tip, 0 * tip][None]


def lyapunov_solution(A, E, B):
    """SciPy's, after balancing."""
    F, (units, _) = spla.matrix_balance(np.linalg.solve(E.toarray(), A.toarray()), permute=False, separate=True)
    G = np.linalg.solve(E.toarray(), B) / units[:, None]
    return spla.solve_continuous_lyapunov(F, -G @ G.T) * np.outer(units, units)
