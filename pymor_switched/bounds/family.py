"""The rich model of modes that differ in few rows. See "Many modes" in docs/pointwise-bound.md.

Each mode is the reference mode with further inputs, one for each of those rows, under a static feedback. So one
projection and one factor of the residual serve all modes, and each mode's own matrices are small products.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.matrices import unit_vectors
from pymor_switched.bounds.galerkin import GalerkinMode, TestedBasis, project
from pymor_switched.bounds.rough import rough_factor
from pymor_switched.energy.metric import Family, Metric
from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.basis import Basis, norm_factor
from pymor_switched.simulation.system import System


@dataclass
class ProjectedFamily:
    """All that is needed for the matrices of any mode. Nothing here has the full dimension.

    Attributes
    ----------
    slopes, factor
        For the reference mode with the extended inputs `w`: `z' = slopes [z, w]` and `|rho|_{S^-1} <= |factor [z, w]|`.
    compliance
        The same bound for unit forces in the rows. They are seen by its leading rows only, which are listed.
    """

    slopes: np.ndarray
    factor: np.ndarray
    compliance: np.ndarray
    basis_in_rows: np.ndarray
    input_coordinates: Sequence[np.ndarray]
    changes_of_A: Sequence[sps.csr_matrix]
    changes_of_S: Sequence[sps.csr_matrix]
    shares: Sequence[float]

    def extended(self, j: int, values: np.ndarray) -> np.ndarray:
        """From rows `[z, u]` of mode `j` to rows `[z, w]`."""
        z, u = np.hsplit(values, [len(self.slopes)])
        return np.hstack([z, u @ self.input_coordinates[j].T, z @ self._feedback(j).T])

    def slopes_of(self, j: int) -> np.ndarray:
        """`z' = slopes_of(j) [z, u]`."""
        return self._closed(j, self.slopes)

    def residual_factor(self, j: int) -> np.ndarray:
        """In the norm of the mode's own `S^-1`, which differs from the reference's in the leading rows."""
        factor = self._closed(j, self.factor)
        count = len(self.compliance)
        stiffening = np.eye(count) + self.compliance @ (self.changes_of_S[j] @ self.compliance.T)
        try:
            factor[:count] = spla.solve_triangular(np.linalg.cholesky(stiffening), factor[:count], lower=True)
        except np.linalg.LinAlgError:  # the margin for rounding in `compliance` hides how little is left
            return factor / np.sqrt(self.shares[j])
        return factor

    def _feedback(self, j: int) -> np.ndarray:
        return self.changes_of_A[j] @ self.basis_in_rows

    def _closed(self, j: int, matrix: np.ndarray) -> np.ndarray:
        """From a matrix for `[z, w]` to that for the `[z, u]` of mode `j`."""
        order = len(self.slopes)
        on_states, on_inputs, on_rows = np.hsplit(matrix, [order, order + len(self.input_coordinates[j])])
        return np.hstack([on_states + on_rows @ self._feedback(j), on_inputs @ self.input_coordinates[j]])


class FamilyProjector:
    def __init__(self, system: System, metrics: Sequence[Metric], family: Family) -> None:
        self._family = family
        self._shares = [metric.share for metric in metrics]
        self._changes_of_S = [family.change_of_dissipation(j) for j in range(len(metrics))]
        inputs = Basis(system.space)
        self._input_coordinates = list(map(inputs.pad, [inputs.extend(mode.B) for mode in system.modes]))
        self._units = unit_vectors(system.space.dim, family.rows)
        reference = next(j for j, metric in enumerate(metrics) if metric.pencil is family.reference.pencil)
        self._mode = replace(system.modes[reference], B=concatenate([inputs.V, self._units]))

    def project(self, V: VectorArray, is_rough: bool) -> tuple[ProjectedFamily, GalerkinMode]:
        """Also returns the projection of the reference mode with the extended inputs."""
        metric = self._family.reference
        mode = project(self._mode, TestedBasis.of(V, metric.test, self._mode.pencil.E))
        if is_rough:
            factor, compliance = rough_factor(mode.residual, metric), np.zeros((0, len(self._units)))
        else:
            factor, compliance = self._factors(mode)
        projected = ProjectedFamily(
            slopes=np.hstack([mode.A, mode.B]),
            factor=factor,
            compliance=compliance,
            basis_in_rows=V.dofs(self._family.rows),
            input_coordinates=self._input_coordinates,
            changes_of_A=self._family.changes,
            changes_of_S=self._changes_of_S,
            shares=self._shares,
        )
        return projected, mode

    def _factors(self, mode: GalerkinMode) -> tuple[np.ndarray, np.ndarray]:
        """`[F_1; F_2]` and `Y`."""
        metric = self._family.reference
        count = len(self._units)
        sizes = np.append(np.zeros(count), mode.term_sizes) if metric.test.is_identity else None
        both = norm_factor(concatenate([self._units, metric.test.T(mode.residual)]), metric.S_inverse, sizes)
        triangle = np.asarray(np.linalg.qr(both, mode='r'))  # a rotation, which changes no norm
        return triangle[:, count:], triangle[:count, :count]
