"""The forms in which numbers and groups go to the page."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from .._group_values import level_name, levels_of


def packed(values: Any, dtype: str) -> str:
    """An array as base64, row by row."""
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def plain(value: Any) -> float | None:
    """A number for JSON, which has no NaN."""
    return float(value) if np.isfinite(value) else None


def rows_in(pairs: pd.MultiIndex, table: pd.DataFrame) -> np.ndarray:
    """Where each row of a table of pairs is in `pairs`, or -1."""
    return pairs.get_indexer(pd.MultiIndex.from_frame(table[["source", "target"]]))


def sections(conditions: pd.Series) -> list[dict[str, Any]]:
    """The name of each level of a condition, and the positions of its groups in `conditions`."""
    levels = levels_of(conditions)
    cut = pd.api.types.is_numeric_dtype(conditions)
    names = [f"{conditions.name} = {x}" if cut else level_name(conditions.name, x) for x in levels.categories]
    found = [
        {"name": name, "members": np.flatnonzero(levels.codes == code).tolist()}
        for code, name in [*enumerate(names), (-1, f"no {conditions.name}")]
    ]
    return [section for section in found if section["members"]]
