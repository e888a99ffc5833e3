import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _log
from .._docs import documented
from .._store.edges import shared_network
from .._store.findings import receiver, write_hubs
from .._store.fit import KEY, Stored
from ..get._where import Where, chosen_groups

_SOURCES_AT_ONCE = 256


@documented
def hubs(
    adata: AnnData, *, where: Where | None = None, min_probability: float = 0.5, key: str = KEY, copy: bool = False
) -> AnnData | None:
    """Score how central each gene is, in each group's network and in the shared one.

    `degree` is the gene's number of edges, and `strength` the sum of their absolute partial correlations.
    `betweenness` is the share of shortest paths, counted in edges, that run through the gene, averaged over all pairs
    of other genes. Edges are easier to find for well-expressed genes and in large groups, which raises their scores.

    Parameters
    ----------
    {adata}
    where
        Score only the groups with these values in `adata.obs`, as in `{"cell_type": "B cells"}`, and the network that
        they share. The scores of other choices of groups are kept.
    {min_probability}
    key
        The `key_added` of the fit. The scores are stored with it.
    {copy}

    Returns
    -------
    The copy, if one was asked for. Read the scores with :func:`plnetworks.get.hubs`.

    Examples
    --------
    {example}
    >>> pl.tl.hubs(adata)
    >>> pl.get.hubs(adata, "g0").shape
    (12, 5)
    """
    stored = Stored(adata, key)
    size, chosen = len(stored.genes), chosen_groups(adata, stored, where)
    networks = [*([k] for k in chosen.positions), chosen.positions]
    degree = np.zeros((len(networks), size), dtype=np.int64)
    strength, betweenness = np.zeros(degree.shape), np.zeros(degree.shape)
    for row, groups in enumerate(networks):
        edges = shared_network(stored, groups, min_probability)
        ends = edges[["source", "target"]].to_numpy()
        degree[row] = np.bincount(ends.ravel(), minlength=size)
        strength[row] = np.bincount(ends.ravel(), edges["partial_correlation"].abs().repeat(2), size)
        adjacency = sparse.csr_array((np.ones(ends.size), (ends.ravel(), ends[:, ::-1].ravel())), shape=(size, size))
        betweenness[row] = _betweenness(adjacency)
    adata = receiver(adata, copy)
    scores = {"degree": degree, "strength": strength, "betweenness": betweenness}
    params = {"min_probability": min_probability, "where": chosen.name}
    write_hubs(adata, key, groups=chosen.positions, scores=scores, params=params)
    _log.info("scored the hubs: read them with get.hubs")
    return adata if copy else None


def _betweenness(adjacency: sparse.csr_array) -> np.ndarray:
    """Brandes' algorithm from many sources at once. networkx takes one at a time, too slowly for a large cohort."""
    size = adjacency.shape[0]
    linked = np.flatnonzero(np.diff(adjacency.indptr))
    adjacency, total = adjacency[linked][:, linked], np.zeros(size)
    for start in range(0, len(linked), _SOURCES_AT_ONCE):
        # A column for each source: the number of shortest paths to each gene, found one step further each turn.
        paths = np.eye(len(linked), min(_SOURCES_AT_ONCE, len(linked) - start), -start)
        front, steps = paths.copy(), []
        while (front := (adjacency @ front) * (paths == 0)).any():
            steps.append(np.flatnonzero(front))
            paths += front
        through = np.zeros(paths.shape)
        for far, near in zip(steps[:0:-1], steps[-2::-1], strict=True):
            share = np.zeros(paths.shape)
            share.flat[far] = (1 + through.flat[far]) / paths.flat[far]
            through.flat[near] = (adjacency @ share).flat[near] * paths.flat[near]
        total[linked] += through.sum(axis=1)
    return total / max((size - 1) * (size - 2), 1)
