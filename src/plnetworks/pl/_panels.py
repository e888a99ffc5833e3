"""Which networks and genes a plot shows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import networkx as nx
import pandas as pd
from anndata import AnnData

from .. import get
from .._names import listed, unknown
from .._store.fit import is_several
from ..get._where import Where


@dataclass
class Panel:
    """One network to draw."""

    title: str
    graph: nx.Graph
    group: Hashable | None
    where: Where | None
    key: str


def read_panels(
    adata: AnnData,
    group: Any,
    where: Where | Sequence[Where] | None,
    key: str | Sequence[str],
    min_probability: float,
    gene_symbols: str | None,
) -> list[Panel]:
    """The networks of each group, or of each `where`, in each result."""
    groups = list(group) if is_several(group) else [group]
    wheres: list[Any] = list(where) if isinstance(where, list | tuple) else [where]
    keys = [key] if isinstance(key, str) else list(key)
    if not (groups and wheres and keys):
        raise ValueError("group, where and key must each name at least one network, and one of them is empty.")
    panels = []
    for one, some, name in product(groups, wheres, keys):
        graph = get.graph(adata, one, where=some, min_probability=min_probability, gene_symbols=gene_symbols, key=name)
        panels.append(Panel(f"{name}: {graph.name}" if len(keys) > 1 else graph.name, graph, one, some, name))
    return panels


def labels_of(panels: Iterable[Panel]) -> dict[str, str]:
    """The label of every gene of some networks."""
    return {gene: label for panel in panels for gene, label in panel.graph.nodes(data="label")}


def find_gene(asked: str, labels: Mapping[str, str]) -> str:
    """One gene of the fit, given by name or by a label that no other gene has."""
    found = find_genes(asked, labels)
    if len(found) > 1:
        raise ValueError(f"Several genes of the fit have the symbol {asked!r}. Name one of {listed(found)}.")
    return found[0]


def find_genes(asked: str | Iterable[str], labels: Mapping[str, str]) -> list[str]:
    """Genes of the fit, given by name or by label, without repeats."""
    by_label: dict[str, list[str]] = {}
    for gene, label in labels.items():
        by_label.setdefault(label, []).append(gene)
    found: list[Any] = []
    for name in asked if pd.api.types.is_list_like(asked) else [asked]:
        if name not in labels and name not in by_label:
            advice = "If it is a symbol, pass gene_symbols=." if list(by_label) == list(labels) else ""
            raise unknown("gene", name, [*by_label, *labels], where="the fit", advice=advice)
        found += [name] if name in labels else by_label[name]  # type: ignore[index]
    if not found:
        raise ValueError("The list of genes is empty. Name some, or leave the option out.")
    return list(dict.fromkeys(found))
