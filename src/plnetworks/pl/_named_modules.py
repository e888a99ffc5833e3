"""The modules as every plot shows them: each with one name and one colour."""

from dataclasses import dataclass

from anndata import AnnData

from .. import get
from ._palette import colour_of
from ._panels import gene_names

_NAMED_BY = 3


@dataclass(frozen=True)
class Module:
    """One result of `tl.modules`."""

    #: As in `get.modules`: "module_2".
    name: str
    #: Its number and its most central genes: "2: CD74, HLA-DRA, HLA-DRB1".
    label: str
    colour: str
    #: The most central first.
    genes: list[str]
    weights: list[float]


def read_modules(adata: AnnData, key: str, gene_symbols: str | None) -> list[Module]:
    """The modules of a fit, the largest first."""
    modules, names = [], gene_names(adata, key, gene_symbols)
    for number, (name, rows) in enumerate(get.modules(adata, key=key).groupby("source", sort=False)):
        genes = rows["target"].tolist()
        label = f"{number + 1}: {', '.join(names[gene] for gene in genes[:_NAMED_BY])}"
        modules.append(Module(str(name), label, colour_of(number), genes, rows["weight"].tolist()))
    return modules
