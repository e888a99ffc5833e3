"""What `adata.obs` says about the groups of a fit."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._names import unknown

#: A column of numbers with more values than this is a quantity, such as age.
_MOST_LEVELS = 8


def group_values(adata: AnnData, groups: pd.DataFrame, column: str) -> pd.Series:
    """A column of `groups`, which is the `obs` of `get.by_group`, or an error that says why it is not there."""
    if column not in groups and column not in adata.obs:
        raise unknown("column", column, groups.columns, where="adata.obs")
    if column not in groups or groups[column].isna().all():
        raise ValueError(
            f"adata.obs[{column!r}] does not give one value to each group of the fit. It varies within a group, is "
            "empty, or the groups have been renamed or removed since. Name another column, or restore the groups."
        )
    return groups[column]


def levels_of(values: pd.Series) -> pd.Categorical:
    """The groups' values as levels. A quantity is cut into thirds, named by their ranges."""
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _MOST_LEVELS:
        numbers = values.astype(float)
        thirds = numbers.groupby((3 * numbers.rank(pct=True)).map(np.ceil))
        ranges = thirds.transform("min").map("{:g}".format) + " to " + thirds.transform("max").map("{:g}".format)
        names = ranges.where(numbers.notna())
        return pd.Categorical(names, names.iloc[np.argsort(numbers.to_numpy())].dropna().unique())
    return pd.Categorical(values).remove_unused_categories()


def level_name(column: object, level: object) -> str:
    """A level of a column as text. A bare "True" or "1" would not say what it is a value of."""
    return level if isinstance(level, str) else f"{column} = {level:{'.8g' * isinstance(level, float)}}"
