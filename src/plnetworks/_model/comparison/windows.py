"""A cohort whose groups are the early and the late cells of another's, so that every test can look along them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ..._input.design.covariates import drop_inestimable
from ..._parallel.cohort import Cohort, Held, Shard, by_group, holding

T = TypeVar("T")


@dataclass(frozen=True)
class _Windows:
    cohort: Cohort
    held: Held[Shard]

    def each(self, task: Callable[..., T], *args: Any) -> list[T]:
        return self.cohort.each(_within, self.held, task, *args)

    def total(self, task: Callable[..., dict[Any, T]], *args: Any) -> dict[Any, T]:
        return self.cohort.total(_within, self.held, task, *args)

    def clear(self) -> None:
        self.each(Shard.clear)


@contextmanager
def in_windows(cohort: Cohort, cuts: np.ndarray) -> Iterator[Cohort]:
    """Group 2k has the cells of group k up to `cuts[k, 0]` of `Cells.along`, and 2k + 1 those beyond `cuts[k, 1]`.

    Each keeps the spline of the means. Without it, means that move along the number would pass for correlations.
    """
    with holding(cohort, _split, cuts) as held:
        yield _Windows(cohort, held)


def n_cells_of(cohort: Cohort) -> np.ndarray:
    """Each group's number of cells."""
    return np.array(by_group(cohort, _n_cells))


def _n_cells(shard: Shard) -> dict[int, int]:
    return dict(zip(shard.cells.groups.tolist(), shard.cells.n_cells.tolist(), strict=True))


def _within(shard: Shard, held: Held[Shard], task: Callable[..., T], *args: Any) -> T:
    return task(shard[held], *args)


def _split(shard: Shard, cuts: np.ndarray) -> Shard:
    cells, parts = shard.cells, []
    by_cell = {field.name: getattr(cells, field.name) for field in fields(cells)[3:]}
    for (early, late), rows in zip(cuts[cells.groups], cells.slices, strict=True):
        along = by_cell["along"][rows]
        parts += [rows.start + np.flatnonzero(end) for end in (along <= early, along > late)]
    taken = {name: values[np.concatenate(parts)] for name, values in by_cell.items() if values is not None}
    n_cells, groups = np.array([len(part) for part in parts]), (2 * cells.groups[:, None] + [0, 1]).ravel()
    drop_inestimable(taken["design"], n_cells)
    return Shard(replace(cells, groups=groups, names=list(np.repeat(cells.names, 2)), n_cells=n_cells, **taken))
