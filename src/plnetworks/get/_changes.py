from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _log
from .._docs import documented
from .._names import UnknownNameError
from .._store.comparisons import StoredTest, read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._modules import top_genes
from ._ranked import ranked

#: The row of the genes that are in no programme.
OTHERS = "other genes"
#: So many of the surest pairs are named.
_NAMED = 5
_WORDS = {"activity": ("down", "up"), "correlation": ("looser", "tighter")}
_QUESTION = ("condition", "reference", "paired_by", "donor", "covariates", "design", "contrasts", "replicates", "where")


@documented
def changes(
    adata: AnnData, *, fdr: float = 0.05, level: Hashable | None = None, gene_symbols: str | None = None, key: str = KEY
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.changes`: what happened to each programme, with its genes and pairs.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.changes` has been run, or its three tests with one design.
    fdr
        The adjusted p-value up to which a programme, a gene or a pair counts as changed.
    level
        Only the rows of this level, where the condition has more than two.
    {gene_symbols}
    {key_of_test}

    Returns
    -------
    A row for each programme and each level beside the reference, the surest first. The genes that are in no programme
    have the row "other genes".

    `module`, `top_genes`, `level`, `contrast`
        The programme, its first three genes, and what was compared.
    `change`
        "up" or "down" for its level, "tighter" or "looser" for its wiring, both, or "". It is "off" or "on" where the
        level changed, and one side has no correlations left to compare. Wiring that changes alone is the best sign of
        rewiring: a programme that falls in only some cells is "down, tighter", though no link has changed.
    `activity_difference`, `activity_pval_adj`, `correlation_difference`, `correlation_pval_adj`
        The log2 fold change of its level and the change in its mean correlation, as in :func:`differential_modules`.
    `genes_up`, `genes_down`, `genes_rewired`
        Its genes in :func:`differential_expression` and in :func:`differential_genes`, the surest first.
    `n_gained`, `n_lost`, `pairs_gained`, `pairs_lost`
        How many pairs in :func:`differential_edges` with a gene of the programme grew stronger or weaker, and the five
        surest. A fit of more than 2,000 genes lacks these, and `genes_rewired`.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.changes(adata, "treated", gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> list(pl.get.changes(adata).columns[:5])
    ['module', 'top_genes', 'level', 'contrast', 'change']
    """
    if not 0 < fdr <= 1:
        raise ValueError(f"fdr must be above 0 and at most 1, not {fdr}.")
    try:
        tests = {measure: read_test(adata, key, "differential_modules", measure) for measure in _WORDS}
    except UnknownNameError as error:
        raise UnknownNameError(str(error).replace("tl.differential_modules", "tl.changes")) from None
    sets, names = tests["activity"], gene_names(adata, tests["activity"].fit, gene_symbols)
    members = dict(sets.members)
    if len(rest := np.setdiff1d(np.arange(len(names.shown)), np.concatenate([[], *members.values()]))):
        members.setdefault(OTHERS, rest)
    keys = ["level"] * (sets.params["contrasts"] == "each")

    table = sets.rows[["module", "level", "contrast"]]
    if OTHERS in members.keys() - sets.members.keys():
        others = table.drop_duplicates("level")
        table = pd.concat([table, (others if keys else others.head(1)).assign(module=OTHERS)])
    table = table.reset_index(drop=True).assign(change="", pval=np.nan)
    table.insert(1, "top_genes", table["module"].map(top_genes(sets.members, names)).fillna(""))
    for measure, test in tests.items():
        own = table[["module", *keys]].merge(test.rows, how="left")
        table[f"{measure}_difference"] = table[["module", "level"]].merge(test.each, how="left")["difference"]
        table[f"{measure}_pval_adj"], table["pval"] = own["pval_adj"], np.fmin(table["pval"], own["pval"])
        words = np.take(_WORDS[measure], table[f"{measure}_difference"] > 0)
        table["change"] = (table["change"] + np.where(own["pval_adj"] <= fdr, words + ", ", "")).astype(str)
    flat = sets.fit.genes.isin(sets.params["flat_genes"])
    silent = table["correlation_pval_adj"].isna() & table["module"].map(lambda name: flat[members[name]].any())
    table["change"] = table["change"].str.rstrip(", ")
    table["change"] = table["change"].mask(silent, table["change"].replace({"down": "off", "up": "on"}))

    for column, found in _findings(adata, key, sets, fdr).items():
        ends = found[[name for name in ("gene", "source", "target") if name in found]].to_numpy(np.int64)
        codes, shown, lists = found["level"].to_numpy(), names.shown.to_numpy(), []
        for module, own_level in zip(table["module"], table["level"], strict=True):
            own_ends = ends[codes == own_level] if keys else ends
            lists.append(own_ends[np.isin(own_ends, members[module]).any(1)])
        if pairs := column.startswith("pairs"):
            table[column.replace("pairs", "n")] = [len(own) for own in lists]
        table[column] = [", ".join(map("~".join, shown[own[: _NAMED if pairs else None]])) for own in lists]
    table = ranked(table, sets, key, level).drop(columns="pval")
    table.attrs["fdr"] = fdr
    return table


def _findings(adata: AnnData, key: str, sets: StoredTest, fdr: float) -> dict[str, pd.DataFrame]:
    """For each column that lists genes or pairs, their rows, the surest first."""
    rows, found = {}, dict[str, pd.DataFrame]()
    for kind in ("expression", "genes", "edges"):
        with suppress(UnknownNameError):
            test = read_test(adata, key, f"differential_{kind}")
            if all(test.params.get(name) == sets.params.get(name) for name in _QUESTION):
                rows[kind] = test.rows[test.rows["pval_adj"] <= fdr].sort_values("pval", kind="stable")
            else:
                _log.warn(f"get.differential_{kind} answers another question, and is left out. Run tl.changes again.")
    if (genes := rows.get("expression")) is not None:
        found |= {"genes_up": genes[genes["difference"] > 0], "genes_down": genes[genes["difference"] < 0]}
    if "genes" in rows:
        found["genes_rewired"] = rows["genes"]
    if (pairs := rows.get("edges")) is not None:
        # An interaction has no values, and goes by its sign.
        gained = (pairs["value"].abs() - pairs["reference_value"].abs()).fillna(pairs["difference"]) > 0
        found |= {"pairs_gained": pairs[gained], "pairs_lost": pairs[~gained]}
    return found
