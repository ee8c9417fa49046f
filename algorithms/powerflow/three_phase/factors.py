"""Internal. Sparse L D U factors on a pattern that is ordered once, so that new factors cost only their arithmetic.

A matrix is a flat array of slots: the diagonal by node, then the pattern's entries below it, then those above it. A
Jacobian has two such arrays, because each of its entries takes z to along * z + mirrored * conj(z).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from algorithms.jit import as_int, kernel, kernel_inlined
from algorithms.model.arrays import Flags, Floats, Ints, Records

Sparse = Any

NOT_MIRRORED = np.zeros(0, complex)
# Rows are never exchanged. A multiplier above this says that they should have been, as at a series resonance.
_MOST_GROWTH = 1e4
_BETWEEN_ISLANDS = 2  # The last stage of elimination, after the nodes that are settled and those that vary.


class Pattern(NamedTuple):
    """The order in which nodes are eliminated, and the later nodes that each is then coupled to."""

    nodes: Ints
    place: Ints
    """By node, its place in `nodes`."""
    first: Ints
    """By place, its first entry."""
    earlier: Records
    later: Records
    """The two nodes of each entry."""

    @property
    def slot_count(self) -> int:
        return len(self.nodes) + 2 * len(self.later)

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        size, ends = len(self.nodes), (self.place[rows], self.place[columns])
        keys = self.place[self.earlier] * size + self.place[self.later]
        entries = np.searchsorted(keys, np.minimum(*ends) * size + np.maximum(*ends))
        return np.where(rows == columns, rows, size + entries + len(keys) * (ends[0] < ends[1]))

    def from_place(self, place: int) -> "Pattern":
        """What is left once the nodes before this place are eliminated."""
        skipped = self.first[place]
        return self._replace(first=self.first - skipped, earlier=self.earlier[skipped:], later=self.later[skipped:])

    def spans(self, is_chosen: Flags | None, start: int, stop: int) -> Ints:
        """The ranges of places, between these two, that hold the chosen nodes. None chooses all."""
        if is_chosen is None:
            return np.array([[start, stop]])
        return start + ranges_of(is_chosen.take(self.nodes[start:stop]))


def ranges_of(is_chosen: Flags) -> Ints:
    """The start and the stop of each run of chosen things, a row each."""
    return np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).reshape(-1, 2).copy()


def order_nodes(rows: Ints, columns: Ints, is_varying: Flags, islands: Ints) -> tuple[Pattern, int]:
    """Order a matrix for little fill, keeping the nodes of each island together as far as that allows.

    Also returns how many nodes come first that no varying node's row can affect.
    """
    size, is_off = len(is_varying), rows != columns
    graph = sparse.csc_array((np.ones(np.count_nonzero(is_off)), (rows[is_off], columns[is_off])), (size, size))
    graph = (graph + graph.T).sign()
    # In the factors of a leaking Laplacian nothing cancels, so they show all the fill.
    laplacian = sparse.csc_array(sparse.diags_array(graph.sum(axis=0) + 1e-6) - graph)
    tuning = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    lu = linalg.splu(laplacian, permc_spec="MMD_AT_PLUS_A", **tuning)
    nodes, lower = np.argsort(lu.perm_c), sparse.tril(lu.L, -1, "csc")
    lower.sort_indices()
    counts = np.diff(lower.indptr)
    parents = np.where(counts > 0, np.append(lower.indices, 0)[lower.indptr[:-1]], np.arange(size)).tolist()
    stage = is_varying[nodes].astype(int)
    stage[np.array(parents)[islands[nodes] != islands[nodes[parents]]]] = _BETWEEN_ISLANDS
    stages = stage.tolist()
    for place, parent in enumerate(parents):
        if stages[place] > stages[parent]:
            stages[parent] = stages[place]
    stage = np.array(stages)
    earlier, later = np.repeat(nodes, counts), nodes[lower.indices]
    nodes = nodes[np.lexsort((islands[nodes] * (stage < _BETWEEN_ISLANDS), stage))]
    place_of = np.argsort(nodes)
    order = np.argsort(place_of[earlier] * size + place_of[later], kind="stable")
    earlier, later = earlier[order].astype(np.uint32), later[order].astype(np.uint32)
    first = np.searchsorted(place_of[earlier], np.arange(size + 1))
    return Pattern(nodes, place_of, first, earlier, later), stages.count(0)


def factorise(pattern: Pattern, spans: Ints, along: Records, mirrored: Records = NOT_MIRRORED) -> bool:
    """Eliminate the nodes at these places, in place, leaving the pivots inverted. Returns whether that was stable."""
    return eliminate(pattern, spans, along, mirrored) < _MOST_GROWTH**2


@kernel_inlined
def _product(along: complex, mirrored: complex, by_along: complex, by_mirrored: complex) -> tuple[complex, complex]:
    return along * by_along + mirrored * by_mirrored.conjugate(), along * by_mirrored + mirrored * by_along.conjugate()


@kernel_inlined
def _take_product(along: Records, mirrored: Records, slot: int, left: int, right: int) -> None:
    if len(mirrored):
        straight, crossed = _product(along[left], mirrored[left], along[right], mirrored[right])
        along[slot] -= straight
        mirrored[slot] -= crossed
    else:
        along[slot] -= along[left] * along[right]


@kernel
def eliminate(pattern: Pattern, spans: Ints, along: Records, mirrored: Records) -> float:
    """Returns the largest multiplier, squared; or infinity for a pivot that has no inverse."""
    below, above, largest2 = len(pattern.nodes), len(pattern.nodes) + len(pattern.later), 0.0
    for span in range(len(spans)):
        for place in range(spans[span, 0], spans[span, 1]):
            node, first, end = pattern.nodes[place], pattern.first[place], pattern.first[place + 1]
            inverse, crossed = along[node].conjugate(), -mirrored[node] if len(mirrored) else 0j
            determinant = (inverse * along[node] - crossed * crossed.conjugate()).real
            if not 0 < abs(determinant) < np.inf:
                return np.inf
            inverse, crossed = inverse * (1 / determinant), crossed * (1 / determinant)
            along[node] = inverse
            if len(mirrored):
                mirrored[node] = crossed
            for slot in range(below + first, below + end):
                if len(mirrored):
                    along[slot], mirrored[slot] = _product(along[slot], mirrored[slot], inverse, crossed)
                else:
                    along[slot] *= inverse
                largest2 = max(largest2, (along[slot] * along[slot].conjugate()).real)
            for entry in range(first, end):
                _take_product(along, mirrored, as_int(pattern.later[entry]), below + entry, above + entry)
                target = pattern.first[pattern.place[pattern.later[entry]]]
                for other in range(entry + 1, end):
                    while pattern.later[target] != pattern.later[other]:
                        target += 1
                    _take_product(along, mirrored, below + target, below + other, above + entry)
                    _take_product(along, mirrored, above + target, below + entry, above + other)
            for slot in range(above + first, above + end):
                if len(mirrored):
                    along[slot], mirrored[slot] = _product(inverse, crossed, along[slot], mirrored[slot])
                else:
                    along[slot] *= inverse
    return largest2


class RealFactors:
    """The factors of a Jacobian, whose two arrays it takes over. Raises `RuntimeError` if that is singular."""

    def __init__(self, pattern: Pattern, along: Records, mirrored: Records, *, exchanges_rows: bool = False) -> None:
        self._pattern, self._along, self._mirrored, self._pivoted = pattern, along, mirrored, None
        if exchanges_rows:
            self._pivoted = linalg.splu(_real_matrix(pattern, along, mirrored))
        self.is_stable = exchanges_rows or factorise(
            pattern, pattern.spans(None, 0, len(pattern.nodes)), along, mirrored
        )

    def solve_columns(self, columns: Floats, *, is_transposed: bool = False) -> Floats:
        """Solve in place. The axes are the node, the real and the imaginary part, and the right-hand side."""
        if self._pivoted:
            flat = columns.reshape(2 * len(columns), -1)
            flat[:] = self._pivoted.solve(flat, "T" if is_transposed else "N")
        else:
            substitute_columns(self._pattern, self._along, self._mirrored, is_transposed, columns)
        return columns

    def solve(self, currents: Records, *, is_transposed: bool = False) -> Records:
        """Along the last axis."""
        rows = np.atleast_2d(currents)
        columns = np.empty((rows.shape[1], 2, len(rows)))
        columns[:, 0], columns[:, 1] = rows.real.T, rows.imag.T
        self.solve_columns(columns, is_transposed=is_transposed)
        return np.ascontiguousarray(columns.transpose(2, 0, 1)).view(complex).reshape(currents.shape)


def _real_matrix(pattern: Pattern, along: Records, mirrored: Records) -> Sparse:
    """Real and imaginary parts alternate, as they do in a complex array."""
    nodes, added, taken = np.arange(len(pattern.nodes)), along + mirrored, along - mirrored
    rows = 2 * np.concatenate([nodes, pattern.later, pattern.earlier]) + np.array([[0], [0], [1], [1]])
    columns = 2 * np.concatenate([nodes, pattern.earlier, pattern.later]) + np.array([[0], [1], [0], [1]])
    values = np.concatenate([added.real, -taken.imag, added.imag, taken.real])
    return sparse.csc_array((values, (rows.ravel(), columns.ravel())), (2 * len(nodes),) * 2)


@kernel_inlined
def _real_block(along: complex, mirrored: complex, is_transposed: bool) -> tuple[float, float, float, float]:
    turn = -along.imag if is_transposed else along.imag
    return along.real + mirrored.real, mirrored.imag - turn, mirrored.imag + turn, along.real - mirrored.real


@kernel
def substitute_columns(
    pattern: Pattern, along: Records, mirrored: Records, is_transposed: bool, columns: Floats
) -> None:
    size, count = len(pattern.nodes), len(pattern.later)
    for is_back in (False, True):
        offset = size + count if is_back != is_transposed else size
        for step in range(count):
            entry = count - 1 - step if is_back else step
            earlier, later = pattern.earlier[entry], pattern.later[entry]
            known, unknown = (later, earlier) if is_back else (earlier, later)
            a, b, c, d = _real_block(along[offset + entry], mirrored[offset + entry], is_transposed)
            for side in range(columns.shape[2]):
                real, imag = columns[known, 0, side], columns[known, 1, side]
                columns[unknown, 0, side] -= a * real + b * imag
                columns[unknown, 1, side] -= c * real + d * imag
        for node in range(0 if is_back else size):
            a, b, c, d = _real_block(along[node], mirrored[node], is_transposed)
            for side in range(columns.shape[2]):
                real, imag = columns[node, 0, side], columns[node, 1, side]
                columns[node, 0, side], columns[node, 1, side] = a * real + b * imag, c * real + d * imag
