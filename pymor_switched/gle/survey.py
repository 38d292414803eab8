"""Look at the residual from within the basis, to learn its size and where the basis should grow.

To correct the solution along a Ritz vector with the value `lambda`, the residual applied to that vector has to be
solved with `A + lambda E`. So Ritz vectors are grouped by the nearest shift, the residual is sketched on each group,
and its dominant directions are solved with the group's shift. Nothing here enters an error bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log10

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.threads import blas_threads_for
from pymor_switched.backends.vectors import dot
from pymor_switched.gle.projected import ProjectedEquation, real_span
from pymor_switched.linalg.arrays import EPS

OSCILLATING = 3
"""A real shift serves an eigenvalue badly if the imaginary part is this many times the real part."""

LEAST_DAMPING = 1e-6
"""Relative to the frequency. It keeps a complex shift off the imaginary axis."""

WIDEST_FIRST_SKETCH = 24
"""A group's first sketch is as wide as `B`, up to this. Later ones follow the number of directions taken."""

GROWTH = 1.5
OVERSAMPLING = 4
"""A sketch is wider than the last number of directions by this factor and this margin, so that they can increase."""

THIN = 16
"""Combinations of so few vectors take as long as reading the basis does, so all terms are done in one pass."""


@dataclass(frozen=True)
class Sketch:
    """The residual `F` of equation `j` on the group of `shift`, with its singular values and right vectors."""

    j: int
    shift: complex
    F: VectorArray
    singular_values: np.ndarray
    singular_vectors: np.ndarray

    @property
    def strength(self) -> float:
        return self.singular_values[-1]


@dataclass(frozen=True)
class Survey:
    """The sketches, strongest first, and the `indicator`: the residual's size relative to the constant terms."""

    sketches: list[Sketch]
    indicator: float


class Surveyor:
    """Sketches residuals, and remembers how many directions each group has yielded."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._widths: dict[tuple[int, complex], int] = {}

    def survey(self, equations: Sequence[ProjectedEquation], X: Sequence[np.ndarray]) -> Survey:
        sketches = []
        source_strength = 0.0
        for equation in equations:
            values, vectors = _weighted_ritz_pairs(equation)
            source = np.linalg.norm(equation.B.T @ vectors) * equation.block.B.norm().max(initial=0)
            source_strength = max(source_strength, source)
            if not equation.basis.is_complete:
                sketches += self._sketches(equation, X, _groups(values, vectors, equation.block.side.pencil.direct))
        sketches.sort(key=lambda sketch: -sketch.strength)
        if not sketches or not source_strength:
            return Survey(sketches, 0.0)
        return Survey(sketches, float(sketches[0].strength / source_strength))

    def take(self, sketch: Sketch, threshold: float) -> VectorArray:
        """The sketch's left singular vectors whose values exceed `threshold`."""
        keep = sketch.singular_values > threshold
        self._widths[sketch.j, sketch.shift] = int(GROWTH * keep.sum()) + OVERSAMPLING
        if not keep.any():
            return sketch.F.empty()
        coefficients = sketch.singular_vectors[:, keep] / sketch.singular_values[keep]
        if sketch.shift.imag:  # a complex factorisation takes complex vectors only
            coefficients = coefficients.astype(complex)
        return sketch.F.lincomb(coefficients)

    def _sketches(
        self, equation: ProjectedEquation, X: Sequence[np.ndarray], groups: dict[complex, np.ndarray]
    ) -> list[Sketch]:
        first_width = min(len(equation.block.B), WIDEST_FIRST_SKETCH) + 2
        probes = {
            shift: self._narrowed(group, self._widths.get((equation.j, shift), first_width))
            for shift, group in groups.items()
        }
        images = _residual_times(equation, X, np.hstack(list(probes.values())))
        sketches = []
        start = 0
        for shift, probe in probes.items():
            F = images[start : start + probe.shape[1]]
            start += len(F)
            squares, vectors = np.linalg.eigh(dot(F, F))
            sketches.append(Sketch(equation.j, shift, F, np.sqrt(np.maximum(squares, 0)), vectors))
        return sketches

    def _narrowed(self, group: np.ndarray, width: int) -> np.ndarray:
        """At most `width` random combinations of the columns, which keep their Gram matrix on average."""
        if group.shape[1] <= width:
            return group
        return group @ self._rng.standard_normal((group.shape[1], width)) / np.sqrt(width)


def nearest_shift(value: complex, allow_complex: bool) -> complex:
    """The mirror image of an eigenvalue on a fixed coarse grid, so that few factorisations serve all equations."""
    damping = abs(value.real)
    frequency = abs(value.imag)
    if not allow_complex or frequency <= OSCILLATING * damping:
        return _nearest_power_of_ten(abs(value))
    real = _nearest_power_of_ten(max(damping, LEAST_DAMPING * frequency))
    # A shift serves the frequencies within its real part, so that is half the spacing.
    spacing = 2 * real
    return complex(real, spacing * max(1, round(frequency / spacing)))


def _nearest_power_of_ten(x: float) -> float:
    return 10.0 ** round(log10(x))


def _weighted_ritz_pairs(equation: ProjectedEquation) -> tuple[np.ndarray, np.ndarray]:
    """The Ritz values and left vectors. The vectors are divided by `sqrt |lambda|`, as a Lyapunov solve does."""
    with blas_threads_for(equation.order):
        values, vectors = equation.lyapunov.left_eigenpairs()
    least = EPS * abs(values).max()
    values = np.where(abs(values) < least, least, values)
    return values, vectors / np.sqrt(abs(values))


def _groups(values: np.ndarray, vectors: np.ndarray, allow_complex: bool) -> dict[complex, np.ndarray]:
    """Real Ritz vectors, as columns, by their shift."""
    real_vectors = real_span(values, vectors)
    members: dict[complex, list[int]] = {}
    for index, value in enumerate(values.tolist()):
        members.setdefault(nearest_shift(value, allow_complex), []).append(index)
    return {shift: real_vectors[:, indices] for shift, indices in members.items()}


def _residual_times(equation: ProjectedEquation, X: Sequence[np.ndarray], probes: np.ndarray) -> VectorArray:
    """The full residual times `test V probes`, which needs only the small matrices on its right."""
    own = X[equation.j]
    E_probes = equation.E.matrix.T @ probes
    terms = [equation.E, equation.A, *equation.N]
    coefficients = [
        own @ (equation.A.matrix.T @ probes) + equation.mixed(X) @ E_probes,
        own @ E_probes,
        *(X[origin] @ (N.T @ probes) for N, origin in equation.couplings()),
    ]
    width = probes.shape[1]
    if width <= THIN and all(term.columns is equation.basis for term in terms):
        joint = equation.basis.V.lincomb(np.hstack(coefficients))
        arguments = (joint[k * width : (k + 1) * width] for k in range(len(terms)))
    else:
        arguments = (term.columns.V.lincomb(C) for term, C in zip(terms, coefficients, strict=True))
    F = equation.block.B.lincomb(equation.B.T @ probes)
    for term in terms:
        F += term.op(next(arguments))
    return F
