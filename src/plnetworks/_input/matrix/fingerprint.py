"""Hashes that tell whether data still match a fit. They are stored with results, so their values may never change.

Numbers are hashed as float32, so that the stored type does not matter.
"""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd


def _scramble(x: np.ndarray) -> np.ndarray:
    """The SplitMix64 mixing function."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def _bits(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        # Adding zero turns -0.0 into 0.0.
        return np.add(values, 0, dtype=np.float32, casting="unsafe").view(np.uint32).astype(np.uint64)


def hash_rows(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """One hash a row, for the genes at `slots`. The hashes of a row's parts add up to that of the whole row."""
    return np.einsum("ij,j->i", _bits(values), _scramble(slots.astype(np.uint64)) | np.uint64(1))


def hash_sparse_rows(values: Any, slots: np.ndarray) -> np.ndarray:
    """The same for a CSR or CSC array that stores no entry twice."""
    bits = type(values)((_bits(values.data), values.indices, values.indptr), shape=values.shape)
    return bits @ (_scramble(slots.astype(np.uint64)) | np.uint64(1))


def hash_column(values: np.ndarray | pd.Series) -> np.ndarray:
    """One hash for each number, or for each label of a categorical."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return _bits(np.asarray(values))
    labels = pd.Categorical(values)
    digests = b"".join(blake2b(str(label).encode(), digest_size=8).digest() for label in labels.categories)
    return np.frombuffer(digests, dtype="<u8")[labels.codes]


def hash_groups(parts: Iterable[np.ndarray], n_cells: np.ndarray) -> np.ndarray:
    """One hash a group, from several hashes a cell, whatever the order of the cells within each group."""
    cells = np.zeros(n_cells.sum(), dtype=np.uint64)
    for part in parts:
        cells = _scramble(cells ^ part)
    return np.add.reduceat(cells, np.cumsum(n_cells) - n_cells)
