from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .._docs import documented
from .._input.log_values import LogValues
from .._input.matrix.genes import symbols_of
from .._input.reread import reread_input
from .._store.findings import module_members, read_modules
from .._store.fit import KEY, Stored
from ._where import Where, chosen_groups


@documented
def module_membership(
    adata: AnnData,
    *,
    where: Where | None = None,
    gene_symbols: str | None = None,
    layer: str | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    client: Any = None,
    key: str = KEY,
) -> pd.DataFrame:
    """Every expressed gene's correlation with each module, whether the gene was fitted or not, as hdWGCNA's kME.

    A gene's values are log(1 + count / size), and a module's are the weighted sum of its genes'. Both are taken within
    groups, with the cells' sizes, the fit's covariates and its populations regressed out. A gene is left out of its own
    module's sum, so that members and other genes can be ranked together. The values are those of single cells, so
    counting noise draws them toward 0, the more so for genes with few counts.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.modules` has been run, with the counts that it had at the fit.
    where
        Take the modules that were found with this `where`. By default, the latest. Only their groups' cells count.
    {gene_symbols}
    layer, size_factors, log_offsets, formula
        To find the fit's input again, as in :func:`plnetworks.tl.differential_edges`. Usually none is needed.
    client
        A Dask client, whose workers then read counts that are on disk.
    {key}

    Returns
    -------
    Genes × modules, with a row for each gene that varies in those cells. Among n cells, chance gives about ±1 / √n.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> membership = pl.get.module_membership(adata)
    >>> len(membership["module_1"].nlargest(5))
    5
    """
    stored = Stored(adata, key)
    chosen = None if where is None else chosen_groups(adata, stored, where).positions
    members, found = module_members(stored, chosen), read_modules(stored, chosen)
    groups, params = found["groups"], stored.params | {"share_within": None}
    again: dict[str, Any] = {"size_factors": size_factors, "log_offsets": log_offsets, "formula": formula}
    names = [stored.names[k] for k in groups]
    data = reread_input(
        adata, params, stored.genes, names, stored.fingerprint[groups], layer=layer, client=client, **again
    )
    counts, load, symbols = data.counts, data.load, symbols_of(data.counts, gene_symbols)

    offsets = load.panels["log_offsets"].read(load.rows) if "log_offsets" in load.panels else load.log_sizes
    log_sizes, labels = offsets.mean(1) - np.median(offsets.mean(1)), np.arange(len(groups)).repeat(load.n_cells)
    # A curve in the size, since log(1 + count / size) does not follow it in a straight line.
    basis = np.column_stack([load.design, np.vander(log_sizes, 4)[:, :-1]])
    slots = load.panels["counts"].slots
    weights = np.where(slots[:, None] >= 0, (found["module"][:, None] == 1 + np.arange(len(members)))[slots], False)
    weights = weights * found["weight"][slots, None]
    values = LogValues(counts.matrix, load.rows, np.exp(log_sizes), labels, client)
    scores = values.times(sparse.csr_array(weights))
    for terms, own in zip(*(np.split(each, load.n_cells.cumsum()[:-1]) for each in (basis, scores)), strict=True):
        spanned = linalg.orth(terms)
        terms[:] = np.pad(spanned, ((0, 0), (0, terms.shape[1] - spanned.shape[1])))
        own -= terms @ (terms.T @ own)

    products, squares = values.against(scores, basis)
    kept = counts.rna & (squares > np.finfo(np.float32).eps)
    products, squares, weights = products[kept], squares[kept, None], weights[kept]
    # Of the score less the gene's own part
    rest = (scores**2).sum(0) - 2 * weights * products + weights**2 * squares
    table = (products - weights * squares) / np.sqrt(squares * np.where(rest > np.finfo(np.float32).eps, rest, np.nan))
    twice = symbols.duplicated(keep=False) & (symbols != counts.var_names)
    shown = symbols.where(~twice, symbols + " (" + counts.var_names + ")")
    return pd.DataFrame(table, shown[kept].rename("gene"), pd.Index(list(members), name="module"))
