"""Internal. Sparse LU factors, laid out for kernels."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from algorithms.jit import kernel
from algorithms.model.arrays import Floats, Ints, Records

Sparse = Any

_AT_ONCE = 16


class Triangle(NamedTuple):
    """A factor's entries off the diagonal, in the order in which they are applied."""

    rows: Records
    columns: Records
    values: Records


class Factors(NamedTuple):
    lower: Triangle
    upper: Triangle
    """The factor U, with each column divided by its pivot."""
    inverse_pivots: Records
    row_of: Ints
    column_of: Ints


def factorise(matrix: Sparse) -> Sparse:
    """Factorise a nearly radial, strongly diagonal matrix: order by degree, keep the pivots, skip the supernodes."""
    tuning = {"diag_pivot_thresh": 1e-3, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    return linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", **tuning)


def lay_out_factors(lu: Sparse) -> Factors:
    upper = lu.U
    inverse_pivots, orders = 1 / upper.diagonal(), (lu.perm_r.astype(np.int64), lu.perm_c.astype(np.int64))
    return Factors(_triangle(lu.L), _triangle(upper, inverse_pivots), inverse_pivots, *orders)


def _triangle(matrix: Sparse, scale: Records | None = None) -> Triangle:
    columns = np.repeat(np.arange(matrix.shape[1], dtype=np.uint32), np.diff(matrix.indptr))
    keep = np.flatnonzero(matrix.indices != columns)[:: 1 if scale is None else -1]
    values = matrix.data[keep] if scale is None else matrix.data[keep] * scale[columns[keep]]
    return Triangle(matrix.indices[keep].astype(np.uint32), columns[keep], values)


def solve_many(factors: Factors, rows: Floats) -> Floats:
    """Solve real factors for each row, in place. SuperLU takes one at a time, and is ten times slower for it."""
    solve_in_blocks(factors, rows, np.zeros((rows.shape[1], _AT_ONCE)))
    return rows


def load_block_solver() -> None:
    solve_many(lay_out_factors(factorise(sparse.csc_array(np.ones((1, 1))))), np.ones((1, 1)))


@kernel
def solve_in_blocks(factors: Factors, rows: Floats, block: Floats) -> None:
    """Solve L U x = b in place for each b in `rows`, `_AT_ONCE` of them side by side in `block`."""
    for first in range(0, len(rows), _AT_ONCE):
        count = min(_AT_ONCE, len(rows) - first)
        for index in range(len(block)):
            for side in range(_AT_ONCE):
                block[factors.row_of[index], side] = rows[first + side, index] if side < count else 0.0
        for triangle in (factors.lower, factors.upper):
            for entry in range(len(triangle.values)):
                row, column, value = triangle.rows[entry], triangle.columns[entry], triangle.values[entry]
                for side in range(_AT_ONCE):
                    block[row, side] -= value * block[column, side]
        for index in range(len(block)):
            place = factors.column_of[index]
            for side in range(count):
                rows[first + side, index] = block[place, side] * factors.inverse_pivots[place]
