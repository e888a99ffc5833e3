import networkx as nx
import numpy as np
from anndata import AnnData

from .. import _log
from .._docs import documented
from .._store.edges import shared_network
from .._store.findings import receiver, write_modules
from .._store.fit import KEY, Stored
from ..get._where import Where, chosen_groups


@documented
def modules(
    adata: AnnData,
    *,
    where: Where | None = None,
    resolution: float = 1.0,
    min_genes: int = 3,
    min_probability: float = 0.5,
    rng: int | np.random.Generator | None = 0,
    key: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Find modules: Louvain communities of the network that the groups share.

    Only positive edges count, each weighted by its partial correlation, so that the genes of a module rise and fall
    together and their mean is a meaningful score. A gene is in one module at most.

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
    {min_probability}
    rng
        A seed or a generator.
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
    stored = Stored(adata, key)
    chosen = chosen_groups(adata, stored, where)
    edges = stored.with_gene_names(shared_network(stored, chosen.positions, min_probability)).query(
        "partial_correlation > 0"
    )
    # Built in order of name, with integers for nodes: Louvain's result depends on the order in which it meets them.
    genes = stored.genes.sort_values()
    ends = np.sort([genes.get_indexer(edges[end]) for end in ("source", "target")], axis=0).tolist()
    graph = nx.Graph()
    graph.add_weighted_edges_from(sorted(zip(*ends, edges["partial_correlation"], strict=True)))
    seed = int(np.random.default_rng(rng).integers(2**31))
    found = nx.community.louvain_communities(graph, resolution=resolution, seed=seed)
    # Louvain can leave a community in pieces that no edge joins.
    pieces = [sorted(piece) for members in found for piece in nx.connected_components(graph.subgraph(members))]
    kept = sorted((piece for piece in pieces if len(piece) >= min_genes), key=lambda piece: (-len(piece), piece))

    module, weight = np.zeros(len(genes), dtype=np.int64), np.zeros(len(genes))
    for number, members in enumerate(kept, start=1):
        inside, positions = graph.subgraph(members), stored.genes.get_indexer(genes[members])
        strength = np.array([inside.degree(gene, weight="weight") for gene in members])
        module[positions], weight[positions] = number, strength / strength.max()
    if not kept:
        _log.warn(
            f"The shared network has no module of {min_genes} genes or more. Lower min_genes, min_probability or "
            "resolution, or fit more cells."
        )
    adata = receiver(adata, copy)
    params = {"resolution": resolution, "min_genes": min_genes, "min_probability": min_probability, "rng": rng}
    write_modules(
        adata, key, groups=chosen.positions, module=module, weight=weight, params=params | {"where": chosen.name}
    )
    _log.info(f"found {len(kept)} modules: read them with get.modules")
    return adata if copy else None
