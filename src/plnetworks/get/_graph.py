from collections.abc import Hashable

import networkx as nx
from anndata import AnnData

from .._docs import documented
from .._store.edges import network
from .._store.findings import has, read_hubs
from .._store.fit import KEY, Stored
from ._annotation import gene_labels
from ._modules import modules


@documented
def graph(
    adata: AnnData,
    group: Hashable | None = None,
    *,
    min_probability: float = 0.5,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> nx.Graph:
    """A network as a networkx graph, ready for `networkx.write_graphml`.

    Parameters
    ----------
    {adata}
    group
        One group. By default, the shared network: the edges that half of the groups or more have, with their partial
        correlation and probability averaged over those groups.
    {min_probability}
    gene_symbols
        A column of `adata.var` to take the nodes' `label` from.
    {key}

    Returns
    -------
    An undirected graph with a node for every gene of the fit. Edges have `partial_correlation`, its absolute value as
    `weight`, its `sign` (1 or -1) and `probability`; a group's have `z`, and the shared network's have the `count` and
    `frequency` of groups. Nodes have a `label`, and what :func:`plnetworks.tl.hubs` and :func:`plnetworks.tl.modules`
    have stored: `degree`, `strength`, `betweenness` and, for a gene in one, `module`.

    Examples
    --------
    {example}
    >>> pl.get.graph(adata).number_of_nodes()
    12
    """
    stored = Stored(adata, key)
    position = None if group is None else stored.position(group)
    result = nx.Graph(name="shared network" if position is None else stored.names[position])
    # GraphML takes only Python's own numbers and text: hence tolist and to_dict, which convert NumPy's.
    genes = stored.genes.tolist()
    result.add_nodes_from((gene, {"label": label}) for gene, label in gene_labels(adata, genes, gene_symbols).items())
    if has(stored, "hubs"):
        for name, scores in read_hubs(stored).items():
            row = scores[-1 if position is None else position]
            nx.set_node_attributes(result, dict(zip(genes, row.tolist(), strict=True)), name)
    if has(stored, "modules"):
        nx.set_node_attributes(result, modules(adata, key=key).set_index("target")["source"].to_dict(), "module")
    edges = stored.with_gene_names(network(stored, position, min_probability))
    edges["weight"] = edges["partial_correlation"].abs()
    edges["sign"] = 1 - 2 * (edges["partial_correlation"] < 0)
    result.add_edges_from((edge.pop("source"), edge.pop("target"), edge) for edge in edges.to_dict("records"))
    return result
