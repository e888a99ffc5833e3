"""Edges counted over groups, and the network that the groups share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .fit import Stored


def count_edges(stored: Stored, positions: Sequence[int], min_probability: float) -> pd.DataFrame:
    """One row for each pair that some of these groups have, with their count, and means over those that have it."""
    edges, size = stored.edges(positions, min_probability), len(stored.genes)
    pairs, row, count = np.unique(edges["source"] * size + edges["target"], return_inverse=True, return_counts=True)
    table = pd.DataFrame({"source": pairs // size, "target": pairs % size, "count": count})
    table["frequency"] = count / len(positions)
    for name in ("partial_correlation", "probability"):
        table[name] = np.bincount(row, edges[name], len(pairs)) / count
    return table


def network(stored: Stored, position: int | None, min_probability: float) -> pd.DataFrame:
    """The edges of one group, or for `None` those that half of the groups or more have."""
    if position is not None:
        return stored.edges([position], min_probability).drop(columns="group")
    table = count_edges(stored, range(len(stored.names)), min_probability)
    return table[2 * table["count"] >= len(stored.names)].reset_index(drop=True)
