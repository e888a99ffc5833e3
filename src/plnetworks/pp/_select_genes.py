from numbers import Integral, Real

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._input import notes
from .._input.matrix import normalised
from .._input.matrix.counts import find_counts
from .._input.matrix.families import marked_genes
from .._input.matrix.genes import DEFAULT_COLUMN, locate
from .._input.matrix.ranking import DEFAULT_GENES, rank_genes
from .._log import info, warn


def select_genes(
    adata: AnnData,
    *,
    n_top_genes: int | None = DEFAULT_GENES,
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
    """Choose well-detected, overdispersed genes for the networks.

    Only the variation of a gene beyond sampling noise says anything about its edges. Genes are therefore ranked by
    their mean squared Pearson residual against a Poisson model of sequencing depth. Cells with no counts are ignored.
    Antibodies, guides and other features that `var["feature_types"]` marks as not RNA are left out, unless kept.

    Parameters
    ----------
    adata
        Raw counts, cells x genes. They may be sparse, on disk or a Dask array.
    n_top_genes
        The most genes to choose. `None` chooses all that pass `min_fraction` and `min_variance`.
    min_fraction
        Choose only genes that are seen in more than this share of the cells. By default, genes seen in more than 10%
        come first, and the best detected of the others fill any places that are left.
    min_variance
        Choose only genes whose raw counts have a variance above this.
    keep
        Genes to choose whatever their rank, even if `exclude` has them: names, a boolean column of `adata.var` or a
        boolean array. They count towards `n_top_genes`.
    exclude
        Genes never to choose, given likewise. The names `"ribosomal"` and `"mitochondrial"` stand for all such genes,
        known by their symbols. Names that `adata` lacks are passed over, unless it lacks them all.
    gene_symbols
        A column of `adata.var` by which `keep` and `exclude` may name genes.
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
    kept = np.flatnonzero(marked_genes(counts, "keep", keep, gene_symbols, lenient=False))
    excluded = marked_genes(counts, "exclude", exclude, gene_symbols, lenient=True)
    if n_top_genes is not None and len(kept) > n_top_genes:
        raise ValueError(f"keep has {len(kept):,} genes, more than n_top_genes={n_top_genes}. Raise n_top_genes.")
    ranked = rank_genes(counts, min_fraction=min_fraction, min_variance=min_variance)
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
    if gene_symbols is not None and keep is None and exclude is None:
        said.append("gene_symbols has no effect without keep or exclude.")
    if said:
        warn(" ".join(said))

    if copy:
        adata = adata.to_memory() if adata.isbacked else adata.copy()
    elif adata.isbacked and adata.is_view:
        raise ValueError("A view of a backed AnnData cannot be changed. Pass copy=True, or call .to_memory() first.")
    adata.var[key_added] = chosen
    info(f"chose {chosen.sum():,} of {adata.n_vars:,} genes, marked in adata.var[{key_added!r}]")
    return adata if copy else None
