"""The sum of two switched models that follow the same signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pymor.algorithms.timestepping import TimeStepper
from pymor.models.iosys import LTIModel
from pymor.operators.block import BlockColumnOperator, BlockDiagonalOperator
from pymor.operators.constructions import IdentityOperator, VectorOperator
from pymor.operators.interface import Operator

from pymor_switched.models.arguments import InitialData, initial_state_of
from pymor_switched.models.modes import side_by_side
from pymor_switched.simulation.steppers import method_of


@dataclass
class Summand:
    """The arguments of a `SwitchedLTIModel`. A single mode stands for all modes of the other summand."""

    modes: Sequence[LTIModel]
    jumps: Mapping[tuple[int, int], Operator]
    T: float | None
    time_stepper: TimeStepper | None
    initial_data: InitialData

    def mode(self, j: int) -> LTIModel:
        return self.modes[j % len(self.modes)]

    def jump(self, i: int, j: int) -> Operator:
        return self.jumps.get((i, j)) or IdentityOperator(self.mode(i).solution_space)

    def initial_state(self, j: int) -> Operator:
        given = initial_state_of(self.initial_data, j % len(self.modes))
        return given or VectorOperator(self.mode(j).solution_space.zeros())


def summed(first: Summand, second: Summand) -> Summand:
    """As for pyMOR's `LTIModel`, the sum has the shorter end time and the finer time stepper."""
    both = first, second
    counts = [len(summand.modes) for summand in both]
    if min(counts) > 1 and counts[0] != counts[1]:
        raise ValueError(f'The models have {counts[0]} and {counts[1]} modes, but a sum needs the same number, or one.')
    sizes = [(summand.modes[0].dim_input, summand.modes[0].dim_output) for summand in both]
    if sizes[0] != sizes[1]:
        raise ValueError(f'The models have {sizes[0]} and {sizes[1]} inputs and outputs; pad B or C with zeros.')
    indices = range(max(counts))
    modes = [side_by_side([summand.mode(j) for summand in both]) for j in indices]
    jumps = {
        pair: BlockDiagonalOperator([summand.jump(*pair) for summand in both]) for pair in {*first.jumps, *second.jumps}
    }
    initial_data = None
    if any(summand.initial_data is not None for summand in both):
        initial_data = tuple(BlockColumnOperator([summand.initial_state(j) for summand in both]) for j in indices)
    end_time = min((summand.T for summand in both if summand.T is not None), default=None)
    return Summand(modes, jumps, end_time, _finer_stepper(both), initial_data)


def _finer_stepper(summands: Sequence[Summand]) -> TimeStepper | None:
    timed = [summand for summand in summands if summand.T is not None] or summands
    steps = [(summand.time_stepper, summand.T or 1) for summand in timed if summand.time_stepper is not None]
    if len({method_of(stepper) for stepper, _ in steps}) > 1:
        raise ValueError(
            'The models have time steppers of different kinds; give them one with with_(time_stepper=...).'
        )
    return max(steps, key=lambda entry: entry[0].nt / entry[1])[0] if steps else None
