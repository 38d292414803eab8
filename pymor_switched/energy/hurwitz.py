"""Detect unstable modes for which no metric was found."""

import numpy as np
from pymor.core.exceptions import InversionError

from pymor_switched.exceptions import UnstableError
from pymor_switched.linalg.arrays import EPS, is_numpy, random_vector
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.maps import DENSE_LIMIT, Map
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.linalg.spectra import growth_per_step, is_definite


def is_hurwitz(values: np.ndarray) -> bool:
    """Whether all eigenvalues lie to the left of the axis by more than their rounding."""
    return bool(values.real.max() < -16 * EPS * abs(values).max())


def require_stable(pencil: Pencil) -> None:
    """Raise `UnstableError` if an eigenvalue with a non-negative real part is found.

    Up to `DENSE_LIMIT` all eigenvalues are computed. Beyond it this is a search, and passing proves nothing.
    """
    state = pencil.velocity @ pencil.A
    if is_numpy(pencil.space) and pencil.space.dim <= DENSE_LIMIT:
        values = np.linalg.eigvals(pencil.state_matrix())
        if not is_hurwitz(values):
            raise _unstable(pencil, f'it has the eigenvalue {np.real_if_close(values[values.real.argmax()]):.3g}')
        return
    fastest = growth_per_step(state, pencil.space)
    try:
        slowest = 1 / growth_per_step(pencil.inverse(0.0) @ pencil.E, pencil.space)
    except InversionError:
        slowest = 0.0
    if not slowest > 16 * EPS * fastest:
        raise _unstable(pencil, 'it is singular')
    if (
        pencil.A.is_symmetric(pencil.space)
        and pencil.E.is_symmetric(pencil.space)
        and is_definite(pencil.E, pencil.space)
    ):
        raise _unstable(pencil, 'it is symmetric, but not negative definite')
    shifts = 10.0 ** np.arange(np.floor(np.log10(slowest)), np.log10(fastest) + 1)
    for shift in shifts:
        try:
            value = _outside_unit_circle(pencil, pencil.inverse(shift) @ pencil.E, shift)
        except InversionError:
            value = shift
        if value is not None:
            raise _unstable(pencil, f'it has an eigenvalue near {np.real_if_close(value):.3g}')
    # The Cayley transforms shrink a vector along stable eigenvalues only. This finds clusters that Arnoldi does not.
    x = random_vector(pencil.space)
    start = x.norm()[0]
    for shift in np.resize(shifts, 300):
        x += pencil.inverse(shift)(pencil.E(x)) * (2 * shift)
        if x.norm()[0] < EPS * start:
            return
        if x.norm()[0] > start / EPS:
            raise _unstable(pencil, 'its free motion grows by more than sixteen orders of magnitude')


def _outside_unit_circle(pencil: Pencil, resolvent: Map, shift: float, steps: int = 40) -> complex | None:
    """Arnoldi on the resolvent. Returns a converged Ritz value that belongs to the closed right half-plane."""
    basis = Basis(pencil.space)
    basis.extend(random_vector(pencil.space))
    H = np.zeros((steps + 1, steps))
    for k in range(steps):
        column = basis.extend(resolvent(basis.V[k]))[: k + 2, 0]
        H[: len(column), k] = column
        if len(basis) == k + 1:
            break
    ritz, vectors = np.linalg.eig(H[: k + 1, : k + 1])
    converged = ritz[abs(H[k + 1, k] * vectors[-1]) < 1e-10 * abs(ritz)]
    values = shift + 1 / converged
    unstable = values[values.real >= -1e-10 * abs(values)]
    return unstable[0] if len(unstable) else None


def _unstable(pencil: Pencil, evidence: str) -> UnstableError:
    return UnstableError(
        f'A{pencil.where} is not asymptotically stable: {evidence}, so its Gramians do not exist. '
        'Stabilise it, or shift it to A - alpha E, which weighs signals by exp(-alpha t).'
    )
