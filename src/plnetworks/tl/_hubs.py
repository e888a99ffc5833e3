import numpy as np
import rustworkx as rx
from anndata import AnnData

from .. import _log
from .._docs import documented
from .._store.edges import shared_network
from .._store.findings import check_copy, receiver, write_hubs
from .._store.fit import KEY, Stored
from ..get._where import Where, chosen_groups

#: Betweenness costs genes x edges for each connected part of a network. This many take a few minutes.
_LONG = 3e9


@documented
def hubs(
    adata: AnnData,
    *,
    where: Where | None = None,
    min_probability: float = 0.5,
    betweenness: bool | None = None,
    key: str = KEY,
    copy: bool = False,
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
    betweenness
        Whether to compute it. By default it is left as NaN, with a warning, where it would take many minutes.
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
    check_copy(adata, copy)
    size, chosen = len(stored.genes), chosen_groups(adata, stored, where)
    networks = [*([k] for k in chosen.positions), chosen.positions]
    degree, links = np.zeros((len(networks), size), dtype=np.int64), []
    strength, between = np.zeros(degree.shape), np.full(degree.shape, np.nan)
    for row, groups in enumerate(networks):
        edges = shared_network(stored, groups, min_probability)
        links.append(ends := edges[["source", "target"]].to_numpy(np.int32))
        degree[row] = np.bincount(ends.ravel(), minlength=size)
        strength[row] = np.bincount(ends.ravel(), edges["partial_correlation"].abs().repeat(2), size)
    if betweenness is None:
        parts = rx.connected_components(_graph(links[-1], size))
        betweenness = len(networks) * sum(len(part) * degree[-1, list(part)].sum() / 2 for part in parts) <= _LONG
        if not betweenness:
            _log.warn(
                "Betweenness is left as NaN, since it would take many minutes for networks this large. Pass "
                "betweenness=True to wait for it, or narrow the work with where= or a higher min_probability."
            )
    for row, ends in enumerate(links if betweenness else []):
        # On one thread, since sums in a changing order would change the last digits.
        found = rx.graph_betweenness_centrality(_graph(ends, size), parallel_threshold=size + 1)
        between[row, list(found)] = list(found.values())
    adata = receiver(adata, copy)
    scores = {"degree": degree, "strength": strength, "betweenness": between}
    params = {"min_probability": min_probability, "where": chosen.name, "at": stored.value}
    write_hubs(adata, key, groups=chosen.positions, scores=scores, params=params)
    _log.info("scored the hubs: read them with get.hubs")
    return adata if copy else None


def _graph(ends: np.ndarray, size: int) -> rx.PyGraph:
    graph: rx.PyGraph = rx.PyGraph()
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(list(map(tuple, ends.tolist())))
    return graph
