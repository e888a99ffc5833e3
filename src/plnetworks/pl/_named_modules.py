"""The modules as every plot shows them: each with one name and one colour."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd
from anndata import AnnData

from .. import get
from .._names import unknown
from ..get._where import Where
from ._palette import colour_of


class Module(NamedTuple):
    """One result of `tl.modules`."""

    #: As in `get.modules`: "module_2".
    name: str
    #: Its number and its most central genes: "2: CD74, HLA-DRA, HLA-DRB1".
    label: str
    colour: str
    #: The most central first.
    genes: list[str]


def read_modules(adata: AnnData, key: str, gene_symbols: str | None, where: Where | None = None) -> list[Module]:
    """The modules that were found with this `where`, or else the latest, the largest first."""
    try:
        table = get.modules(adata, where=where, key=key)
    except KeyError:
        table, where = get.modules(adata, key=key), None
    top_genes = get.modules(adata, where=where, gene_symbols=gene_symbols, key=key).attrs["top_genes"]
    members = table.groupby("source", sort=False)["target"]
    return [
        Module(str(name), module_label(str(name), top_genes[name]), colour_of(number), genes.tolist())
        for number, (name, genes) in enumerate(members)
    ]


def module_label(name: str, top_genes: str) -> str:
    """What plots call a module."""
    return f"{name.removeprefix('module_')}: {top_genes}"


def find_modules(asked: str | Iterable[str], names: list[str]) -> list[int]:
    """The positions of some modules or gene sets among `names`, without repeats."""
    chosen = list(dict.fromkeys(asked if pd.api.types.is_list_like(asked) else [asked]))
    if not chosen:
        raise ValueError("The list of modules is empty. Name some, or leave the option out.")
    for name in chosen:
        if name not in names:
            raise unknown("module", name, names, where="the result")
    return [names.index(str(name)) for name in chosen]
