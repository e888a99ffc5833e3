from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._input import notes
from .._input.checks.columns import Kind, likely_groups
from .._input.design.groups import find_groups
from .._input.matrix import normalised
from .._input.matrix.counts import find_counts
from .._input.matrix.gene_families import marked_genes
from .._input.matrix.genes import DEFAULT_COLUMN, locate
from .._input.matrix.partners import rank_partners
from .._input.matrix.ranking import rank_genes
from .._input.thresholds import DEFAULT_GENES, FEW_CELLS
from .._log import info, warn
from .._names import listed


def select_genes(
    adata: AnnData,
    *,
    n_top_genes: int | None = DEFAULT_GENES,
    groupby: str | Sequence[str] | None = None,
    near: str | ArrayLike | None = None,
    min_fraction: float | None = None,
    min_variance: float = 0,
    keep: str | ArrayLike | None = None,
    exclude: str | ArrayLike | None = None,
    gene_symbols: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    check_counts: bool = True,
    key_added: str = DEFAULT_COLUMN,
    copy: bool = False,
) -> AnnData | None:
    """Choose genes for the networks: well-detected, overdispersed ones, or those that go with given genes.

    Only the variation of a gene beyond sampling noise says anything about its edges. Genes are therefore ranked by
    their mean squared Pearson residual against a Poisson model of sequencing depth. Cells with no counts are ignored.
    Antibodies, guides and other features that `var["feature_types"]` marks as not RNA are left out, unless kept.

    Parameters
    ----------
    adata
        Raw counts, cells x genes. They may be sparse, on disk or a Dask array.
    n_top_genes
        The most genes to choose. `None` chooses all that pass `min_fraction` and `min_variance`.
    groupby
        The groups that will be fitted. Only variation within them then counts, as only that makes edges. Without it,
        columns of `adata.obs` that are named like donors, samples or batches show which genes some study did not
        measure, so that those are not preferred.
    near
        Genes whose partners to choose, given like `keep`. They are chosen too, and share the other places equally.
        Partners are found among all genes, by the size of their correlation within groups and free of depth. Without
        `groupby`, the groups are taken from columns that are named like donors, samples, batches or conditions.
    min_fraction
        Choose only genes that are seen in more than this share of the cells. By default, genes seen in more than 10%
        come first, and the best detected of the others fill any places that are left.
    min_variance
        Choose only genes whose raw counts have a variance above this.
    keep
        Genes to choose whatever their rank, even if `exclude` has them: names, a boolean column of `adata.var` or a
        boolean array. They count towards `n_top_genes`.
    exclude
        Genes never to choose, given likewise. The words `"ribosomal"` (the proteins, with their pseudogenes),
        `"mitochondrial"`, `"rrna"` and `"pseudogenes"` stand for all such genes, known by their symbols or by a column
        of biotypes. Names that `adata` lacks are passed over, unless it lacks them all.
    gene_symbols
        A column of `adata.var` by which `near`, `keep` and `exclude` may name genes.
    layer
        The layer that holds the counts, in place of `adata.X`.
    use_raw
        Take the counts from `adata.raw`. Only genes that `adata` itself still has can be chosen.
    check_counts
        Refuse values that are not whole numbers. Turn it off for fractional counts, as from alevin or SoupX.
    key_added
        The column of `adata.var` to write. :func:`~plnetworks.tl.simultaneous_networks` uses the default one unasked.
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    The copy if `copy=True`, or else `None`. `var[key_added]` is `True` for the chosen genes.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.pbmc68k()
    >>> pl.pp.select_genes(adata, n_top_genes=50)
    >>> int(adata.var["network_gene"].sum())
    50
    >>> pl.pp.select_genes(adata, n_top_genes=50, keep=["CD3E"], exclude=["ribosomal", "LYZ"])
    >>> adata.var.loc[["CD3E", "LYZ"], "network_gene"].tolist()
    [True, False]

    The genes that go with a given one, within each cell type:

    >>> pl.pp.select_genes(adata, n_top_genes=10, near=["NKG7"], groupby="bulk_labels")
    >>> adata.var.loc[["NKG7", "CST7"], "network_gene"].tolist()
    [True, True]

    The two rules of Ge and Li (2024): a variance over 1, or counts in over 30% of the cells.

    >>> pl.pp.select_genes(adata, n_top_genes=None, min_variance=1)
    >>> pl.pp.select_genes(adata, n_top_genes=None, min_fraction=0.3)
    """
    if n_top_genes is not None and not (isinstance(n_top_genes, Integral) and n_top_genes >= 2):
        raise ValueError(f"n_top_genes must be a whole number of at least 2, or None, not {n_top_genes!r}.")
    if min_fraction is not None and not (isinstance(min_fraction, Real) and 0 <= min_fraction < 1):
        raise ValueError(f"min_fraction is a share of the cells, from 0 to below 1 (0.3 is 30%), not {min_fraction!r}.")
    if not (isinstance(min_variance, Real) and min_variance >= 0):
        raise ValueError(f"min_variance must be a number of at least 0, not {min_variance!r}.")
    if not isinstance(key_added, str):
        raise TypeError(f"key_added must be the name of a column, not {key_added!r}.")

    counts = find_counts(adata, layer=layer, use_raw=use_raw, check_counts=check_counts)
    targets = np.flatnonzero(marked_genes(counts, "near", near, gene_symbols, lenient=False))
    kept = np.union1d(targets, np.flatnonzero(marked_genes(counts, "keep", keep, gene_symbols, lenient=False)))
    excluded = marked_genes(counts, "exclude", exclude, gene_symbols, lenient=True)
    if n_top_genes is not None and len(kept) > n_top_genes:
        which = "keep has" if near is None else "keep and near have"
        raise ValueError(f"{which} {len(kept):,} genes, more than n_top_genes={n_top_genes}. Raise n_top_genes.")
    if near is not None and (n_top_genes is None or not 0 < len(targets) <= len(kept) < n_top_genes):
        raise ValueError("near takes at least one gene, and needs a number as n_top_genes that leaves room for others.")
    groups = _groups(adata, groupby, for_partners=near is not None)
    if near is None:
        ranked = rank_genes(
            counts, groups, within=groupby is not None, min_fraction=min_fraction, min_variance=min_variance
        )
    else:
        ranked = rank_partners(counts, targets, groups, excluded, min_fraction=min_fraction, min_variance=min_variance)
    ranked = np.r_[kept, ranked[~excluded[ranked] & ~np.isin(ranked, kept)]]
    if use_raw and not counts.var_names.equals(adata.var_names):
        names = counts.var_names[ranked]
        locate(names[: len(kept)], adata.var_names, where="adata.var_names", advice="Only those genes can be kept.")
        chosen = adata.var_names.isin(names[names.isin(adata.var_names)][:n_top_genes])
    else:
        chosen = np.isin(np.arange(adata.n_vars), ranked[:n_top_genes])
    if chosen.sum() < 2:
        raise ValueError(
            f"Only {chosen.sum()} genes pass min_fraction={min_fraction} and min_variance={min_variance}, "
            "and a network needs at least 2. Lower the limits, or exclude fewer."
        )
    said = [*normalised.doubts(counts, None), *notes.on_features(counts, kept, in_sizes=False)]
    if gene_symbols is not None and keep is None and exclude is None and near is None:
        said.append("gene_symbols has no effect without keep or exclude, or near.")
    if said:
        warn(" ".join(said))

    if copy:
        adata = adata.to_memory() if adata.isbacked else adata.copy()
    elif adata.isbacked and adata.is_view:
        raise ValueError("A view of a backed AnnData cannot be changed. Pass copy=True, or call .to_memory() first.")
    adata.var[key_added] = chosen
    info(f"chose {chosen.sum():,} of {adata.n_vars:,} genes, marked in adata.var[{key_added!r}]")
    return adata if copy else None


def _groups(adata: AnnData, groupby: str | Sequence[str] | None, *, for_partners: bool) -> np.ndarray:
    """Each cell's group, or -1."""
    if groupby is not None:
        groups = find_groups(adata, groupby, min_cells=FEW_CELLS)
        if groups.n_cells.max(initial=0) < FEW_CELLS:
            raise ValueError(f"No group of groupby={groupby!r} has {FEW_CELLS} cells. Group the cells more coarsely.")
        return groups.codes
    kinds = [Kind.STUDY, Kind.DONOR, Kind.SAMPLE, *([Kind.CONDITION] if for_partners else [])]
    codes, columns = likely_groups(adata, kinds)
    if for_partners:
        info(f"looking for partners within the groups of {listed(columns) or 'all cells as one'}; see groupby")
    return codes
