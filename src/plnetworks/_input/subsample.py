"""Random parts of an input's cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._names import listed
from .design.covariates import drop_inestimable
from .input import Input


def halves(data: Input, rng: np.random.Generator) -> Iterator[Input]:
    """Two inputs that share out each group's cells between them. Every cell keeps its size factor."""
    first = np.concatenate([rng.permutation(size) % 2 == 0 for size in data.n_cells])
    for keep in (first, ~first):
        load, n_cells = data.load, np.add.reduceat(keep.astype(np.int64), np.cumsum(data.n_cells) - data.n_cells)
        design = load.design[keep]
        # A rare level of a covariate may be missing from a half.
        if (full := (~drop_inestimable(design, n_cells)).sum(axis=1) >= n_cells).any():
            raise ValueError(
                f"Half of the cells of {listed(np.array(data.names)[full])} are too few to fit. "
                "Fit the networks again with a higher min_cells, or with fewer covariates."
            )
        load = replace(load, n_cells=n_cells, rows=load.rows[keep], design=design, log_sizes=load.log_sizes[keep])
        yield replace(data, n_cells=n_cells, load=load)
