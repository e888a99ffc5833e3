"""How reproducible each prior's edges are on real donors, and how many are known protein interactions.

    python benchmarks/real_networks.py FOLDER [--quick]

FOLDER holds kang2018_ctrl_8donors.h5ad, zhao2021_glioblastoma.h5ad and string_pairs.csv.
"""

import argparse
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import REAL_SETS, print_table, real_set

import plnetworks as pl

#: Priors call very different numbers of edges, so they are also compared on the same number of their strongest.
TOP = 100
RIBOSOMAL = r"RP[LS]\d+[AXYL]?\d?|RPLP\d|RPSA|UBA52|FAU"


def fitted(adata: ad.AnnData, prior: str) -> tuple[np.ndarray, np.ndarray]:
    """Each group's partial correlations and their probabilities, as groups x pairs."""
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior=prior, min_cells=10, progress=False)
    edges, groups = pl.get.edges(adata, min_probability=0), adata.obs["group"].cat.categories
    i, j = np.sort([adata.var_names.get_indexer(edges[end]) for end in ("source", "target")], axis=0)
    matrices = np.zeros((2, len(groups), adata.n_vars, adata.n_vars))
    matrices[:, groups.get_indexer(edges["group"]), i, j] = edges[["partial_correlation", "probability"]].T
    return tuple(matrices[:, :, *np.triu_indices(adata.n_vars, 1)])


def strongest(scores: np.ndarray) -> np.ndarray:
    """A mask of the TOP largest scores along the last axis. A zero is never among them."""
    return (np.argsort(np.argsort(-scores, kind="stable")) < TOP) & (scores > 0)


def agreement(one: np.ndarray, other: np.ndarray) -> str:
    """The share of edges that the other half has too in the same group, and what random edges would give."""
    called = max(one.sum() + other.sum(), 1) / 2
    return f"{(one & other).sum() / called:.0%} ({one.sum(1) @ other.mean(1) / called:.1%})"


def halves(adata: ad.AnnData, prior: str) -> dict[str, object]:
    order = np.random.default_rng(0).permutation(adata.n_obs)
    first = np.empty(adata.n_obs, bool)
    first[order] = adata.obs.iloc[order].groupby("group", observed=True).cumcount() % 2 == 0
    results = [fitted(adata[cells].copy(), prior) for cells in (first, ~first)]
    edges = [probability >= 0.5 for _, probability in results]
    return {
        "Edges a group": float(np.mean(np.sum(edges, axis=2))),
        "In both halves": agreement(*edges),
        f"Of the top {TOP}": agreement(*(strongest(np.abs(r) * probability) for r, probability in results)),
    }


def known(adata: ad.AnnData, prior: str, interactions: pd.DataFrame) -> dict[str, object]:
    i, j = np.triu_indices(adata.n_vars, 1)
    listed = set(map(frozenset, interactions[["source", "target"]].to_numpy()))
    is_known = np.array(
        [frozenset(pair) in listed for pair in zip(adata.var_names[i], adata.var_names[j], strict=True)]
    )
    ribosomal = np.asarray(adata.var_names.str.fullmatch(RIBOSOMAL), dtype=bool)
    r, probability = fitted(adata, prior)
    row: dict[str, object] = {"Prior used": adata.uns["simultaneous_networks"]["prior"]}
    for name, pairs in (
        ("All pairs", np.ones(len(i), bool)),
        ("Without ribosomal pairs", ~(ribosomal[i] & ribosomal[j])),
    ):
        top = strongest(np.abs((r * probability).mean(0)) * pairs)
        row[name] = f"{is_known[top].sum()} of {top.sum()} ({is_known[pairs].mean():.1%})"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it runs")
    arguments = parser.parse_args()
    interactions, reproducible, familiar = pd.read_csv(arguments.folder / "string_pairs.csv"), [], []
    for name in REAL_SETS:
        adata = real_set(arguments.folder, name, 30 if arguments.quick else None)
        for prior in ("auto", "joint", "separate"):
            case = {"Data": f"{name}, {adata.n_vars} genes", "Prior": prior}
            reproducible.append(case | halves(adata, prior))
            familiar.append(case | known(adata, prior, interactions))
    print_table("Agreement between two halves of each group's cells (and by chance)", reproducible)
    print("\nAn edge has a probability of 0.5 or more. The top pairs go by |partial correlation| × probability.")
    print_table(f"Top {TOP} pairs that are in STRING (and the share by chance)", familiar)
    print(
        "\nPairs go by the size of the groups' mean of partial correlation × probability. "
        "In a ribosomal pair, both genes code for ribosomal proteins."
    )


if __name__ == "__main__":
    main()
