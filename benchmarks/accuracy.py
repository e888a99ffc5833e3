"""Edge recovery and calibration of the default call, on simulations. Prints Markdown tables.

python benchmarks/accuracy.py [--replicates N] [--seed N]
"""

import argparse

import numpy as np
from anndata import AnnData
from common import print_table

import plnetworks as pl

KINDS = ["erdos_renyi", "block", "hub", "scale_free", "small_world", "multinomial"]
BINS = [0.1, 0.5, 0.7, 0.9, 1.01]


def probabilities_and_truth(adata: AnnData) -> tuple[np.ndarray, np.ndarray]:
    """Groups x pairs. A pair that is zero in the fit has the probability 0."""
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
    edges, groups = pl.get.edges(adata, min_probability=0), adata.obs["group"].cat.categories
    probability = np.zeros((len(groups), adata.n_vars, adata.n_vars))
    ends = (adata.var_names.get_indexer(edges[end]) for end in ("source", "target"))
    probability[groups.get_indexer(edges["group"]), *ends] = edges["probability"]
    truth = np.array([adata.uns["true_precision"][group].toarray() != 0 for group in groups])
    upper = np.triu_indices(adata.n_vars, 1)
    return probability[:, *upper], truth[:, *upper]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2)
    parser.add_argument("--seed", type=int, default=100)
    options, rows, calibration = parser.parse_args(), [], []
    seeds = range(options.seed, options.seed + options.replicates)
    cases = {kind: [pl.datasets.simulate(kind, n_groups=30, n_cells=100, rng=seed) for seed in seeds] for kind in KINDS}
    for name, genes, depth in [
        ("droplet", 100, 1),
        ("droplet, e times shallower", 100, np.exp(-1)),
        ("droplet, 300 genes", 300, 1),
    ]:
        cases[name] = [
            pl.datasets.simulate(n_groups=12, n_cells=300, n_genes=genes, depth=depth, rng=seed) for seed in seeds
        ]
    for name, draws in cases.items():
        probability, true = (np.vstack(part) for part in zip(*map(probabilities_and_truth, draws), strict=True))
        called, bins = probability >= 0.5, np.digitize(probability, BINS)
        mcc = np.mean([np.corrcoef(*group)[0, 1] if group[0].any() else 0 for group in zip(called, true, strict=True)])
        priors = ", ".join(sorted({pl.get.prior_choice(adata)["prior"] for adata in draws}))
        figures = {"MCC": mcc, "Precision": true[called].mean(), "Recall": called[true].mean()}
        rows.append({"Simulation": name, "Chose": priors} | {column: f"{x:.2f}" for column, x in figures.items()})
        shares = {
            f"{BINS[b - 1]}–{min(BINS[b], 1)}": f"{true[bins == b].mean():.2f} ({probability[bins == b].mean():.2f})"
            for b in range(1, len(BINS))
        }
        calibration.append({"Simulation": name} | shares)
    print_table("The default call", rows)
    print_table("The share of true edges at each probability (and the mean probability there)", calibration)


if __name__ == "__main__":
    main()
