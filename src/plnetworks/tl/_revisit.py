"""What the tools that go back to a fit's cells have in common."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from .._input.input import Input
from .._input.reread import reread_input
from .._parallel.cohort import Cohort
from .._store.fit import Stored
from ._running import Tick, check_n_jobs, running


@dataclass(frozen=True)
class Revisit:
    """The user's options that say where the cells are, and where to work on them."""

    layer: str | None
    size_factors: Any
    log_offsets: Any
    formula: str | None
    n_jobs: int | None
    client: Any
    progress: bool

    def __post_init__(self) -> None:
        check_n_jobs(self.n_jobs, self.client)

    def read(self, adata: AnnData, stored: Stored, groups: np.ndarray | None = None, *, strays: bool = False) -> Input:
        """The input of the groups at these positions, or of all. Its pools are not looked up again.

        With `strays`, it also has the cells that the fit left out as such, for results that take each cell alone.
        """
        groups = np.arange(len(stored.names)) if groups is None else groups
        return reread_input(
            adata,
            stored.params | {"share_within": None},
            stored.genes,
            [stored.names[k] for k in groups],
            stored.fingerprint[groups],
            layer=self.layer,
            size_factors=self.size_factors,
            log_offsets=self.log_offsets,
            formula=self.formula,
            strays=strays,
            client=self.client,
        )

    def running(self, data: Input) -> AbstractContextManager[tuple[Cohort, Tick]]:
        """The loaded groups, and a function that reports progress."""
        return running(data, n_jobs=self.n_jobs, client=self.client, progress=self.progress)
