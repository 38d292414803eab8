"""The bases of the rich model, and how simulations show what they lack."""

from collections.abc import Iterator, Sequence

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.bounds.pointwise import RichModel, RichRun
from pymor_switched.bounds.projector import Leftovers
from pymor_switched.energy.metric import Metric
from pymor_switched.linalg.arrays import concatenate, dot, random_vector
from pymor_switched.linalg.basis import Basis
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.system import System

MAX_ORDER = 800
WORTH_ADDING = 1e-3
"""Directions are added down to this fraction of the strongest."""

Runs = Sequence[tuple[Schedule, RichRun, float]]


class RichBases:
    """One basis for each state space, orthonormal in the metric of the first mode that lives on it.

    The part of a residual that varies at the frequency `shift` causes an error along `(A - shift E)^-1` of it. So
    residuals are split into frequency bands, each band's dominant directions are solved with its shift, and the
    strongest of all these responses extend the basis.
    """

    def __init__(self, system: System, metrics: Sequence[Metric], shifts: Sequence[float]) -> None:
        """`shifts` are powers of ten in falling order."""
        self._system, self._shifts = system, shifts
        spaces = [pencil.space for pencil in system.pencils]
        owned = {j: Basis(spaces[j], metrics[j].H) for j in {spaces.index(space) for space in spaces}}
        self._bases = [owned[spaces.index(space)] for space in spaces]
        for basis, mode in zip(self._bases, system.modes, strict=True):
            basis.extend(mode.x0, rtol=1e-14)
        for basis, mode in zip(self._bases, system.modes, strict=True):
            sources = concatenate([mode.B, mode.pencil.E(mode.x0)])
            basis.extend(concatenate(mode.pencil.inverse(shift)(sources) for shift in shifts), rtol=1e-2)
        for basis in self._bases:
            if not len(basis):
                basis.extend(random_vector(basis.V.space))

    @property
    def arrays(self) -> list[VectorArray]:
        return [basis.V for basis in self._bases]

    def enrich(
        self, model: RichModel, leftovers: Leftovers, schedules: Sequence[Schedule], runs: Sequence[RichRun]
    ) -> bool:
        """Add what the runs' residuals and jump defects ask for. Returns whether a basis grew."""
        before = sum(map(len, self._bases))
        budget = min(max(16, model.order * 3 // 5), MAX_ORDER - model.order)
        scales = [max(abs(piece.states).max() for piece in run.pieces) for run in runs]
        usable = [entry for entry in zip(schedules, runs, scales, strict=True) if 0 < entry[2] < np.inf]
        if budget <= 0 or not usable:
            return False
        found: dict[Basis, list[tuple[VectorArray, np.ndarray]]] = {}
        for j, basis in enumerate(self._bases):
            found.setdefault(basis, []).extend(self._responses(j, model, leftovers.residuals[j], usable, budget))
        for (i, j), defect in leftovers.defects.items():
            states = [
                last.states[-1] / scale
                for _, run, scale in usable
                for last, piece in zip(run.pieces, run.pieces[1:], strict=False)
                if (last.mode, piece.mode) == (i, j)
            ]
            if states:
                coefficients = np.array(states).T
                found[self._bases[j]].append(
                    (defect.lincomb(coefficients), np.linalg.norm(model.defects[i, j] @ coefficients, axis=0))
                )
        for basis, parts in found.items():
            if parts:
                _add_strongest(basis, concatenate(W for W, _ in parts), np.concatenate([s for _, s in parts]), budget)
        return sum(map(len, self._bases)) > before

    def _responses(
        self, j: int, model: RichModel, residual: VectorArray, runs: Runs, budget: int
    ) -> Iterator[tuple[VectorArray, np.ndarray]]:
        """For each band, the responses to the dominant directions of mode `j`'s residual, and their strengths."""
        factor = model.bounds[j].residual
        # [z, u] at the stages over whole runs; zero while another mode is active
        histories = [np.zeros((*schedule.weights.shape, factor.shape[1])) for schedule, _, _ in runs]
        for history, (schedule, run, scale) in zip(histories, runs, strict=True):
            for piece in (piece for piece in run.pieces if piece.mode == j):
                steps = slice(piece.start, piece.stop)
                history[steps] = np.concatenate([piece.stages, schedule.stage_inputs[steps]], axis=2) / scale
        weights = np.concatenate([schedule.weights for schedule, _, _ in runs])
        values = np.concatenate(histories)
        active = values.any(axis=2)
        if not active.any() or not len(factor):
            return
        samples = values[active]
        seen = samples @ factor.T
        weighted = seen * weights[active][:, None]
        squares, directions = (part[..., ::-1] for part in np.linalg.eigh(seen.T @ weighted))
        count = min(budget, int(np.sum(squares > WORTH_ADDING**2 * squares[0])))
        if not count:
            return
        F = residual.lincomb(samples.T @ (weighted @ directions[:, :count]) / squares[:count])
        signal = np.zeros((*weights.shape, count))
        signal[active] = seen @ directions[:, :count]
        for shift, band in zip(
            self._shifts, _bands(signal.reshape(-1, count), weights.ravel(), self._shifts), strict=True
        ):
            strengths, mix = np.linalg.eigh(band.T @ (band * weights.reshape(-1, 1)))
            keep = strengths > max(WORTH_ADDING**2 * squares[0], squares[count - 1] / 2)
            if keep.any():
                pencil = self._system.modes[j].pencil
                W = pencil.inverse(shift)(F.lincomb(mix[:, keep]))
                yield W, np.sqrt(strengths[keep])
                if count <= 4:  # so few directions would need many stages; look one Krylov step ahead
                    yield pencil.inverse(shift)(pencil.E(W)), 0.3 * np.sqrt(strengths[keep])


def _bands(signal: np.ndarray, weights: np.ndarray, shifts: Sequence[float]) -> Iterator[np.ndarray]:
    """Split samples with these quadrature weights by their means over ever longer windows, one band per shift."""
    times = np.cumsum(weights)
    for shift in shifts[:-1]:
        window = np.floor(times * shift / 10)
        starts = np.flatnonzero(np.diff(window, prepend=-1))
        means = np.add.reduceat(signal * weights[:, None], starts) / np.add.reduceat(weights, starts)[:, None]
        smooth = np.repeat(means, np.diff(starts, append=len(times)), axis=0)
        yield signal - smooth
        signal = smooth
    yield signal


def _add_strongest(basis: Basis, W: VectorArray, strengths: np.ndarray, budget: int) -> None:
    """Extend by the dominant directions of the parts of `W` outside the basis, each scaled to its strength."""
    order = np.argsort(-strengths)[: 3 * budget]
    W = W[order.tolist()].copy()
    W -= basis.V.lincomb(dot(basis.V, basis.product(W)))
    gram = dot(W, basis.product(W))
    norms = np.sqrt(np.maximum(gram.diagonal(), 0))
    scale = strengths[order] / np.where(norms > 0, norms, np.inf)
    squares, directions = (part[..., ::-1] for part in np.linalg.eigh(gram * np.outer(scale, scale)))
    count = min(budget, int(np.sum(squares > WORTH_ADDING**2 * squares[0])))
    basis.extend(W.lincomb(scale[:, None] * directions[:, :count]), rtol=1e-6)
