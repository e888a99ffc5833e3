"""A sample of the cells, and the ways in which the columns of `obs` divide their groups."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData

from ..design.groups import Groups
from ..matrix.scan import Scan
from ..tables import read_column
from ..thresholds import FEW_CELLS, SAMPLED_CELLS, SAMPLED_GROUPS
from .columns import Kind, codes_of, crossed, kind_of, label_columns

#: The counts that a sample may hold, 64 MB of them.
_ENTRIES = 2**24


def sample_rows(adata: AnnData, groups: Groups, n_genes: int) -> np.ndarray:
    """The rows of a random sample of the cells of some groups, ascending. The same data give the same sample."""
    rng, codes = np.random.default_rng(0), groups.codes
    n_groups = min(SAMPLED_GROUPS, max(1, 3 * _ENTRIES // (SAMPLED_CELLS * n_genes)), len(groups.names))
    order = rng.permutation(len(groups.names))
    if n_groups < len(order):  # those that span studies are the ones to look at
        spans = np.zeros(len(order) + 1)
        for name in label_columns(adata, Kind.STUDY):
            pairs = pd.DataFrame({"group": codes, "level": codes_of(read_column(adata.obs, name))}).drop_duplicates()
            spans += np.bincount(pairs["group"] + 1, minlength=len(spans)) > 1
        order = order[np.argsort(-spans[1:][order], kind="stable")]
    most = min(SAMPLED_CELLS, _ENTRIES // (n_groups * n_genes))
    return np.sort(np.concatenate([rng.permutation(np.flatnonzero(codes == k))[:most] for k in order[:n_groups]]))


@dataclass(frozen=True)
class Sample:
    """Some cells of a fit, in the order of `adata`."""

    adata: AnnData
    groups: Groups
    genes: pd.Index
    rows: np.ndarray
    #: Cells x chosen genes.
    counts: np.ndarray
    sizes: np.ndarray
    #: The columns that the fit adjusts for.
    covariates: Collection[str]
    #: For each cell of `adata`, its population, which has its own means.
    populations: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        adata: AnnData,
        groups: Groups,
        genes: pd.Index,
        rows: np.ndarray,
        found: Scan,
        sizes: np.ndarray | None,
        covariates: Collection[str],
    ) -> "Sample":
        """Those of the `rows` that a scan has read which have counts and are still in a group."""
        usable = (groups.codes[rows] >= 0) & (found.totals[rows] > 0)
        rows, counts = rows[usable], found.sample if usable.all() else found.sample[usable]
        sizes = np.ones(len(rows)) if sizes is None else sizes[rows] / sizes[rows].max(initial=0)
        return cls(adata, groups, genes, rows, counts, sizes, covariates)

    def column(self, name: str) -> pd.Series:
        """The cells' values in a column of `obs`."""
        return read_column(self.adata.obs, name, rows=self.rows)

    def strata_of(self, covariates: Iterable[str]) -> np.ndarray:
        """Each cell's combination of group, population and those covariates that are labels, numbered from 0."""
        strata = np.unique(self.groups.codes[self.rows], return_inverse=True)[1]
        strata = strata if self.populations is None else crossed(strata, self.populations[self.rows])
        for name in covariates:
            codes = codes_of(self.column(name))
            strata = crossed(strata, codes) if FEW_CELLS * codes.max() < len(codes) else strata
        return strata

    @cached_property
    def strata(self) -> np.ndarray:
        """The sets of cells within which the fit takes the means to be equal."""
        return self.strata_of(self.covariates)

    @cached_property
    def divisions(self) -> dict[str, np.ndarray]:
        """Each cell's level in every column that divides some stratum into a few parts, those of studies first."""
        found, used = {}, {*self.groups.labels.columns, *self.covariates}
        for name in sorted(label_columns(self.adata, *Kind), key=lambda name: kind_of(name) is not Kind.STUDY):
            if name in used:
                continue
            codes = codes_of(self.column(name))
            if 0 < FEW_CELLS * codes.max() < len(codes) and crossed(self.strata, codes).max() > self.strata.max():
                found[name] = codes
        return found

    def is_batch(self, name: str) -> bool:
        """Whether a column's name says that it should not vary within a group."""
        by_donor = any(kind_of(column) in {Kind.DONOR, Kind.SAMPLE} for column in self.groups.labels.columns)
        return kind_of(name) is Kind.STUDY or (kind_of(name) is Kind.DONOR and by_donor)

    @cached_property
    def by_design(self) -> list[np.ndarray]:
        """The strata, divided by each column of cell types, conditions or donors that the user has chosen to pool."""
        return [
            crossed(self.strata, codes)
            for name, codes in self.divisions.items()
            if kind_of(name) in {Kind.CELL_STATE, Kind.CONDITION, Kind.DONOR} and not self.is_batch(name)
        ]

    def group_names(self, cells: np.ndarray) -> list[str]:
        """The groups that some of the cells are in."""
        return [self.groups.names[k] for k in np.unique(self.groups.codes[self.rows[cells]])]

    def way_out(self, name: str) -> str:
        """The options that take a column into account."""
        return f"pass groupby={[*self.groups.labels.columns, name]!r} or covariates={[*self.covariates, name]!r}"


def of_each(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each code, the value that its rows share."""
    shared = np.zeros(codes.max() + 1, dtype=values.dtype)
    shared[codes] = values
    return shared
