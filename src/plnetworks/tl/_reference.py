"""What the tools that take a reference to other cells have in common."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._input.gene_sets import GeneSet, GeneSets, read_gene_sets
from .._input.matrix.counts import Counts
from .._input.reference import match_genes
from .._input.tables import raw_names, read_column
from .._names import UnknownNameError, listed, not_anndata
from .._store.findings import has, module_members, read_modules
from .._store.fit import Stored, fits_in
from ..get._annotation import gene_labels


class Carried(NamedTuple):
    """A reference, as far as other data have its genes."""

    fit: Stored
    #: For each gene of the reference, its column in the counts, or -1.
    columns: np.ndarray
    #: The genes that were found, as positions in the reference. A module with fewer than two is left out.
    modules: dict[str, GeneSet]
    notes: list[str]


def modules_of(stored: Stored, advice: str = "") -> dict[str, GeneSet]:
    """A fit's modules with their weights, or an error if it has none."""
    members, weight = module_members(stored), read_modules(stored)["weight"]
    if not members:
        raise ValueError(f"tl.modules found no modules{advice}. Run it again with a lower min_genes or resolution.")
    return {name: GeneSet(genes, weight[genes]) for name, genes in members.items()}


def sets_in_fit(
    adata: AnnData, stored: Stored | pd.Index, gene_sets: GeneSets, gene_symbols: str | None, **options: Any
) -> tuple[dict[str, GeneSet], list[str]]:
    """`read_gene_sets` among a fit's genes, or the given ones. A member that `adata` has is never called missing."""
    genes, measured = stored if isinstance(stored, pd.Index) else stored.genes, [*adata.var_names]
    symbols = pd.Index(list(gene_labels(adata, genes, gene_symbols).values()))
    measured += [] if adata.raw is None else [*raw_names(adata)]
    measured += [*read_column(adata.var, gene_symbols)] if gene_symbols in adata.var.columns else []
    return read_gene_sets(gene_sets, genes, symbols, measured=measured or None, **options)


def reference_fit(reference: AnnData, key: str) -> Stored:
    """The fit that other data are taken to."""
    if not isinstance(reference, AnnData):
        raise not_anndata(reference, "reference must be the AnnData that holds a fit")
    if key not in (keys := [fit.key for fit in fits_in(reference)]) and key not in reference.uns:
        way_out = (
            f"Pass key= one of {listed(keys)}." if keys else "The new data come first, and the fitted ones second."
        )
        raise UnknownNameError(f"There are no networks in reference.uns[{key!r}]. {way_out}")
    return Stored(reference, key)


def carry(reference: AnnData, key: str, counts: Counts, gene_symbols: str | None, client: Any) -> Carried:
    """Find the modules of the fit under `key` in other counts."""
    if not has(stored := reference_fit(reference, key), "modules"):
        raise UnknownNameError("The reference has no modules. Run tl.modules(reference) first.")
    every = modules_of(stored, " in the reference")
    columns, notes = match_genes(counts, stored.genes, reference.var, gene_symbols, client)
    found = {name: columns[genes] >= 0 for name, (genes, _) in every.items()}
    modules = {name: GeneSet(*(part[own] for part in every[name])) for name, own in found.items() if own.sum() > 1}
    if not modules:
        raise ValueError("adata has fewer than two genes of every module. Use the counts from before any filtering.")
    if lost := [name for name in every if name not in modules]:
        notes.append(f"Left out {listed(lost)}, of which adata has fewer than two genes.")
    return Carried(stored, columns, modules, notes)
