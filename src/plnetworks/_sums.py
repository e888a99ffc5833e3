"""Partial results that add up, whether they come from tiles of a matrix or from shards of groups."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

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
