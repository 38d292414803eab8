"""Refuse modes that are not asymptotically stable. This is needed only where no metric proves that they are."""

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.matrices import row_sums, scale_rows
from pymor_switched.backends.vectors import is_numpy, random_vector
from pymor_switched.energy.verdicts import BACKWARD_ERROR, Finding, Verdict, judge
from pymor_switched.exceptions import UnstableError
from pymor_switched.linalg.arrays import EPS
from pymor_switched.linalg.basis import Basis
from pymor_switched.linalg.factorize import invert_definite
from pymor_switched.linalg.maps import DENSE_LIMIT, SMALL
from pymor_switched.linalg.pencil import Pencil
from pymor_switched.linalg.spectra import growth_per_step

ARNOLDI_STEPS = 40
"""With one shift per decade, an isolated unstable eigenvalue converges within these."""

CONVERGED = 1e-10
"""The relative residual of a Ritz pair that counts as an eigenpair, and so the accuracy of its real part."""

CAYLEY_STEPS = 300
"""Enough for clearly stable motion to vanish, and for clearly unstable motion to explode."""

CLEAR_MARGIN = 1e3 * EPS
"""A symmetric `A` that is not negative definite even after this relative shift has a positive eigenvalue."""


def require_stable(pencil: Pencil) -> None:
    """Raise `UnstableError` if the mode is unstable, or so close to that that rounding hides the difference."""
    verdict = verdict_on(pencil)
    if verdict is not None and verdict.finding is not Finding.STABLE:
        raise _error(
            pencil, verdict, 'Stabilise it, or shift it to A - alpha E, which weighs signals by exp(-alpha t).'
        )


def refusal(pencil: Pencil, remedy: str) -> UnstableError:
    """The exception for a mode that was not found stable."""
    verdict = verdict_on(pencil)
    if verdict is None or verdict.finding is Finding.STABLE:
        verdict = Verdict(Finding.UNDECIDED, 'an eigenvalue lies on the imaginary axis or close to it')
    return _error(pencil, verdict, remedy)


def _error(pencil: Pencil, verdict: Verdict, remedy: str) -> UnstableError:
    subject = f'A - {pencil.offset:.3g} E{pencil.where}' if pencil.offset else f'A{pencil.where}'
    if verdict.finding is Finding.UNSTABLE:
        return UnstableError(
            f'{subject} is not asymptotically stable: {verdict.evidence}, so its Gramians do not exist. {remedy}'
        )
    return UnstableError(
        f'It could not be decided whether {subject} is stable: {verdict.evidence}. Its Gramians cannot be told '
        f'from those of a matrix that is not asymptotically stable. {remedy}',
        established=False,
    )


def verdict_on(pencil: Pencil) -> Verdict | None:
    """Up to `DENSE_LIMIT` all eigenvalues are judged. Beyond it this is a search, which returns `None` if in vain."""
    pencil.mass.require_regular()
    if pencil.space.dim > SMALL and _is_symmetric_and_indefinite(pencil):
        return Verdict(Finding.UNSTABLE, 'it is symmetric, and has a positive eigenvalue')
    if is_numpy(pencil.space) and pencil.space.dim <= DENSE_LIMIT:
        return judge(pencil.A.dense(pencil.space), pencil.E.dense(pencil.space))
    return search_verdict(pencil)


def search_verdict(pencil: Pencil) -> Verdict | None:
    """Look for an eigenvalue that is not stable, by sparse solves only."""
    slowest = _slowest_rate(pencil)
    if not slowest:
        return Verdict(Finding.UNDECIDED, 'it is singular to within the rounding of its entries')
    fastest = growth_per_step(pencil.generator, pencil.space)
    shifts = 10.0 ** np.arange(np.floor(np.log10(slowest)), np.log10(fastest) + 1)
    for shift in shifts:
        if verdict := _search_near(pencil, shift):
            return verdict
    return _watch_free_motion(pencil, shifts)


def _is_symmetric_and_indefinite(pencil: Pencil) -> bool:
    if pencil.matrices is None or not (pencil.A.is_symmetric(pencil.space) and pencil.E.is_symmetric(pencil.space)):
        return False
    A, E = pencil.matrices
    sizes = row_sums(A)
    if not sizes.all() or invert_definite(E) is None:
        return False
    return invert_definite(sps.csc_matrix(CLEAR_MARGIN * sps.diags(sizes) - A)) is None


def _slowest_rate(pencil: Pencil) -> float:
    """About the least modulus of an eigenvalue, or 0 if rounding the entries of `A` could make it zero."""
    try:
        solve = pencil.inverse(0.0)
    except InversionError:
        return 0.0

    def response_to_rounding(x: VectorArray) -> VectorArray:
        """The spectral radius of this map is the condition number of `A` in the best units."""
        return solve(scale_rows(sizes, x))

    if pencil.matrices is None:
        condition = growth_per_step(solve, pencil.space) * growth_per_step(pencil.A, pencil.space)
    else:
        sizes = row_sums(pencil.matrices[0])
        condition = growth_per_step(response_to_rounding, pencil.space)
    return 1 / growth_per_step(solve @ pencil.E, pencil.space) if BACKWARD_ERROR * condition < 1 else 0.0


def _search_near(pencil: Pencil, shift: float) -> Verdict | None:
    """Arnoldi's method on the resolvent, for a converged Ritz value in the closed right half-plane."""
    try:
        resolvent = pencil.inverse(shift) @ pencil.E
    except InversionError:
        return Verdict(Finding.UNSTABLE, f'it has an eigenvalue near {shift:.3g}') if pencil.direct else None
    basis = Basis(pencil.space)
    basis.extend(random_vector(pencil.space))
    hessenberg = np.zeros((ARNOLDI_STEPS + 1, ARNOLDI_STEPS))
    for k in range(ARNOLDI_STEPS):
        column = basis.extend(resolvent(basis.V[k]))[: k + 2, 0]
        hessenberg[: len(column), k] = column
        if len(basis) == k + 1:  # an invariant subspace
            break
    ritz, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    residuals = abs(hessenberg[k + 1, k] * vectors[-1])
    offsets = 1 / ritz[residuals < CONVERGED * abs(ritz)]
    values = shift + offsets
    errors = CONVERGED * abs(offsets)
    if len(unstable := values[values.real > errors]):
        return Verdict(Finding.UNSTABLE, f'it has an eigenvalue near {np.real_if_close(unstable[0]):.3g}')
    # An eigenvalue far below the shift is not resolved here, but by a lower shift.
    if len(marginal := values[(values.real >= -errors) & (abs(values) > shift / 10)]):
        return Verdict(
            Finding.UNDECIDED, f'it has an eigenvalue near {marginal[0]:.3g}, on the imaginary axis or close'
        )
    return None


def _watch_free_motion(pencil: Pencil, shifts: np.ndarray) -> Verdict | None:
    """Cayley transforms shrink a vector along stable eigenvalues only. This finds clusters that Arnoldi does not."""
    x = random_vector(pencil.space)
    start = x.norm()[0]
    for shift in np.resize(shifts, CAYLEY_STEPS):
        x += pencil.inverse(shift)(pencil.E(x)) * (2 * shift)
        if x.norm()[0] < EPS * start:
            break
        if x.norm()[0] > start / EPS:
            return Verdict(Finding.UNDECIDED, 'its free motion grows by more than sixteen orders of magnitude')
    return None
