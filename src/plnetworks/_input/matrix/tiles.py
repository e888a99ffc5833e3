"""Cut any stored matrix into tiles, each small enough to read at once."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from anndata.abc import CSCDataset, CSRDataset
from scipy import sparse

#: Entries in a tile: few enough to stay in the processor's cache, or enough to be worth a read from disk.
ENTRIES_IN_MEMORY = 2**18
ENTRIES_ON_DISK = 2**22

Positions = slice | np.ndarray
#: What a task finds in a tile. Entries with the same key are added.
TileSums = dict[Hashable, Any]


@dataclass(frozen=True)
class Tile:
    """A rectangle of a cells x genes matrix."""

    rows: Positions
    columns: Positions
    #: Tiles with the same rows have the same first number, and tiles with the same columns the same second.
    place: tuple[int, int]
    #: A function that reads the values, or a `dask.delayed` object that computes them.
    source: Any


def is_dask(matrix: Any) -> bool:
    """Whether this is a Dask array, without importing Dask."""
    return hasattr(matrix, "to_delayed")


def is_on_disk(matrix: Any) -> bool:
    """Whether this is an array or a sparse group in an HDF5 file or a zarr store."""
    return isinstance(matrix, h5py.Dataset | CSRDataset | CSCDataset) or type(matrix).__module__.startswith("zarr")


def cut(matrix: Any) -> list[Tile]:
    """Tiles that follow the way the matrix is stored, so that reading them all reads it once."""
    if is_dask(matrix):
        return _cut_dask(matrix)
    entries = ENTRIES_ON_DISK if is_on_disk(matrix) else ENTRIES_IN_MEMORY
    if isinstance(matrix, CSRDataset | CSCDataset):
        return _cut_sparse(_portable(matrix.group), matrix.format, matrix.shape, entries)
    if sparse.issparse(matrix):
        matrix = matrix if matrix.format == "csc" else matrix.tocsr()
        parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
        return _cut_sparse(parts, matrix.format, matrix.shape, entries)
    n_cells, n_genes = matrix.shape
    height = max(1, entries // max(1, n_genes))
    if is_on_disk(matrix) and matrix.chunks and matrix.chunks[0] <= 8 * height:
        height += -height % matrix.chunks[0]  # a stored chunk that two tiles share is decompressed twice
    store = _portable(matrix) if is_on_disk(matrix) else np.asarray(matrix)
    bands = _slices(np.r_[0:n_cells:height, n_cells])
    return [Tile(band, slice(0, n_genes), (i, 0), partial(_read_dense, store, band)) for i, band in enumerate(bands)]


def _slices(bounds: np.ndarray) -> Iterator[slice]:
    return (slice(start, stop) for start, stop in pairwise(bounds.tolist()))


def _cut_dask(matrix: Any) -> list[Tile]:
    from dask import delayed
    from dask.task_spec import Task

    blocks = matrix.to_delayed()
    row_bounds, column_bounds = (np.cumsum([0, *lengths]) for lengths in matrix.chunks)
    step = ENTRIES_ON_DISK // max(1, max(matrix.chunks[0]) * matrix.shape[1])
    if step > 1 and blocks.shape[0] > 1 and blocks.shape[1] == 1:
        # `read_lazy` makes chunks that cost less to read than to schedule. Those that stand alone are read together.
        graph = dict(blocks[0, 0].dask)
        tasks = [graph[block.key] for block in blocks[:, 0]]
        if all(isinstance(task, Task) and not task.dependencies for task in tasks):
            joined = [delayed(partial(_read_stacked, tasks[i : i + step]))() for i in range(0, len(tasks), step)]
            blocks, row_bounds = np.fromiter(joined, dtype=object)[:, None], np.r_[row_bounds[:-1:step], row_bounds[-1]]
    rows, columns = list(_slices(row_bounds)), list(_slices(column_bounds))
    return [Tile(rows[i], columns[j], (i, j), block) for (i, j), block in np.ndenumerate(blocks)]


def _cut_sparse(store: Any, layout: str, shape: tuple[int, int], entries: int) -> list[Tile]:
    n_lines, length = shape if layout == "csr" else shape[::-1]
    # A line costs something even when it is empty, which bounds the size of a tile that is made dense.
    cost = store["indptr"][:].astype(np.int64) + np.arange(n_lines + 1) * (1 + length // 16)
    bounds = np.unique(np.r_[np.searchsorted(cost, np.arange(0, cost[-1], entries)), n_lines])
    tiles, whole = [], slice(0, length)
    for i, lines in enumerate(_slices(bounds)):
        source = partial(_read_sparse, store, layout, lines, length)
        tiles.append(Tile(lines, whole, (i, 0), source) if layout == "csr" else Tile(whole, lines, (0, i), source))
    return tiles


def _read_dense(store: Any, rows: slice) -> np.ndarray:
    return store[rows]


def _read_sparse(store: Any, layout: str, lines: slice, length: int) -> Any:
    indptr = store["indptr"][lines.start : lines.stop + 1]
    stored = slice(int(indptr[0]), int(indptr[-1]))
    parts = store["data"][stored], store["indices"][stored], indptr - indptr[0]
    block = sparse.csr_array(parts, shape=(len(indptr) - 1, length))
    return block if layout == "csr" else block.T


def _read_stacked(tasks: list[Callable[[], Any]]) -> Any:
    blocks = [task() for task in tasks]
    return sparse.vstack(blocks, format="csr") if any(map(sparse.issparse, blocks)) else np.vstack(blocks)


def _portable(element: Any) -> Any:
    return _Hdf5Element(element) if isinstance(element, h5py.HLObject) else element


class _Hdf5Element:
    """An open HDF5 array or group that another process opens anew, since a handle cannot be sent."""

    def __init__(self, element: h5py.HLObject) -> None:
        self._element: h5py.HLObject | None = element
        self._path, self._name = Path(element.file.filename).resolve(), element.name

    def __getstate__(self) -> dict[str, Any]:
        if self._element is not None and self._element.file.mode != "r":
            self._element.file.flush()
        return self.__dict__ | {"_element": None}

    def __getitem__(self, key: Any) -> Any:
        if self._element is None:
            try:
                file = h5py.File(self._path, "r")
            except OSError:  # locked: the caller holds the file with backed="r+", and is waiting for this read
                file = h5py.File(self._path, "r", locking=False)
            self._element = file[self._name]
        return self._element[key]
