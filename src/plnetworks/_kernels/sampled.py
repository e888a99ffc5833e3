"""Products of which one factor, or the result, is sparse. Only fits of many genes compile them.

SciPy has no product that is worked out on given entries alone, and a kernel cannot call its other one. Cells are taken
a panel at a time, turned so that each gene's are one vector. A sparse matrix is in compressed rows.
"""

import numpy as np

from .runtime.jit import compiled, helper

#: The cells of a panel.
PANEL = 64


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
    sums = np.empty(PANEL, out.dtype)
    for i in range(len(out)):
        for c in range(PANEL):
            sums[c] = 0
        entry, end = starts[i], starts[i + 1]
        while entry + 4 <= end:
            u, v, w, x = values[entry], values[entry + 1], values[entry + 2], values[entry + 3]
            j, k, m, n = columns[entry], columns[entry + 1], columns[entry + 2], columns[entry + 3]
            for c in range(PANEL):
                sums[c] += u * panel[j, c] + v * panel[k, c] + w * panel[m, c] + x * panel[n, c]
            entry += 4
        for rest in range(entry, end):
            u, j = values[rest], columns[rest]
            for c in range(PANEL):
                sums[c] += u * panel[j, c]
        for c in range(PANEL):
            out[i, c] = sums[c]


@compiled
def times_rows(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to some `rows` times a symmetric sparse matrix."""
    panel, found = np.empty((rows.shape[1], PANEL), rows.dtype), np.empty((rows.shape[1], PANEL), rows.dtype)
    for start in range(0, len(rows), PANEL):
        to_panel(rows[start : start + PANEL], panel)
        times(starts, columns, values, panel, found)
        from_panel(found, out[start : start + PANEL])


@compiled
def dots(
    first: np.ndarray, second: np.ndarray, left: np.ndarray, right: np.ndarray, begin: int, end: int
) -> np.ndarray:
    """`(left[:, begin:end] @ right[:, begin:end].T)[first, second]`."""
    out = np.empty(len(first), left.dtype)
    for entry in range(len(out)):
        i, j, total = first[entry], second[entry], left.dtype.type(0)
        for c in range(np.uint64(begin), np.uint64(end)):
            total += left[i, c] * right[j, c]
        out[entry] = total
    return out


@compiled
def gram(first: np.ndarray, second: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`(values.T @ values)[first, second]`."""
    panel, out = np.empty((values.shape[1], PANEL), values.dtype), np.zeros(len(first))
    for start in range(0, len(values), PANEL):
        to_panel(values[start : start + PANEL], panel)
        for entry in range(len(out)):
            i, j, total = first[entry], second[entry], values.dtype.type(0)
            for c in range(PANEL):
                total += panel[i, c] * panel[j, c]
            out[entry] += total
    return out
