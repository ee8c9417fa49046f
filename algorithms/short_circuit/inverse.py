"""Internal. Chosen entries of the inverse of a sparse matrix, by Takahashi's recurrence.

A solve for each bus would take time in proportion to the square of the network's size. This takes about as long as the
factorisation.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from algorithms.jit import kernel
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.arrays import NONE, Ints, Records, record_type
from algorithms.powerflow.three_phase.factors import Sparse

# A place below the diagonal of the factors' pattern, and its mirror above. The matrix is L D U, and Z its inverse.
ENTRY = record_type(row=np.int64, l=np.complex128, u=np.complex128, z_below=np.complex128, z_above=np.complex128)


def factorise_in_place(matrix: Sparse) -> Sparse:
    """Factorise with every pivot on the diagonal, as the recurrence needs. Raises `TiepointError` if singular."""
    tuning = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    try:
        factors = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", **tuning)
    except RuntimeError:
        factors = None
    if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
        raise TiepointError(ErrorCode.NO_SOLUTION, "fault currents have no solution: the impedances cancel each other")
    return factors


def inverse_entries(matrix: Sparse, factors: Sparse, rows: Ints, columns: Ints) -> Records:
    """The matrix must have a symmetric pattern that holds each wanted entry, if only as a stored zero."""
    size, place = matrix.shape[0], factors.perm_c.astype(np.int64)
    starts, entries = _filled_pattern(matrix.tocoo(), place)
    keys = np.repeat(np.arange(size), np.diff(starts)) * size + entries["row"]

    def find(first: Ints, second: Ints) -> Ints:
        column, row = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
        return np.asarray(np.searchsorted(keys, column * size + row))

    upper = factors.U
    pivots = upper.diagonal()
    for name, factor in (("l", factors.L.tocoo()), ("u", upper.tocoo())):
        kept = (factor.row != factor.col) & (factor.data != 0)
        row, column, values = factor.row[kept], factor.col[kept], factor.data[kept]
        entries[name][find(row, column)] = values / pivots[row] if name == "u" else values
    diagonal = 1 / pivots
    recur(starts, entries, diagonal)
    rows, columns = place[rows], place[columns]
    found = find(rows, columns).clip(max=len(entries) - 1)
    off_diagonal = np.where(rows > columns, entries["z_below"][found], entries["z_above"][found])
    return np.asarray(np.where(rows == columns, diagonal[rows], off_diagonal))


def _filled_pattern(matrix: Sparse, place: Ints) -> tuple[Ints, Records]:
    """Where each column starts among the entries below the diagonal, fill included, and those entries."""
    size = len(place)
    pattern = sparse.csr_array((np.ones(matrix.nnz), (place[matrix.row], place[matrix.col])), (size, size))
    by_row, counts = (pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)), np.zeros(size, np.int64)
    list_fill(*by_row, np.full((2, size), NONE), counts, np.zeros(0, ENTRY))
    starts = np.append(0, np.cumsum(counts))
    entries = np.zeros(starts[-1], ENTRY)
    list_fill(*by_row, np.full((2, size), NONE), starts[:-1].copy(), entries)
    return starts, entries


@kernel
def list_fill(row_starts: Ints, columns: Ints, work: Ints, ends: Ints, entries: Records) -> None:
    """Climb the elimination tree from each entry of each row. Without `entries`, only count them in `ends`."""
    for row in range(len(ends)):
        for position in range(row_starts[row], row_starts[row + 1]):
            column = columns[position]
            while column < row and work[0, column] != row:  # The row that last passed it, and then its parent.
                if len(entries):
                    entries[ends[column]].row = row
                ends[column] += 1
                work[0, column] = row
                if work[1, column] == NONE:
                    work[1, column] = row
                column = work[1, column]


@kernel
def recur(starts: Ints, entries: Records, diagonal: Records) -> None:
    """From the last column j back: Z_ij = -sum Z_ik L_kj, Z_ji = -sum U_jk Z_ki, and Z_jj = 1 / D_j - sum U_jk Z_kj."""
    for column in range(len(diagonal) - 1, -1, -1):
        for position in range(starts[column], starts[column + 1]):
            first = entries[position]
            first.z_below -= diagonal[first.row] * first.l
            first.z_above -= first.u * diagonal[first.row]
            known = starts[first.row]
            for later in range(position + 1, starts[column + 1]):
                second = entries[later]
                while entries[known].row != second.row:
                    known += 1
                between = entries[known]
                second.z_below -= between.z_below * first.l
                first.z_below -= between.z_above * second.l
                first.z_above -= second.u * between.z_below
                second.z_above -= first.u * between.z_above
            diagonal[column] -= first.u * first.z_below
