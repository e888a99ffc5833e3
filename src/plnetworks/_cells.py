"""The model's input: the cells of some groups, as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Cells:
    """The cells of some groups, one group after another. Every array is C-contiguous, and none is written to."""

    #: Each group's position among all the groups of the fit, ascending.
    groups: np.ndarray
    #: Each group's name, for error messages.
    names: Sequence[str]
    #: Each group's number of cells.
    n_cells: np.ndarray
    #: float32, cells x genes.
    counts: np.ndarray
    #: float64, cells x 1 or cells x genes.
    log_offsets: np.ndarray
    #: float64, cells x terms. The first column is all ones. A term that a group cannot estimate is all zero in that
    #: group's rows, and the other columns have full rank there.
    design: np.ndarray
    #: float64, one a cell, from 0 to 1: the number along which the networks vary, if they do.
    along: np.ndarray | None = None

    def rows(self, k: int) -> slice:
        """The rows of the k-th group held here."""
        start = int(self.n_cells[:k].sum())
        return slice(start, start + int(self.n_cells[k]))

    @property
    def slices(self) -> list[slice]:
        """The rows of every group held here."""
        ends = np.cumsum(self.n_cells).tolist()
        return [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]

    def take(self, keep: np.ndarray) -> "Cells":
        """A copy with the cells of a boolean mask."""
        n_cells = np.array([keep[self.rows(k)].sum() for k in range(len(self.n_cells))])
        arrays = self.counts[keep], self.log_offsets[keep], self.design[keep]
        return Cells(self.groups, self.names, n_cells, *arrays, None if self.along is None else self.along[keep])


#: Reads the cells of the groups at the given ascending positions.
Loader = Callable[[np.ndarray], Cells]
