"""What the tables of all tests have in common."""

import numpy as np
import pandas as pd

from .._store.comparisons import StoredTest


def ranked(table: pd.DataFrame, test: StoredTest, key: str) -> pd.DataFrame:
    """The rows with the smallest p-value first, and the test's options in `attrs`."""
    size = table["statistic"].abs() if "statistic" in table else np.zeros(len(table))
    table = table.take(np.lexsort((-size, table["pval"]))).reset_index(drop=True)
    # pandas compares attrs when it joins tables, which fails on arrays
    table.attrs = {
        name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in test.params.items()
    }
    if key != test.fit.key:
        table.attrs["key"] = test.fit.key
    return table
