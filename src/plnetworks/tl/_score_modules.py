"""Each cell's activity of each module."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _log
from .._docs import documented
from .._input.gene_sets import GeneSet, GeneSets, read_gene_sets
from .._input.matrix.counts import Counts, find_counts
from .._input.matrix.genes import symbols_of
from .._input.matrix.ranking import survey
from .._input.stream import Stream
from .._model.analysis.cell_scores import count_scores, rate_moments, rate_prior, unshrinking
from .._model.fit import latent_rates
from .._store.by_cell import check_by_cell, write_by_cell
from .._store.findings import receiver
from .._store.fit import KEY, Stored, check_key, fits_in
from ._reference import carry, modules_of
from ._revisit import Revisit

_ANY_CELLS = "To score cells that were not in the fit, pass the fitted AnnData as reference=."


@documented
def score_modules(
    adata: AnnData,
    *,
    reference: AnnData | None = None,
    gene_sets: GeneSets | None = None,
    gene_symbols: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    key_added: str = "module_scores",
    copy: bool = False,
) -> AnnData | None:
    """Score each cell for each module of :func:`modules`, of another fit, or of your own, from the raw counts.

    The score is the weighted mean of the genes' log rates, each centred over all cells. So 0 is an average cell, and at
    0.7 the genes are about twice as active. Differences between groups are kept: a module that is off in a donor scores
    low there.

    For a fit's own cells and modules, the log rates are those of :func:`latent_expression`. With `reference` or
    `gene_sets`, any cells can be scored, and `adata` needs no fit. Each gene's log rate then rests on its own count,
    so the scores are noisier, and a gene counts less the more of its variation in `adata` is counting noise.

    Parameters
    ----------
    adata
        Data on which :func:`modules` has been run, with the counts that it had at the fit. With `reference` or
        `gene_sets`, any raw counts.
    reference
        An AnnData whose fit has the modules. It needs no cells, and may be `adata` itself.
    gene_sets
        A dict of lists or of weights, a decoupler net, a GMT file, or another form in :doc:`/input`. Any gene of
        `adata` that has counts is used, and one with a negative weight lowers the score.
    gene_symbols
        A column of `adata.var` that names the genes as `reference` or `gene_sets` does.
    layer, use_raw, size_factors
        Where the counts are, and the cells' sizes, as in :func:`simultaneous_networks`. By default, what a fit in
        `adata` used, and without one `adata.X` and the cells' totals.
    log_offsets, formula
        To find the fit's input again, as in :func:`differential_edges`. Usually neither is needed.
    {running}
    key
        The `key_added` of the fit, in `reference` if there is one.
    key_added
        Where in `adata.obsm` the result goes.
    {copy}

    Returns
    -------
    None, or the copy. `adata.obsm[key_added]` is a table of cells × modules. A warning counts the cells that get NaN:
    those that were not in the fit, or that have no counts. To colour a UMAP, copy a column to `adata.obs`.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata, min_genes=2)
    >>> pl.tl.score_modules(adata, progress=False)
    >>> adata.obs["module_1"] = adata.obsm["module_scores"]["module_1"]
    """
    own = reference is None and gene_sets is None
    if reference is not None and gene_sets is not None:
        raise ValueError("Pass reference for its modules, or gene_sets, not both. For both, call twice with key_added.")
    if own and (gene_symbols is not None or use_raw):
        raise ValueError("gene_symbols and use_raw go with reference or gene_sets. A fit finds its own counts again.")
    if not own and (log_offsets is not None or formula is not None):
        raise ValueError("log_offsets and formula have no effect with reference or gene_sets. Leave them out.")
    again = Revisit(layer, size_factors, log_offsets, formula, n_jobs, client, progress)
    check_key(key_added)
    notes: list[str] = []
    if own:
        stored = Stored(adata, key)
        check_by_cell(adata, copy)
        sets = modules_of(stored, " to score")
        values, rows = _fitted_cells(adata, stored, sets, again)
    else:
        counts, sizes = _counts(adata, key, layer, use_raw, size_factors)
        check_by_cell(adata, copy)
        if adata.n_obs < 2:
            raise ValueError(
                "A score says how a cell differs from the average cell of adata, so a single cell has none. Score it "
                "in one AnnData with the cells to compare it with."
            )
        if reference is not None:
            _, columns, sets, notes = carry(reference, key, counts, gene_symbols, client)
        elif gene_sets is not None:
            columns = np.flatnonzero(counts.rna & (survey(counts, client).fraction > 0))
            names = counts.var_names[columns], symbols_of(counts, gene_symbols)[columns]
            sets, notes = read_gene_sets(gene_sets, *names, min_genes=1, where="adata with counts", measured=())
        weights = _weights(sets, len(columns))
        used = np.flatnonzero(np.diff(weights.indptr))
        stream = Stream.of(counts, columns[used], sizes, client)
        prior = rate_prior(stream.by_gene(rate_moments) / stream.sizes.sum())
        values = stream.by_cell(partial(count_scores, prior, weights[used]))
        rows, notes = np.flatnonzero(stream.sizes), notes + stream.doubts
        values -= values.mean(0, dtype=float)
        values *= unshrinking(prior, weights[used], stream.sizes[rows].mean())
    if left := adata.n_obs - len(rows):
        why = f"they were not in the fit. {_ANY_CELLS}" if own else "they have no counts."
        notes.append(f"{left:,} of the {adata.n_obs:,} cells get NaN for a score, since {why}")
    for note in notes:
        _log.warn(note)
    source = key if own or reference is adata else None
    adata = receiver(adata, copy)
    write_by_cell(adata, key_added, values, rows=rows, columns=sets, key=source, source="modules")
    _log.info(f"added adata.obsm[{key_added!r}]")
    return adata if copy else None


def _weights(sets: Mapping[str, GeneSet], n_genes: int) -> sparse.csr_array:
    """Genes x sets. A set's absolute weights sum to 1."""
    values = np.concatenate([weights / np.abs(weights).sum() for _, weights in sets.values()])
    genes, starts = [own.genes for own in sets.values()], np.cumsum([0, *(len(own.genes) for own in sets.values())])
    return sparse.csc_array((values, np.concatenate(genes), starts), shape=(n_genes, len(sets))).tocsr()


def _fitted_cells(
    adata: AnnData, stored: Stored, sets: Mapping[str, GeneSet], again: Revisit
) -> tuple[np.ndarray, np.ndarray]:
    """The scores of the fit's cells, and their rows."""
    try:
        data = again.read(adata, stored, strays=True)
    except ValueError as error:
        error.args = (f"{error} {_ANY_CELLS}",)
        raise
    with again.running(data) as (cohort, tick):
        scores = latent_rates(cohort, stored.model, tick, _weights(sets, len(stored.genes)))
    return scores - scores.mean(0), data.load.rows


def _counts(adata: AnnData, key: str, layer: str | None, use_raw: bool, size_factors: Any) -> tuple[Counts, Any]:
    """The counts and the option `size_factors`. What is not given is as in the fit of `adata`, if it has one."""
    fits = fits_in(adata) if isinstance(adata, AnnData) else []
    params = next((fit.params for fit in fits if fit.key == key), {})
    if layer is None and not use_raw and params:
        layer = params.get("layer") if params.get("layer") in adata.layers else None
        use_raw = bool(params["use_raw"]) and adata.raw is not None
    counts = find_counts(adata, layer=layer, use_raw=use_raw, check_counts=bool(params.get("check_counts", True)))
    if size_factors is None:
        recorded = params.get("size_factors")
        size_factors = params.get("sizing") or (recorded if recorded in adata.obs.columns else "total")
    return counts, size_factors
