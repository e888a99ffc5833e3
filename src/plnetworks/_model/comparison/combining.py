"""From the tests of pairs to a test for each gene, and one for the whole network.

They are combined by the Cauchy rule (Liu & Xie 2020): p-values become cot(π p), whose mean has the tail of a standard
Cauchy variable however the tests depend on one another.
"""

import numpy as np
import pandas as pd

from .testing import adjusted


def by_gene(pairs: pd.DataFrame, strengths: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each gene in a tested pair: gene, partner, the rest of that pair's row, strength_difference and pval.

    `pairs` has source, target and pval, and the partner is that of the gene's surest change. `strengths`, indexed by
    gene, tests each gene's mean correlation with its partners. Where a gene has a row there, that has half of the
    weight: it sees many small changes in one direction, and the pairs see a few large ones.
    """
    ends = [pairs[end].to_numpy() for end in ("source", "target")]
    pval = np.tile(pairs["pval"].to_numpy(), 2)
    genes = pd.DataFrame({"pval": pval, "score": _score(pval)}).groupby(np.concatenate(ends))
    score, surest = genes["score"].mean(), genes["pval"].idxmin().to_numpy(np.int64)
    table = pairs.iloc[surest % max(len(pairs), 1)].drop(columns=["source", "target", "statistic"], errors="ignore")
    table = table.set_axis(score.index).assign(gene=score.index, partner=np.concatenate(ends[::-1])[surest])
    table["strength_difference"] = np.nan
    if strengths is not None:
        own = strengths.reindex(score.index)
        table["strength_difference"] = own["difference"]
        score = ((score + _score(own["pval"].to_numpy())) / 2).fillna(score)
    return adjusted(table.assign(pval=_pval(score.to_numpy())))


def overall(pvals: np.ndarray) -> float:
    """One p-value for the hypothesis that none of the tests has anything to find. NaN if there are none."""
    return float(_pval(_score(pvals).mean())) if len(pvals) else np.nan


def _score(pvals: np.ndarray) -> np.ndarray:
    # A p-value of 1 would score −∞, and cancel any evidence. So none exceeds the highest plotting position.
    return 1 / np.tan(np.pi * np.clip(pvals, 1e-290, 1 - 0.5 / len(pvals) if len(pvals) > 1 else 1))


def _pval(score: np.ndarray) -> np.ndarray:
    return np.arctan2(1, score) / np.pi
