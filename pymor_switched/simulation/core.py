"""One step and one jump. Full, reduced and rich models all move by these, whoever chooses the mode and the input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from pymor_switched.simulation.tableau import Tableau

State = TypeVar('State')
"""A NumPy vector for small models, and a `VectorArray` for others."""


class Flow(Protocol[State]):
    """A mode `E x' = A x + B u` that can solve the stage equations."""

    @property
    def x0(self) -> State:
        """The state at time 0, if a run begins in this mode."""

    def increments(self, tableau: Tableau, h: float, x: State, inputs: np.ndarray) -> State:
        """The stage values minus `x`, for the `inputs` at the stages."""

    def added(self, x: State, weights: np.ndarray, increments: State) -> State:
        """`x` plus a combination of the increments."""


def step(flow: Flow[State], tableau: Tableau, h: float, x: State, inputs: np.ndarray) -> tuple[State, State]:
    """The state after a step of length `h`, and the increments of its stages."""
    increments = flow.increments(tableau, h, x, inputs)
    return flow.added(x, tableau.ends, increments), increments


def solve_stages(
    tableau: Tableau, h: float, inputs: np.ndarray, respond: Callable[[complex, np.ndarray], list[State]]
) -> list[State]:
    """The vectors of which the stages' increments are the combinations `tableau.mixing`.

    The increments solve `E d_i = h sum_j a_ij (A (x + d_j) + B u_j)`. Combined by a left eigenvector of the tableau,
    that is one equation `(E / (h value) - A) k = A x + B u`. `respond(shift, u)` solves it, and returns `[k]`, or the
    real and the imaginary part of a complex `k`.
    """
    solutions = []
    for value, left in tableau.parts:
        combined_input = (inputs.T @ left).T
        solutions += respond(1 / (h * value), combined_input)
    return solutions


def stage_increments(
    solve: Callable[[complex, np.ndarray], np.ndarray], tableau: Tableau, h: float, inputs: np.ndarray
) -> np.ndarray:
    """The increments of a NumPy state, from a `solve(shift, u)` that may be complex."""

    def respond(shift: complex, u: np.ndarray) -> list[np.ndarray]:
        solution = solve(shift, u)
        return [solution.real, solution.imag] if shift.imag else [solution]

    solutions = np.array(solve_stages(tableau, h, inputs, respond))
    return (tableau.mixing @ solutions.reshape(len(solutions), -1)).reshape(solutions.shape)


AnyFlow = TypeVar('AnyFlow', bound=Flow, covariant=True)
AnyJump = TypeVar('AnyJump', covariant=True)


@dataclass
class Dynamics(Generic[AnyFlow, AnyJump]):
    """The flows of a switched system, and its jumps as matrices or maps. A pair without a jump keeps the state."""

    modes: Sequence[AnyFlow]
    jumps: Mapping[tuple[int, int], AnyJump]

    def jump(self, source: int, target: int, x: State) -> State:
        """The state just after a switch."""
        jump = self.jumps.get((source, target))
        if jump is None:
            return x
        return jump(x) if callable(jump) else jump @ x  # type: ignore[operator]
