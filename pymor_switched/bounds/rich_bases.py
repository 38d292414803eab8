"""The bases of the rich model, and how simulations show what they lack. Only the bound's sharpness rests on this."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pymor.vectorarrays.interface import VectorArray

from pymor_switched.backends.vectors import dot, random_vector
from pymor_switched.bounds.pointwise import RichModel, RichRun
from pymor_switched.bounds.projector import Leftovers
from pymor_switched.bounds.spaces import GrowingSpace, growing_space
from pymor_switched.energy.metric import Metric
from pymor_switched.linalg.arrays import concatenate
from pymor_switched.linalg.basis import Basis
from pymor_switched.simulation.schedule import Schedule
from pymor_switched.simulation.system import System

MAX_ORDER = 800
"""Beyond this order, a rich model costs about as much to simulate as a large sparse one."""

LEAST_GROWTH = 16
GROWTH = 0.6
"""A stage adds so many vectors, or this share of its order if that is more. Fewer would need many stages."""

WORTH_ADDING = 1e-3
"""Directions are added down to this fraction of the strongest."""

ROUGH_START = 1e-2
"""The first basis holds the responses to the inputs this accurately. Training adds the rest where it matters."""

DEPENDENT = 1e-6
"""A new direction that the others explain this well is left out."""

FEW_DIRECTIONS = 4
LOOK_AHEAD_STRENGTH = 0.3
"""A residual with so few directions would need many stages. Its next Krylov vectors are offered too, at this weight."""

PERIODS_PER_WINDOW = 10
"""The band of a shift holds what varies within this many of its time constants, since shifts are a decade apart."""


class Directions(NamedTuple):
    """Candidates for the basis, and how much error each stands for."""

    vectors: VectorArray
    strengths: np.ndarray


class _Record(NamedTuple):
    """A training run, and the largest entry of its states, by which all runs get the same weight."""

    schedule: Schedule
    run: RichRun
    scale: float


class RichBases:
    """One basis for each state space, orthonormal in the metric of the first mode that lives on it.

    The part of a residual that varies at the frequency `shift` causes an error along `(A - shift E)^-1` of it. So
    residuals are split into frequency bands, each band's dominant directions are solved with its shift, and the
    strongest of all these responses extend the basis. `shifts` are powers of ten in falling order.
    """

    def __init__(self, system: System, metrics: Sequence[Metric], shifts: Sequence[float]) -> None:
        self._system = system
        self._shifts = shifts
        self._pencils = [metric.pencil for metric in metrics]  # shifted by their rates, and so never singular
        spaces = [pencil.space for pencil in system.pencils]
        owners = [spaces.index(space) for space in spaces]
        owned = {j: growing_space(metrics[j], shifts[-1]) for j in set(owners)}
        self._spaces = [owned[j] for j in owners]
        for space, mode in zip(self._spaces, system.modes, strict=True):
            space.basis.extend(concatenate(space.directions(mode.x0)))
        for space, mode, pencil in zip(self._spaces, system.modes, self._pencils, strict=True):
            sources = concatenate([mode.B, pencil.E(mode.x0)])
            responses = concatenate(pencil.inverse(shift)(sources) for shift in shifts)
            space.basis.extend(concatenate(space.directions(responses)), rtol=ROUGH_START)
        for space in self._spaces:
            if not len(space.basis):
                space.basis.extend(random_vector(space.basis.V.space))

    @property
    def arrays(self) -> list[VectorArray]:
        """The basis of each mode."""
        vectors = {space: space.trial_vectors() for space in set(self._spaces)}
        return [vectors[space] for space in self._spaces]

    @property
    def are_complete(self) -> bool:
        return all(len(space.basis) == space.basis.V.dim for space in self._spaces)

    def enrich(
        self, model: RichModel, leftovers: Leftovers, schedules: Sequence[Schedule], runs: Sequence[RichRun]
    ) -> bool:
        """Add what the runs' residuals and jump defects ask for. Returns whether a basis grew."""
        budget = min(max(LEAST_GROWTH, int(GROWTH * model.order)), MAX_ORDER - model.order)
        records = [
            _Record(schedule, run, max(abs(piece.states).max() for piece in run.pieces))
            for schedule, run in zip(schedules, runs, strict=True)
        ]
        records = [record for record in records if 0 < record.scale < np.inf]
        if budget <= 0 or not records:
            return False
        found: dict[GrowingSpace, list[Directions]] = {space: [] for space in self._spaces}
        for j, space in enumerate(self._spaces):
            found[space] += self._responses(j, model.bounds[j].residual, leftovers.residuals[j], records, budget)
        for (i, j), defect in leftovers.defects.items():
            if (states := _states_before_switches(records, i, j)).size:
                sizes = np.linalg.norm(model.defects[i, j] @ states, axis=0)
                found[self._spaces[j]] += _in_space(self._spaces[j], defect.lincomb(states), sizes)
        before = sum(len(space.basis) for space in found)
        for space, directions in found.items():
            if directions:
                _add_strongest(space.basis, directions, max(1, budget // space.states_per_vector))
        return sum(len(space.basis) for space in found) > before

    def _responses(
        self, j: int, factor: np.ndarray, residual: VectorArray, records: Sequence[_Record], budget: int
    ) -> Iterator[Directions]:
        """For each band, the responses to the dominant directions of mode `j`'s residual."""
        weights = np.concatenate([record.schedule.weights for record in records])
        history = np.concatenate([_history(record, j, factor.shape[1]) for record in records])
        is_active = history.any(axis=2)
        if not is_active.any() or not len(factor):
            return
        samples = history[is_active]

        # The principal components of the residual over time, in the norm that the bound uses.
        measured = samples @ factor.T
        weighted = measured * weights[is_active][:, None]
        energies, components = _falling_eigenpairs(measured.T @ weighted)
        count = _worth_adding(energies, budget)
        if not count:
            return
        forces = residual.lincomb(samples.T @ (weighted @ components[:, :count]) / energies[:count])
        amplitudes = np.zeros((*weights.shape, count))
        amplitudes[is_active] = measured @ components[:, :count]

        least_energy = max(WORTH_ADDING**2 * energies[0], energies[count - 1] / 2)
        least_energy = min(least_energy, energies[0] / (2 * len(self._shifts)))  # a component may spread over all bands
        pencil = self._pencils[j]
        bands = _bands(amplitudes.reshape(-1, count), weights.ravel(), self._shifts)
        for shift, band in zip(self._shifts, bands, strict=True):
            band_energies, mixtures = np.linalg.eigh(band.T @ (band * weights.reshape(-1, 1)))
            if (keep := band_energies > least_energy).any():
                strengths = np.sqrt(band_energies[keep])
                responses = pencil.inverse(shift)(forces.lincomb(mixtures[:, keep]))
                # The response to a force has velocities of the same shape as its positions.
                yield _in_space(self._spaces[j], responses, strengths)[0]
                if count <= FEW_DIRECTIONS:
                    ahead = pencil.inverse(shift)(pencil.E(responses))
                    yield _in_space(self._spaces[j], ahead, LOOK_AHEAD_STRENGTH * strengths)[0]


def _in_space(space: GrowingSpace, states: VectorArray, strengths: np.ndarray) -> list[Directions]:
    return [Directions(vectors, strengths) for vectors in space.directions(states)]


def _history(record: _Record, j: int, width: int) -> np.ndarray:
    """`[z, u]` at all stages of a run; zero while another mode than `j` is active."""
    history = np.zeros((*record.schedule.weights.shape, width))
    for piece in record.run.pieces:
        if piece.mode == j:
            history[piece.steps] = np.concatenate([piece.stages, record.schedule.stage_inputs[piece.steps]], axis=2)
    history /= record.scale
    return history


def _states_before_switches(records: Sequence[_Record], source: int, target: int) -> np.ndarray:
    """As columns."""
    states = [
        before.last / record.scale
        for record in records
        for before, after in zip(record.run.pieces, record.run.pieces[1:], strict=False)
        if (before.mode, after.mode) == (source, target)
    ]
    return np.array(states).T


def _falling_eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def _worth_adding(falling_energies: np.ndarray, budget: int) -> int:
    return min(budget, int(np.sum(falling_energies > WORTH_ADDING**2 * falling_energies[0])))


def _bands(samples: np.ndarray, weights: np.ndarray, shifts: Sequence[float]) -> Iterator[np.ndarray]:
    """Split samples with these quadrature weights by their means over ever longer windows, one band per shift."""
    times = np.cumsum(weights)
    for shift in shifts[:-1]:
        window = np.floor(times * shift / PERIODS_PER_WINDOW)
        starts = np.flatnonzero(np.diff(window, prepend=-1))
        means = np.add.reduceat(samples * weights[:, None], starts) / np.add.reduceat(weights, starts)[:, None]
        smooth = np.repeat(means, np.diff(starts, append=len(times)), axis=0)
        yield samples - smooth
        samples = smooth
    yield samples


def _add_strongest(basis: Basis, directions: Sequence[Directions], budget: int) -> None:
    """Extend by the dominant directions of the candidates' parts outside the basis, each scaled to its strength."""
    strengths = np.concatenate([entry.strengths for entry in directions])
    shortlist = np.argsort(-strengths)[: 3 * budget]  # candidates overlap, so more than the budget are looked at
    W = concatenate(entry.vectors for entry in directions)[shortlist.tolist()].copy()
    W -= basis.V.lincomb(dot(basis.V, basis.product(W)))
    gram = dot(W, basis.product(W))
    norms = np.sqrt(np.maximum(gram.diagonal(), 0))
    scale = strengths[shortlist] / np.where(norms > 0, norms, np.inf)
    energies, mixtures = _falling_eigenpairs(gram * np.outer(scale, scale))
    basis.extend(W.lincomb(scale[:, None] * mixtures[:, : _worth_adding(energies, budget)]), rtol=DEPENDENT)
