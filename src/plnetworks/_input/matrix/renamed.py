"""Find the genes of a fit in a `var` whose names may have changed since."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..tables import text_columns


def by_name(genes: pd.Index, names: pd.Index, var: Any) -> np.ndarray:
    """Each gene's first position among `names`, or -1. A column of `var` that has kept more of the genes stands in."""
    best = _first(genes, names)
    others = [_first(genes, values) for values in text_columns(var).values()] if (best < 0).any() else []
    return max([best, *others], key=lambda found: (found >= 0).sum())


def by_position(found: np.ndarray, recorded: Any, n_vars: int, params: Mapping[str, Any]) -> np.ndarray:
    """The positions `recorded` at the fit if nothing contradicts them, and otherwise those `found` by name."""
    if recorded is None and len(found) == n_vars:  # a fit of all genes, from before positions were recorded
        recorded = np.arange(n_vars)
    if recorded is None or n_vars != params.get("n_vars") or ((found >= 0) & (found != recorded)).any():
        return found
    return np.asarray(recorded, dtype=np.int64)


def _first(genes: pd.Index, names: pd.Index) -> np.ndarray:
    first = np.flatnonzero(~names.duplicated())
    return np.r_[first, -1][names[first].get_indexer(genes)]
