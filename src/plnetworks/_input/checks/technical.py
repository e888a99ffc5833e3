"""Edges that come from how reads were captured or aligned, and not from regulation."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._names import listed
from ..matrix.gene_families import members
from ..thresholds import HEAD, SAMPLED_GROUPS, WEAK_EDGE


def on_technical_genes(symbols: pd.Index, precisions: Iterable[Any]) -> Iterator[str]:
    """A sentence, if rRNA genes or pseudogenes head the networks that have these sparse precision matrices.

    The name of `symbols`, if it has one, is the column of `var` that they are from. Ribosomal proteins and
    mitochondrial genes are linked in nearly all data, and truly so: they are not spoken of.
    """
    # Mitochondrial rRNA follows the other mitochondrial genes. It counts where it is paired with a nuclear copy.
    odd = (members("rrna", symbols) & ~members("mitochondrial", symbols)) | members("pseudogenes", symbols)
    if not odd.any():
        return
    first, second = strongest_edges(precisions, 10 * HEAD)
    technical = odd[first] | odd[second]
    if technical[: HEAD // 2].any() or technical[:HEAD].sum() >= 2 or technical.sum() >= HEAD:
        pairs = symbols[first[technical]] + " with " + symbols[second[technical]]
        by_symbol = "" if symbols.name is None else f", gene_symbols={symbols.name!r}"
        yield (
            f"Technical genes head the network: {technical.sum()} of its {len(first)} strongest edges have an rRNA "
            f"gene or a pseudogene, such as {listed(pairs, 3)}. Reads that fit two genes, or rRNA that was caught by "
            "chance, make such edges. To drop these genes, run pp.select_genes(adata, "
            f'exclude=["rrna", "pseudogenes"]{by_symbol}) and fit again, on the genes that it marks.'
        )


def strongest_edges(precisions: Iterable[Any], n: int) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of up to `n` edges, by the size of their mean partial correlation in the first groups."""
    parts = []
    for precision in islice(precisions, SAMPLED_GROUPS):
        scale = sparse.diags_array(precision.diagonal() ** -0.5)
        parts.append(sparse.triu(scale @ precision @ scale, 1, format="csr"))
    mean = sparse.coo_array(sum(parts[1:], parts[0]) / len(parts))
    order = np.argsort(-np.abs(mean.data), kind="stable")[:n]
    order = order[np.abs(mean.data[order]) >= WEAK_EDGE]
    return mean.row[order], mean.col[order]
