import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _log
from .._docs import documented
from .._model import tuning
from .._model.analysis.modules import Modules, find_modules, mean_precision
from .._store.edges import shared_network
from .._store.findings import check_copy, receiver, write_modules
from .._store.fit import KEY, Stored
from ..get._where import Where, chosen_groups


@documented
def modules(
    adata: AnnData,
    *,
    where: Where | None = None,
    resolution: float = 1.0,
    min_genes: int = 3,
    min_firmness: float = 0.15,
    min_probability: float = 0.5,
    key: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Find modules: sets of genes that rise and fall together, in the network that the groups share.

    Genes are grouped by Markov clustering of their latent correlations, with strong programmes toned down so that they
    do not swallow small ones. A gene is in one module at most, and in none if it lies between two. Nothing is random.
    :func:`plnetworks.get.module_membership` extends the modules to the genes that were not fitted.

    Parameters
    ----------
    {adata}
    where
        Find the modules of the groups with these values in `adata.obs`, as in `{"cell_type": "B cells"}`. Tests, scores
        and plots take the latest modules. Those of other choices of groups stay for :func:`plnetworks.get.modules`.
    resolution
        Higher values give more and smaller modules.
    min_genes
        The size of the smallest module that is kept.
    min_firmness
        Leave out a gene unless its loading on its own module exceeds that on any other, by this share of itself, or it
        and another member are each other's closest gene. Higher values give smaller modules, which recur better.
    min_probability
        A gene with an edge of this probability inside its module, in half of the groups, stays however weakly it is
        correlated with the module as a whole.
    key
        The `key_added` of the fit. The modules are stored with it.
    {copy}

    Returns
    -------
    The copy, if one was asked for. Read the modules with :func:`plnetworks.get.modules`.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata, min_genes=2)
    >>> gene_sets = pl.get.modules(adata).groupby("source")["target"].agg(list)
    >>> len(gene_sets["module_1"]) >= 2
    True
    """
    if not 0 < resolution < np.inf:
        raise ValueError(f"resolution must be a positive number, not {resolution}.")
    if not min_genes >= 2:
        raise ValueError(f"min_genes must be at least 2, not {min_genes}.")
    if not 0 <= min_firmness <= 1:
        raise ValueError(f"min_firmness must be between 0 and 1, not {min_firmness}.")
    stored = Stored(adata, key)
    check_copy(adata, copy)
    groups, name = chosen_groups(adata, stored, where)
    edges = shared_network(stored, groups, min_probability).query("partial_correlation > 0")
    # In order of name, so that ties do not follow the order of the genes.
    order = stored.genes.argsort()
    place = np.argsort(order)
    precision, ridge = _shared_precision(stored, groups)
    found = find_modules(
        precision[order][:, order],
        place[edges[["source", "target"]].to_numpy().T],
        stored.groups["cells"].to_numpy()[groups].sum(),
        resolution=resolution,
        min_genes=min_genes,
        min_firmness=min_firmness,
        ridge=ridge,
    )
    if not found.module.any():
        _log.warn(
            f"The shared network has no module of {min_genes} genes or more. Lower min_genes, min_probability or "
            "resolution, or fit more cells."
        )
    adata = receiver(adata, copy)
    params: dict[str, object] = {"resolution": resolution, "min_genes": min_genes, "min_firmness": min_firmness}
    params |= {"min_probability": min_probability, "where": name, "at": stored.value}
    write_modules(adata, key, groups=groups, found=Modules(*(values[place] for values in found)), params=params)
    _log.info(f"found {found.module.max()} modules: read them with get.modules")
    return adata if copy else None


def _shared_precision(stored: Stored, groups: list[int]) -> tuple[sparse.csr_matrix, float]:
    """The centre that was fitted to just these groups, or else their mean, which is less steady. Then its ridge."""
    model, pool = stored.model, stored.model.pools[groups[0]]
    whole = groups == np.flatnonzero(model.pools == pool).tolist()
    if whole and model.centres and model.course is None and not stored.params.get("projected"):
        centre = model.centres[pool].precision.astype(float)
        return mean_precision([centre], np.zeros((1, centre.shape[0]), bool)), tuning.CENTRE_RIDGE
    return mean_precision(map(stored.precision, groups), stored.isolated[groups]), 0.0
