"""Internal. The adaptive genetic algorithm of Kim, Kim and Shin (2001), and its hybrid with branch exchange.

A chromosome has one bit for each branch that may switch. Fitness comes from the simplified load flow, and DistFlow
confirms each candidate that may be the best. As in the paper's section 4.3.4, an operator yields offspring only when
they are radial. The paper leaves selection open: here it is by roulette on fitness above the worst, keeping the elite.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import is_better
from algorithms.jit import as_int, kernel, kernel_inlined
from algorithms.model.arrays import Flags, Floats, Grid, Ints, Records, record_type
from algorithms.powerflow.sweep.kernels import Layout, lay_out_all, new_layout, simplified_flow
from algorithms.reconfiguration.descent import commit_if_better
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import Forest, assess_slot, copy_forest, move_to, new_forest, try_ties
from algorithms.reconfiguration.ibe import exchange_branches
from algorithms.reconfiguration.problem import SearchProblem
from algorithms.rng import Stream, below, log_uniform, new_stream, uniform

# Table 3 of the paper.
POPULATION = 40
FITNESS_SCALE = 100.0  # FP
STALL_LIMIT = 200  # CON
K1, K2, K3, K4, K5, K6 = 1.0, 1.0, 0.5, 0.5, 1.0, 1.0

_PENALTY_PER_PU2 = 1e4  # Times the starting cost: 0.01 pu out of limits at one bus doubles it.
_CONFIRM_WITHIN = 0.01
_TRIES = 4
_GENERATIONS_PER_FINISH = 5
_MOST_GENERATIONS = 3000

STATE = record_type(
    start_cost=np.float64,
    fixed_cost=np.float64,
    fed_nodes=np.int64,
    elite_score=np.float64,
    confirmed_score=np.float64,  # The simplified score of the best that DistFlow has confirmed.
    stalled=np.int64,
)


class Population(NamedTuple):
    genes: Ints
    """The edge of each bit."""
    bits: Flags
    """The chromosomes, a row each: the population, its offspring, and two of scratch."""
    scores: Floats
    fitness: Floats
    closed: Flags
    ties: Ints
    slot_of: Ints
    layout: Layout
    state: Records
    stream: Stream


_SCRATCH = 2 * POPULATION


def search_genetic(problem: SearchProblem, effort: Effort, seed: int, *, then_exchange: bool) -> Found:
    forest = new_forest(problem)
    if not len(forest.ties) or problem.max_operations < 2:
        return Found(forest.closed, 1)
    finisher = _Finisher(problem, forest) if then_exchange else None
    effort.run_out(generations(problem, forest, seed, finisher))
    if finisher is None:
        return Found(forest.closed, int(forest.totals["load_flows"][0]))
    finisher.finish(forest.ties)
    return Found(finisher.best_closed, int(forest.totals["load_flows"][0] + finisher.forest.totals["load_flows"][0]))


def generations(problem: SearchProblem, forest: Forest, seed: int, finisher: "_Finisher | None") -> Iterator[bool]:
    """Run the algorithm in short steps, so that a time limit holds on a large network. `forest` takes each new best."""
    grid, population = problem.grid, _new_population(problem, forest, seed)
    for row in range(POPULATION):
        seed_chromosome(grid, forest, population, row)
        yield True
    for generation in range(1, _MOST_GENERATIONS + 1):
        is_evolving = evolve(grid, forest, population)
        yield True
        if finisher and (generation % _GENERATIONS_PER_FINISH == 0 or not is_evolving):
            for bits in population.bits[:POPULATION]:
                finisher.finish(population.genes[~bits])
                yield True
        if not is_evolving:
            return


class _Finisher:
    """The hybrid's second stage: branch exchange from what the genetic algorithm has bred. Nothing flows back.

    Started from the final elite alone, it stops in whichever valley the population has crowded into.
    """

    def __init__(self, problem: SearchProblem, start: Forest) -> None:
        self._problem = problem
        self._seen: set[bytes] = set()
        self._best = (np.inf, np.inf)
        self.forest = copy_forest(start)
        self.best_closed = problem.closed

    def finish(self, ties: Ints) -> None:
        key, totals = np.sort(ties).tobytes(), self.forest.totals
        if key not in self._seen and move_to(self._problem.grid, self.forest, ties):
            self._seen.add(key)
            exchange_branches(self._problem, self.forest)
            reached = (totals["violation"][0], totals["cost"][0])
            if is_better(*reached, *self._best, self._problem.min_gain):
                self._best, self.best_closed = reached, self.forest.closed.copy()


def _new_population(problem: SearchProblem, forest: Forest, seed: int) -> Population:
    genes, state = np.flatnonzero(problem.grid.edges["switchable"]), np.zeros(1, STATE)
    state["start_cost"] = forest.totals["cost"] + problem.fixed_cost + problem.min_gain
    state["fixed_cost"] = problem.fixed_cost
    state["fed_nodes"] = forest.layout.extent["count"]
    state["elite_score"] = state["confirmed_score"] = np.inf
    return Population(
        genes=genes,
        bits=np.tile(problem.closed[genes], (_SCRATCH + 2, 1)),
        scores=np.zeros(_SCRATCH),
        fitness=np.zeros(POPULATION),
        closed=problem.closed.copy(),
        ties=forest.ties.copy(),
        slot_of=np.zeros(len(problem.grid.nodes), np.int64),
        layout=new_layout(problem.grid),
        state=state,
        stream=new_stream(seed),
    )


@kernel
def seed_chromosome(grid: Grid, forest: Forest, population: Population, row: int) -> None:
    """Make and score a chromosome of the first generation: row 0 is the network as it is, the rest random trees."""
    for _ in range(min(3 * len(forest.ties), forest.totals[0].max_operations // 2, 100) if row else 0):
        _mutate(grid, population, row)
    _evaluate(grid, forest, population, row)


@kernel
def evolve(grid: Grid, forest: Forest, population: Population) -> bool:
    """Breed one generation. Returns False once the best has not changed for STALL_LIMIT of them."""
    state, elite = population.state[0], 0
    for row in range(POPULATION):
        population.fitness[row] = FITNESS_SCALE / (1 + population.scores[row])  # Eq. 16.
        elite = row if population.scores[row] < population.scores[elite] else elite
    has_improved = population.scores[elite] < state.elite_score - forest.totals[0].min_gain
    state.stalled, state.elite_score = 0 if has_improved else state.stalled + 1, population.scores[elite]
    if state.stalled >= STALL_LIMIT:
        return False
    for child in range(POPULATION, _SCRATCH, 2):
        _breed(grid, forest, population, child)
    _copy(population, elite, POPULATION)
    for row in range(POPULATION):
        _copy(population, POPULATION + row, row)
    return True


@kernel
def _breed(grid: Grid, forest: Forest, population: Population, child: int) -> None:
    fitness, stream = population.fitness, population.stream
    parents = (_select(fitness, stream), _select(fitness, stream))
    for which in range(2):
        _copy(population, parents[which], child + which)
    better_parent = max(fitness[parents[0]], fitness[parents[1]])
    crossed = uniform(stream) < crossover_rate(fitness, better_parent) and _cross(grid, population, child)
    for which in range(2):
        row, own_fitness, changed = child + which, fitness[parents[which]], crossed
        if uniform(stream) < mutation_rate(fitness, own_fitness, population.state[0].stalled):
            changed |= _mutate(grid, population, row)
        if uniform(stream) < inversion_rate(fitness, own_fitness):
            changed |= _invert(grid, population, row)
        if changed:
            _evaluate(grid, forest, population, row)


@kernel
def _fitness_statistics(fitness: Floats) -> tuple[float, float, float]:
    """The highest fitness (f_max), the mean (f_ave), and the share of the population that has the highest."""
    highest = total = at_highest = 0.0
    for value in fitness:
        highest, total = max(highest, value), total + value
    for value in fitness:
        at_highest += value == highest
    return highest, min(total / len(fitness), highest), at_highest / len(fitness)


@kernel
def crossover_rate(fitness: Floats, better_parent: float) -> float:
    """The chance of crossover (eq. 10): K1 (highest - better_parent) / (highest - mean), or K2 below the mean."""
    highest, mean, _ = _fitness_statistics(fitness)
    return K1 * (highest - better_parent) / (highest - mean) if better_parent >= mean and highest > mean else K2


@kernel
def mutation_rate(fitness: Floats, own: float, stalled: int) -> float:
    """The chance of mutation (eq. 11 to 13): it falls as `own` nears the highest fitness, and grows with `stalled`."""
    highest, mean, share_at_highest = _fitness_statistics(fitness)
    growth = 1 + stalled / STALL_LIMIT
    if own == highest:
        return K3 * growth * share_at_highest
    if own < mean:
        return K4 * growth
    distance = farthest = 0.0
    for other in fitness:
        distance, farthest = distance + abs(own - other), max(farthest, abs(own - other))
    return K3 * growth * (highest - own) / (highest - mean) * distance / ((len(fitness) - 1) * farthest)


@kernel
def inversion_rate(fitness: Floats, own: float) -> float:
    """The chance of inversion (eq. 14): K5 (highest - own) / (highest - mean), or K6 below the mean."""
    highest, mean, share_at_highest = _fitness_statistics(fitness)
    if own == highest:
        return K5 * share_at_highest
    return K6 if own < mean else K5 * (highest - own) / (highest - mean)


@kernel
def _select(fitness: Floats, stream: Stream) -> int:
    lowest, total = fitness[0], 0.0
    for value in fitness:
        lowest, total = min(lowest, value), total + value
    remaining = uniform(stream) * (total - lowest * len(fitness))
    for row in range(len(fitness)):
        remaining -= fitness[row] - lowest
        if remaining < 0:
            return row
    return below(stream, len(fitness))


@kernel_inlined
def _copy(population: Population, source: int, target: int) -> None:
    for gene in range(len(population.genes)):
        population.bits[target, gene] = population.bits[source, gene]
    if max(source, target) < _SCRATCH:
        population.scores[target] = population.scores[source]


@kernel
def _is_radial(grid: Grid, population: Population, row: int) -> bool:
    """Whether a chromosome is a tree that feeds every node. Also lays it out, and lists its open branches."""
    open_count = 0
    for gene, edge in enumerate(population.genes):
        population.closed[edge] = population.bits[row, gene]
        if not population.bits[row, gene]:
            population.ties[min(open_count, len(population.ties) - 1)] = edge
            open_count += 1
    if open_count != len(population.ties) or not lay_out_all(grid, population.closed, population.layout):
        return False
    return bool(population.layout.extent[0].count == population.state[0].fed_nodes)


@kernel
def _cross(grid: Grid, population: Population, child: int) -> bool:
    """Exchange the genes between two random points."""
    length, bits = len(population.genes), population.bits
    for _ in range(_TRIES):
        first, second = below(population.stream, length + 1), below(population.stream, length + 1)
        differs = False
        for gene in range(length):
            inside = min(first, second) <= gene < max(first, second)
            differs |= inside and bits[child, gene] != bits[child + 1, gene]
            bits[_SCRATCH, gene], bits[_SCRATCH + 1, gene] = bits[child + inside, gene], bits[child + 1 - inside, gene]
        crossed = False
        for which in range(2 if differs else 0):
            if _is_radial(grid, population, _SCRATCH + which):
                _copy(population, _SCRATCH + which, child + which)
                crossed = True
        if crossed:
            return True
    return False


@kernel
def _mutate(grid: Grid, population: Population, row: int) -> bool:
    """Exclusive two-point mutation: one bit on and one off. The second is drawn among those that leave a tree."""
    _is_radial(grid, population, row)
    layout = population.layout
    for slot in range(layout.extent[0].count):
        population.slot_of[layout.places[slot].node] = slot
    tie = population.ties[below(population.stream, len(population.ties))]
    first, second = population.slot_of[grid.edges[tie].start], population.slot_of[grid.edges[tie].end]
    opened, seen = tie, 0
    while first != second and max(first, second) >= layout.extent[0].roots:
        first, second = max(first, second), min(first, second)
        if grid.edges[layout.places[first].edge].switchable:
            seen += 1
            opened = layout.places[first].edge if below(population.stream, seen) == 0 else opened
        first = as_int(layout.slots[first].parent)
    for gene, edge in enumerate(population.genes):
        population.bits[row, gene] = edge != opened and (edge == tie or population.bits[row, gene])
    return seen > 0


@kernel
def _invert(grid: Grid, population: Population, row: int) -> bool:
    """Reverse the order of the genes in a random stretch."""
    length, bits = len(population.genes), population.bits
    for _ in range(_TRIES if length > 1 else 0):
        size = min(int(log_uniform(population.stream, 2.0, length + 1.0)), length)
        first = below(population.stream, length - size + 1)
        _copy(population, row, _SCRATCH)
        differs = False
        for offset in range(size):
            bits[_SCRATCH, first + offset] = bits[row, first + size - 1 - offset]
            differs |= bits[_SCRATCH, first + offset] != bits[row, first + offset]
        if differs and _is_radial(grid, population, _SCRATCH):
            _copy(population, _SCRATCH, row)
            return True
    return False


@kernel
def _evaluate(grid: Grid, forest: Forest, population: Population, row: int) -> None:
    """Score a chromosome as its cost plus penalties (eq. 15), and let `forest` keep the best that DistFlow confirms."""
    layout, state = population.layout, population.state[0]
    _is_radial(grid, population, row)
    simplified_flow(layout)
    score, violation = state.fixed_cost, 0.0
    for slot in range(layout.extent[0].roots, layout.extent[0].count):
        slot_cost, slot_violation = assess_slot(grid, layout, slot)
        score, violation = score + slot_cost, violation + slot_violation
    operations = 0
    for edge in population.genes:
        if population.closed[edge] != grid.edges[edge].closed_at_start:
            score, operations = score + grid.edges[edge].operation_cost, operations + 1
    over_budget = max(operations - forest.totals[0].max_operations, 0)
    score += state.start_cost * (_PENALTY_PER_PU2 * violation + over_budget**2)
    population.scores[row] = score
    may_be_best = score < state.confirmed_score * (1 + _CONFIRM_WITHIN) or forest.totals[0].violation > 0
    is_new = score != state.confirmed_score
    if may_be_best and is_new and try_ties(grid, forest, population.ties) and commit_if_better(grid, forest):
        state.confirmed_score = score
