"""Partial results that add up, whether they come from tiles of a matrix or from shards of groups."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

K = TypeVar("K")
V = TypeVar("V")

#: Numbers or arrays by name. Entries with the same name are added.
Sums = dict[str, Any]


def add_up(parts: Iterable[Mapping[K, V]]) -> dict[K, V]:
    """Add entries with the same key. A part need not hold every key."""
    total: dict[K, Any] = {}
    for part in parts:
        for name, value in part.items():
            total[name] = total[name] + value if name in total else value
    return total


def sums_by(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Codes x columns: the sums over the rows that have each code."""
    ones = np.ones(len(codes), dtype=np.result_type(values, np.float32))
    return sparse.csc_array((ones, codes, np.arange(len(codes) + 1)), shape=(codes.max() + 1, len(codes))) @ values
