"""One way to read a cells x genes matrix, wherever and however it is stored."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.runtime import threads
from ..._sums import add_up
from .tiles import ENTRIES_ON_DISK, Tile, TileSums, cut, is_dask, is_on_disk

#: How many partial sums one task adds.
FAN_IN = 8


@dataclass(frozen=True)
class Matrix:
    """A matrix that is only ever read a tile at a time."""

    tiles: list[Tile]
    shape: tuple[int, int]
    #: Whether workers can read it for themselves.
    lazy: bool

    @classmethod
    def of(cls, values: Any) -> "Matrix":
        """Wrap a dense, sparse, on-disk or Dask matrix, without reading its values."""
        return cls(cut(values), values.shape, is_dask(values) or is_on_disk(values))

    @property
    def in_dask(self) -> bool:
        """Whether only Dask can compute the tiles."""
        return any(hasattr(tile.source, "dask") for tile in self.tiles[:1])

    def head(self) -> "Matrix":
        """The first tile alone."""
        return replace(self, tiles=self.tiles[:1])

    def total(self, task: Callable[..., TileSums], *args: Any, client: Any = None) -> TileSums:
        """Add up `task(values, tile, *args)` over the tiles, on the client's workers if they can read them."""
        if not (self.in_dask or (self.lazy and client is not None)):
            width = 1 if self.lazy else 4 * threads.count()  # tiles from disk are large, and read one at a time anyway
            each = partial(threads.each, lambda tile: task(tile.source(), tile, *args))
            return add_up(part for k in range(0, len(self.tiles), width) for part in each(self.tiles[k : k + width]))
        from dask import delayed

        parts = _postponed(self.tiles, task, args)
        while len(parts) > 1:
            parts = [delayed(_add_or_fail)(*parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
        with large_graphs_allowed():
            answer = parts[0].compute(scheduler=client)
        if isinstance(answer, BadValuesError):
            raise answer
        return answer


class BadValuesError(ValueError):
    """A matrix holds values that it should not. The arguments are their kind and an example."""


class Piece(NamedTuple):
    """Dense values, and the rows and columns where they belong."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Panel:
    """The chosen genes of a matrix."""

    matrix: Matrix
    #: For each column of the matrix, its position among the chosen genes, or -1.
    slots: np.ndarray
    dtype: type

    @classmethod
    def of(cls, matrix: Matrix, columns: np.ndarray, dtype: type) -> "Panel":
        """The given columns, in the given order."""
        return cls(matrix, slots_of(columns, matrix.shape[1]), dtype)

    @property
    def width(self) -> int:
        """The number of chosen genes."""
        return int(self.slots.max()) + 1

    def tiles_with(self, row_slots: np.ndarray) -> list[Tile]:
        """The tiles that hold a chosen gene of a wanted cell."""
        return [t for t in self.matrix.tiles if (self.slots[t.columns] >= 0).any() and (row_slots[t.rows] >= 0).any()]

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The given cells, in the given order, as a dense array."""
        row_slots = slots_of(rows, self.matrix.shape[0])
        tiles = self.tiles_with(row_slots)
        if self.matrix.in_dask:
            from dask import compute

            with large_graphs_allowed():
                pieces: Iterable[Piece] = compute(*self.postponed_pieces(tiles, row_slots))
        else:
            pieces = (extract(tile.source(), tile, row_slots, self.slots, self.dtype) for tile in tiles)
        return assemble(pieces, (len(rows), self.width), self.dtype)

    def postponed_pieces(self, tiles: list[Tile], row_slots: np.ndarray) -> list[Any]:
        """One `dask.delayed` piece for each tile."""
        return _postponed(tiles, extract, (row_slots, self.slots, self.dtype))


def in_whole_rows(matrix: Matrix) -> Matrix:
    """The same matrix, in tiles that have all the genes. One that is stored by gene is read anew for each of them."""
    n_cells, n_genes = matrix.shape
    if len({tile.place[1] for tile in matrix.tiles}) == 1:
        return matrix
    panel, height = Panel.of(matrix, np.arange(n_genes), np.float32), max(1, ENTRIES_ON_DISK // n_genes)
    bands = np.split(np.arange(n_cells), range(height, n_cells, height))
    tiles = [Tile(rows, slice(0, n_genes), (i, 0), partial(panel.read, rows)) for i, rows in enumerate(bands)]
    return Matrix(tiles, matrix.shape, lazy=False)


def slots_of(positions: np.ndarray, length: int) -> np.ndarray:
    """For each of `length` places, its index in `positions`, or -1."""
    slots = np.full(length, -1, dtype=np.int32)
    slots[positions] = np.arange(len(positions))
    return slots


def as_float(values: Any, dtype: type) -> Any:
    """A tile's values as a NumPy array, or as a CSR or CSC array, of floats."""
    with np.errstate(over="ignore"):
        if not sparse.issparse(values):
            return np.asarray(values, dtype=dtype)
        values = values if values.format == "csc" else values.tocsr()
        # Not `astype`, which sorts the caller's indices in place, and adds repeated entries in the narrow type.
        parts = values.data.astype(dtype, copy=False), values.indices, values.indptr
    return (sparse.csc_array if values.format == "csc" else sparse.csr_array)(parts, shape=values.shape)


def canonical(values: Any) -> Any:
    """A CSR or CSC tile that stores no entry twice. The caller's is left as it is."""
    if not values.has_canonical_format:
        values = values.copy()
        values.sum_duplicates()
    return values


def chosen_columns(values: Any, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots that are not -1, and those columns of a tile as a dense array."""
    if (slots < 0).any():
        columns = np.flatnonzero(slots >= 0)
        values, slots = values[:, columns], slots[columns]
    return slots, values.toarray() if sparse.issparse(values) else values


def extract(values: Any, tile: Tile, row_slots: np.ndarray, column_slots: np.ndarray, dtype: type) -> Piece:
    """The wanted cells and chosen genes of one tile."""
    values, rows = as_float(values, dtype), row_slots[tile.rows]
    if (rows < 0).any():
        values, rows = values[np.flatnonzero(rows >= 0)], rows[rows >= 0]
    return Piece(rows, *chosen_columns(values, column_slots[tile.columns]))


def assemble(pieces: Iterable[Piece], shape: tuple[int, int], dtype: type) -> np.ndarray:
    """The array that the pieces cover."""
    whole: np.ndarray = np.empty(shape, dtype=dtype)
    for rows, columns, values in pieces:
        if (np.diff(columns) == 1).all():
            whole[rows, columns[0] : columns[-1] + 1] = values
        else:
            whole[np.ix_(rows, columns)] = values
    return whole


@contextmanager
def large_graphs_allowed() -> Iterator[None]:
    """Silence Dask's advice to scatter: a few bytes a cell travel in the graph, where they outlive any worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _postponed(tiles: list[Tile], task: Callable[..., Any], args: tuple[Any, ...]) -> list[Any]:
    """`task(values, tile, *args)` for each tile, as `dask.delayed` objects that share one copy of the arguments."""
    from dask import delayed

    shared = delayed(args, traverse=False)
    sources = [tile.source if hasattr(tile.source, "dask") else delayed(tile.source)() for tile in tiles]
    return [
        delayed(partial(_attempt, task, replace(tile, source=None)))(source, shared)
        for tile, source in zip(tiles, sources, strict=True)
    ]


def _attempt(task: Callable[..., Any], tile: Tile, values: Any, args: tuple[Any, ...]) -> Any:
    try:
        return task(values, tile, *args)
    except BadValuesError as error:  # returned, since a worker would print a raised error above the real message
        return error


def _add_or_fail(*parts: Any) -> Any:
    return next((part for part in parts if isinstance(part, BadValuesError)), None) or add_up(parts)
