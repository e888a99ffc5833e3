"""Products of which one factor, or the result, is sparse. Only fits of many genes compile them.

SciPy has no product that is worked out on given entries alone, and a kernel cannot call its other one. Cells are taken
a panel at a time, turned so that each gene's are one vector. A sparse matrix is in compressed rows.
"""

import numpy as np

from .runtime.jit import compiled, helper, inlined

#: The cells of a panel.
PANEL = 64


@helper
def new_panels(count: int, like: np.ndarray) -> np.ndarray:
    """Room for some panels of a matrix. It starts a line of the cache, or every vector would be read from two."""
    size = count * like.shape[1] * PANEL
    room = np.empty(size + 16, like.dtype)
    first = (64 - np.int64(room.ctypes.data) % 64) // room.itemsize
    return room[first : first + size].reshape((count, like.shape[1], PANEL))


@helper
def to_panel(values: np.ndarray, panel: np.ndarray) -> None:
    """Turn cells x genes into genes x PANEL, with zeros for the cells that are missing."""
    for j in range(values.shape[1]):
        for c in range(len(values)):
            panel[j, c] = values[c, j]
        for c in range(len(values), PANEL):
            panel[j, c] = 0


@helper
def from_panel(panel: np.ndarray, values: np.ndarray) -> None:
    """Turn it back."""
    for j in range(values.shape[1]):
        for c in range(len(values)):
            values[c, j] = panel[j, c]


@helper
def times(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, panel: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to the sparse matrix times a panel."""
    sums, real = np.empty(PANEL, out.dtype), out.dtype.type
    for i in range(len(out)):
        for c in range(PANEL):
            sums[c] = 0
        last = starts[i + 1] - 1
        for entry in range(starts[i], last + 1, 4):  # past the row's end, its last entry stands in with no weight
            e, f, g, h = entry, min(entry + 1, last), min(entry + 2, last), min(entry + 3, last)
            u, v, w, x = values[e], values[f] * real(f > e), values[g] * real(g > f), values[h] * real(h > g)
            j, k, m, n = columns[e], columns[f], columns[g], columns[h]
            for c in range(PANEL):
                sums[c] += u * panel[j, c] + v * panel[k, c] + w * panel[m, c] + x * panel[n, c]
        for c in range(PANEL):
            out[i, c] = sums[c]


@inlined
def _dot(left: np.ndarray, i: int, right: np.ndarray, j: int) -> float:
    total = left.dtype.type(0)
    for c in range(left.shape[1]):
        total += left[i, c] * right[j, c]
    return total


@compiled
def sandwich(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, matrix: np.ndarray, out: np.ndarray, first: int
) -> None:
    """Set `out` like `values` to H M H, for a dense H and a sparse M, both symmetric.

    That is done above the diagonal and on it, in one PANEL of rows from the `first`, whose H M stays in the cache.
    """
    panels, rows = new_panels(2, matrix), min(PANEL, len(matrix) - first)
    half, panel = np.empty((rows, len(matrix)), matrix.dtype), panels[0]
    for j in range(len(matrix)):
        for c in range(rows):
            panel[j, c] = matrix[j, np.uint64(first + c)]
        for c in range(rows, PANEL):
            panel[j, c] = 0
    times(starts, columns, values, panel, panels[1])
    from_panel(panels[1], half)
    for i in range(first, first + rows):
        for entry in range(starts[i], starts[i + 1]):
            if columns[entry] >= i:
                out[entry] = _dot(half, i - first, matrix, columns[entry])


@compiled
def dots(first: np.ndarray, second: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`(left @ right.T)[first, second]`."""
    out = np.empty(len(first), left.dtype)
    for entry in range(len(out)):
        out[entry] = _dot(left, first[entry], right, second[entry])
    return out


@compiled
def gram(first: np.ndarray, second: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`(values.T @ values)[first, second]`."""
    panel, out = new_panels(1, values)[0], np.zeros(len(first))
    for start in range(0, len(values), PANEL):
        to_panel(values[start : start + PANEL], panel)
        for entry in range(len(out)):
            i, j, total = first[entry], second[entry], values.dtype.type(0)
            for c in range(PANEL):
                total += panel[i, c] * panel[j, c]
            out[entry] += total
    return out
