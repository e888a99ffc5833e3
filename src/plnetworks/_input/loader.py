"""Read the cells of some groups, when and where they are needed."""

from dataclasses import dataclass, replace

import numpy as np

from .._cells import Cells
from .matrix.panel import Panel


@dataclass(frozen=True)
class CellLoader:
    """A `Loader`. Its arrays have one row for each cell of the fit, one group after another."""

    names: list[str]
    n_cells: np.ndarray
    #: Each cell's row in the panels.
    rows: np.ndarray
    design: np.ndarray
    #: Cells x 1. It goes unused where `panels` has offsets for each gene.
    log_sizes: np.ndarray
    #: The fields of `Cells` that have a value for each gene, and so are read only on demand.
    panels: dict[str, Panel]
    #: `Cells.along`, with a value for each row of the panels.
    along: np.ndarray | None = None

    def __call__(self, groups: np.ndarray) -> Cells:
        """The cells of the groups at the given ascending positions."""
        cells, rows = self.outline(groups)
        return replace(cells, **{field: panel.read(rows) for field, panel in self.panels.items()})  # type: ignore[arg-type]

    def outline(self, groups: np.ndarray) -> tuple[Cells, np.ndarray]:
        """The groups' cells but for the fields in `panels`, and the rows to read those from."""
        groups = np.asarray(groups, dtype=np.int64)
        keep = np.repeat(np.isin(np.arange(len(self.n_cells)), groups), self.n_cells)
        rows, names = self.rows[keep], [self.names[k] for k in groups]
        unread = np.empty((len(rows), 0), dtype=np.float32)
        along = None if self.along is None else self.along[rows]
        return Cells(groups, names, self.n_cells[groups], unread, self.log_sizes[keep], self.design[keep], along), rows
