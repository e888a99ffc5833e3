"""Edges counted over groups, and the network that the groups share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .fit import Stored

_MEANS = ("partial_correlation", "probability")


def count_edges(
    stored: Stored, positions: Sequence[int], min_probability: float, means: Sequence[str] = _MEANS
) -> pd.DataFrame:
    """One row for each pair that some of these groups have, with their count, and means over those that have it."""
    edges, size = stored.edges(positions, min_probability), len(stored.genes)
    pairs, row, count = np.unique(edges["source"] * size + edges["target"], return_inverse=True, return_counts=True)
    table = pd.DataFrame({"source": pairs // size, "target": pairs % size, "count": count})
    table["frequency"] = count / len(positions)
    for name in means:
        table[name] = np.bincount(row, edges[name], len(pairs)) / count
    return table


def shared_network(
    stored: Stored, positions: Sequence[int], min_probability: float, means: Sequence[str] = _MEANS
) -> pd.DataFrame:
    """The rows of `count_edges` for the edges that half of these groups or more have."""
    table = count_edges(stored, positions, min_probability, means)
    return table[2 * table["count"] >= len(positions)].reset_index(drop=True)
