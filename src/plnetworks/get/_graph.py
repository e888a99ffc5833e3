from collections.abc import Hashable

import networkx as nx
from anndata import AnnData

from .._docs import documented
from .._store.edges import shared_network
from .._store.findings import has, has_run, module_members, own_hubs, shared_hubs
from .._store.fit import KEY, Stored
from ._annotation import gene_labels
from ._where import Where, chosen_groups


@documented
def graph(
    adata: AnnData,
    group: Hashable | None = None,
    *,
    where: Where | None = None,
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
    {where}
    {min_probability}
    gene_symbols
        A column of `adata.var` to take the nodes' `label` from.
    {key}

    Returns
    -------
    An undirected graph with a node for every gene of the fit. Edges have `partial_correlation`, its absolute value as
    `weight`, its `sign` (1 or -1) and `probability`; a group's have `z`, and the shared network's have the `count` and
    `frequency` of groups. Nodes have a `label`, and what :func:`plnetworks.tl.hubs` and :func:`plnetworks.tl.modules`
    have stored: `degree`, `strength`, `betweenness` and, for a gene in one, `module`. The modules are those
    found with the same `where`, or else the latest.

    Examples
    --------
    {example}
    >>> pl.get.graph(adata).number_of_nodes()
    12
    """
    stored = Stored(adata, key)
    chosen = chosen_groups(adata, stored, where, group)
    result = nx.Graph(name=chosen.name or "shared network")
    # GraphML takes only Python's own numbers and text: hence tolist and to_dict, which convert NumPy's.
    genes = stored.genes.tolist()
    result.add_nodes_from((gene, {"label": label}) for gene, label in gene_labels(adata, genes, gene_symbols).items())
    if group is None:
        edges = shared_network(stored, chosen.positions, min_probability)
        hubs = shared_hubs(stored, chosen.positions) if has_run(stored, "hubs", chosen.positions) else {}
    else:
        edges = stored.edges(chosen.positions, min_probability).drop(columns="group")
        hubs = own_hubs(stored).get(chosen.positions[0], {}) if has(stored, "hubs") else {}
    for name, scores in hubs.items():
        nx.set_node_attributes(result, dict(zip(genes, scores.tolist(), strict=True)), name)
    if has(stored, "modules"):
        own = where is not None and has_run(stored, "modules", chosen.positions)
        for name, members in module_members(stored, chosen.positions if own else None).items():
            nx.set_node_attributes(result, dict.fromkeys(stored.genes[members], name), "module")
    edges = stored.with_gene_names(edges)
    edges["weight"] = edges["partial_correlation"].abs()
    edges["sign"] = 1 - 2 * (edges["partial_correlation"] < 0)
    result.add_edges_from((edge.pop("source"), edge.pop("target"), edge) for edge in edges.to_dict("records"))
    return result
