"""Settling: runs the outer loops around a load flow until no local control wants to move."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import OperatingPoint, Owner
from algorithms.powerflow.outer_loops.banks import bank_loop
from algorithms.powerflow.outer_loops.interface import Move, OuterLoop, Sensors
from algorithms.powerflow.outer_loops.regulators import regulator_loop

Solved = TypeVar("Solved")

OUTER_LOOPS: tuple[Callable[[Network], OuterLoop], ...] = (regulator_loop, bank_loop)
# Controls that neither rest nor repeat themselves in this many rounds count as hunting.
_MOST_ROUNDS = 1000


@dataclass(frozen=True)
class Settled(Generic[Solved]):
    """A solved state in which the local controls have come to rest, or have been found to hunt."""

    state: Solved
    point: OperatingPoint
    """With the settled positions and each regulator's direction. Start the next step from this one."""
    hunting: tuple[Owner, ...] = ()
    """The taps and banks that never come to rest. The state is then one of those that they cycle through."""
    runaway: tuple[str, ...] = ()
    """The transformers driven to an end stop because they regulate the side that the source holds."""
    load_flows: int = 0


def settle(
    network: Network,
    point: OperatingPoint,
    solve: Callable[[OperatingPoint], Solved],
    sensors_of: Callable[[Solved], Sensors],
    solved: Solved | None = None,
) -> Settled[Solved]:
    """Lets the local controls act, from the positions in `point`, until none wants to move.

    In each round every control looks at the solved state, and only those with the shortest delay act. `solve` is
    called once for each round that moves a device, and what it raises passes through. `solved` is the state at
    `point`, if the caller has it already.
    """
    state, load_flows = (solve(point), 1) if solved is None else (solved, 0)
    if not point.is_automatic.any():
        return Settled(state, point, load_flows=load_flows)
    loops, regulators, sensors = [loop(network) for loop in OUTER_LOOPS], regulator_loop(network), sensors_of(state)
    if point.is_reversed is None:
        point = replace(point, is_reversed=regulators.directions(sensors))
    queue, history, hunting = _ControlQueue(), _History(), list[int]()
    while due := queue.due([move for loop in loops for move in loop.moves(point, sensors, queue.switched_off)]):
        if hunting := history.hunting(point, due):
            break
        point = queue.carry_out(due, point)
        if any(move.position is not None for move in due):
            state, load_flows = solve(point), load_flows + 1
            sensors = sensors_of(state)
    return Settled(state, point, _owners(network, hunting), regulators.run_away(point, sensors), load_flows)


def would_move(network: Network, point: OperatingPoint, sensors: Sensors) -> Flags:
    """Marks, in the order of `positions`, the devices that their local controls would move from this state."""
    is_moving = np.zeros(len(point.is_automatic), bool)
    for move in (move for loop in OUTER_LOOPS for move in loop(network).moves(point, sensors)):
        is_moving[list(move.devices)] |= move.position is not None
    return is_moving


@dataclass
class _ControlQueue:
    """The timers of the controls that want to act. A timer keeps the delay that it started with."""

    delays_s: dict[tuple[int, bool], float] = field(default_factory=dict)
    switched_off: set[int] = field(default_factory=set)

    def due(self, moves: list[Move]) -> list[Move]:
        """Starts a timer for each new move, drops those no longer wanted, and returns the moves that come first."""
        by_timer = {(move.devices[0], move.position is None): move for move in moves}
        delays_s = {timer: self.delays_s.get(timer, move.delay_s) for timer, move in by_timer.items()}
        first_s = min(delays_s.values(), default=0.0)
        self.delays_s = {timer: delay_s for timer, delay_s in delays_s.items() if delay_s > first_s}
        return [move for timer, move in by_timer.items() if timer not in self.delays_s]

    def carry_out(self, moves: list[Move], point: OperatingPoint) -> OperatingPoint:
        assert point.is_reversed is not None
        positions, is_reversed, bank_count = point.positions, point.is_reversed.copy(), len(point.capacitor_position)
        for devices, position, _ in moves:
            if position is None:
                is_reversed[devices[0] - bank_count] ^= True
                continue
            positions[list(devices)] = position
            if devices[0] < bank_count and position == 0:
                self.switched_off.add(devices[0])
        return replace(point.with_positions(positions), is_reversed=is_reversed)


@dataclass
class _History:
    """The positions that the controls have been through, to find the round at which they repeat themselves."""

    positions: list[Ints] = field(default_factory=list)
    round_of: dict[object, int] = field(default_factory=dict)

    def hunting(self, point: OperatingPoint, due: list[Move]) -> list[int]:
        """Records a round. If the same moves were due at the same positions before, returns what has moved since."""
        assert point.is_reversed is not None
        now = len(self.positions)
        self.positions.append(point.positions)
        key = (self.positions[now].tobytes(), point.is_reversed.tobytes(), *(move[:2] for move in due))
        since = self.round_of.setdefault(key, now) if now < _MOST_ROUNDS else now // 2
        return [] if since == now else np.flatnonzero(np.ptp(self.positions[since:], axis=0)).tolist()


def _owners(network: Network, devices: list[int]) -> tuple[Owner, ...]:
    banks = len(network.capacitors)
    return tuple(
        Owner("capacitor", network.capacitors[each].id)
        if each < banks
        else Owner("tap", network.transformers[each - banks].id)
        for each in devices
    )
