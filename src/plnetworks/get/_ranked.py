"""What the tables of all tests have in common."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._names import unknown
from .._store.comparisons import StoredTest


def ranked(table: pd.DataFrame, test: StoredTest, key: str, level: Hashable | None) -> pd.DataFrame:
    """The rows, or those of one level, with the smallest p-value first. The test's options are in `attrs`."""
    if level is not None:
        if test.params.get("contrasts") != "each":
            raise ValueError('level chooses among the rows of a test with contrasts="each". Leave it out, or run one.')
        levels = test.rows["level"].drop_duplicates()
        if not (same := (levels.astype(str) == str(level)) | levels.isin([level])).any():
            raise unknown("level", level, levels, where="the test", advice="The reference has no rows.")
        table = table[table["level"].isin(levels[same])]
    size = table["statistic"].abs() if "statistic" in table else np.zeros(len(table))
    table = table.take(np.lexsort((-size, table["pval"]))).reset_index(drop=True)
    # pandas compares attrs when it joins tables, which fails on arrays
    table.attrs = {
        name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in test.params.items()
    }
    if key != test.fit.key:
        table.attrs["key"] = test.fit.key
    return table


def group_rows(test: StoredTest, rows: np.ndarray) -> pd.DataFrame:
    """For these rows of the test's table, a row a group: group, estimate, condition, and any pair and fitted value."""
    table = test.groups.take(np.tile(np.arange(len(test.groups)), len(rows))).reset_index(drop=True)
    table.insert(0, "group", test.fit.shown.take(table.pop("position").to_numpy()))
    table.insert(1, "estimate", test.estimates[:, rows].T.ravel().astype(float))
    if test.curve is not None:
        lines = [np.interp(test.groups["condition"], test.curve.index, test.curve[row]) for row in rows]
        table["fitted"] = np.ravel(lines)
    elif "value" in test.each and test.each["value"].notna().any():
        levels, own = test.groups["condition"].cat.categories, test.each[test.each.index.isin(rows)]
        if len(levels) == 2 or test.each is not test.table:
            fitted = own.pivot(columns="level", values="value").reindex(index=rows).rename(columns=str)
            fitted = fitted.reindex(columns=[str(level) for level in levels]).to_numpy(float, copy=True)
            fitted[:, 0] = test.table["reference_value"].to_numpy()[rows]
            table["fitted"] = fitted[:, test.groups["condition"].cat.codes].ravel()
    return table
