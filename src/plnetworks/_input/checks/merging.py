"""The checks that look at a sample of the cells, and at their covariates."""

from collections.abc import Iterator

import pandas as pd

from ..design.covariates import Covariates, slopes
from ..labels import on_lookalikes
from .mixtures import on_codes, on_mixtures
from .pooled import on_pooled_rows
from .sample import Sample
from .unmeasured import on_unmeasured


def on_sample(sample: Sample, table: pd.DataFrame, covariates: Covariates, *, strict: bool = True) -> Iterator[str]:
    """A sentence for each thing that is wrong. `table` has the covariates of all the fit's cells.

    Rows that are not independent are refused if `strict`.
    """
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield from on_lookalikes(name, column.cat.categories)
    if len(sample.rows):
        for sentence in on_pooled_rows(sample):
            if strict:
                raise ValueError(f"{sentence} If they are independent cells all the same, pass check_counts=False.")
            yield sentence
        # Unmeasured genes differ between batches too, and are the more exact cause.
        yield from [*on_unmeasured(sample)] or on_mixtures(sample)
        yield from on_codes(sample, slopes(table, covariates.formula))
