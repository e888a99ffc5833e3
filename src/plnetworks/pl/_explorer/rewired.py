"""The genes that are wired differently in some group, and the groups that stand apart."""

from typing import Any

import pandas as pd
from anndata import AnnData

from ... import get
from .._rewiring import REWIRED, changed, read_rewiring
from .arrays import plain


class Rewired:
    """What a fit says of these genes in these groups. It is empty for a fit whose prior has no coupling."""

    def __init__(self, adata: AnnData, key: str, genes: pd.Index, groups: pd.Index, fdr: float) -> None:
        self.known = True
        try:
            coupling, probability = read_rewiring(adata, key)
            apart = get.deviation(adata, key=key).reindex(groups)
        except ValueError:
            self.known, coupling = False, pd.DataFrame()
            probability, apart = coupling, pd.DataFrame(columns=["deviation", "pval", "pval_adj"])
        self._coupling, self._probability = (t.reindex(index=groups, columns=genes) for t in (coupling, probability))
        apart = apart.reset_index(drop=True)
        self._apart = apart[apart["pval_adj"] <= fdr].sort_values("deviation", ascending=False)
        self._change = changed(self._coupling).where(self._probability >= REWIRED)
        #: The rewired genes, the most changed over all groups first.
        self.genes = _ranked(self._change.sum(min_count=1))

    def contents(self, genes: pd.Index) -> dict[str, Any]:
        """What the page holds, given its genes."""
        return {
            "known": self.known,
            "least": REWIRED,
            "n_found": len(self.genes),
            "genes": [{"gene": genes.get_loc(gene), **self._of(gene)} for gene in self.genes[self.genes.isin(genes)]],
            "apart": [
                {"group": group, **{name: plain(row[name]) for name in ("deviation", "pval", "pval_adj")}}
                for group, row in self._apart.to_dict("index").items()
            ],
        }

    def _of(self, gene: str) -> dict[str, Any]:
        coupling, probability = self._coupling[gene].to_numpy(float), self._probability[gene].to_numpy(float)
        return {
            "groups": _ranked(self._change[gene].reset_index(drop=True)).tolist(),
            "coupling": [plain(value) for value in coupling.round(3)],
            "probability": [plain(value) for value in probability.round(3)],
        }


def _ranked(changes: pd.Series) -> pd.Index:
    return changes.dropna().sort_values(ascending=False, kind="stable").index
