"""From the tests of pairs to a test for each gene, and one for the whole network.

They are combined by the Cauchy rule (Liu & Xie 2020): p-values become cot(π p), whose mean has the tail of a standard
Cauchy variable however the tests depend on one another.
"""

import numpy as np
import pandas as pd

from .testing import adjusted


def by_gene(pairs: pd.DataFrame, strengths: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each gene in a tested pair: gene, partner (of its surest change), difference, pval and pval_adj.

    `pairs` has source, target and pval. `strengths`, indexed by gene, tests each gene's mean correlation with its
    partners. Where a gene has a row there, that gives the difference and half of the weight: it sees many small
    changes in one direction, and the pairs see a few large ones.
    """
    ends = [pairs[end].to_numpy() for end in ("source", "target")]
    pval = np.tile(pairs["pval"].to_numpy(), 2)
    rows = pd.DataFrame({"partner": np.concatenate(ends[::-1]), "pval": pval, "score": _score(pval)})
    genes = rows.groupby(np.concatenate(ends))
    score = genes["score"].mean()
    table = pd.DataFrame({"gene": score.index, "partner": rows["partner"].to_numpy()[genes["pval"].idxmin()]})
    table = table.set_axis(score.index).assign(difference=np.nan)
    if strengths is not None:
        own = strengths.reindex(score.index)
        table["difference"], score = own["difference"], ((score + _score(own["pval"].to_numpy())) / 2).fillna(score)
    return adjusted(table.assign(pval=_pval(score.to_numpy())))


def overall(pvals: np.ndarray) -> float:
    """One p-value for the hypothesis that none of the tests has anything to find. NaN if there are none."""
    return float(_pval(_score(pvals).mean())) if len(pvals) else np.nan


def _score(pvals: np.ndarray) -> np.ndarray:
    # A p-value of 1 would score −∞, and cancel any evidence.
    return 1 / np.tan(np.pi * np.clip(pvals, 1e-290, 1 - 0.1 / max(len(pvals), 1)))


def _pval(score: np.ndarray) -> np.ndarray:
    return np.arctan2(1, score) / np.pi
