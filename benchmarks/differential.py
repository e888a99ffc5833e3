"""Power and false discoveries of `tl.differential_edges`, in simulation and on real donors.

    python benchmarks/differential.py [FOLDER] [--quick]

FOLDER holds zhao2021_glioblastoma.h5ad and kang2018_ctrl_8donors.h5ad. Without it only the simulations run.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from common import print_table, real_set
from scipy import stats

import plnetworks as pl

GENES, CELLS, FDR = 60, 400, 0.1


def fit(adata: ad.AnnData) -> ad.AnnData:
    """The test does not use the fitted networks, so the quickest fit serves."""
    options = {"prior": "consensus", "tol": 1.0, "progress": False}
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", **options)
    return adata


def compared(adata: ad.AnnData, condition: str = "condition", **options: Any) -> pd.DataFrame:
    pl.tl.differential_edges(adata, condition, progress=False, **options)
    return pl.get.differential_edges(adata)


def cohort(seed: int, donors: int, case_depth: float) -> tuple[ad.AnnData, np.ndarray]:
    """Controls, and cases that lack a quarter of the edges. Also gives those edges, as a matrix."""
    rng, shape = np.random.default_rng(seed), (GENES, GENES)
    edges = np.triu(rng.random(shape) < 3 / GENES, 1) * rng.uniform(0.2, 0.3, shape) * rng.choice([-1, 1], shape)
    lost, level = (edges != 0) & (rng.random(shape) < 0.25), rng.normal(1, 0.7, GENES)
    group = np.repeat(np.arange(2 * donors), CELLS)
    sizes = rng.lognormal(0, 0.3, len(group)) * np.where(group >= donors, case_depth, 1)
    latent = []
    for k in range(2 * donors):
        own = np.where(lost & (k >= donors), 0, edges) * rng.uniform(0.75, 1.25, shape)
        precision = own + own.T + max(1, 0.05 - np.linalg.eigvalsh(own + own.T)[0]) * np.eye(GENES)
        latent.append(rng.multivariate_normal(level, 0.5 * np.linalg.inv(precision), CELLS))
    obs = pd.DataFrame({"group": pd.Categorical(group), "condition": group >= donors, "size_factor": sizes})
    return ad.AnnData(rng.poisson(sizes[:, None] * np.exp(np.vstack(latent))), obs=obs.rename(index=str)), lost


def simulations(quick: bool) -> None:
    rows = []
    for donors, depth, replicates in [(4, 1, 30), (8, 1, 30), (8, 0.37, 30), (50, 0.2, 8)]:
        scores = []
        for seed in range(1000, 1000 + (1 if quick else replicates)):
            adata, lost = cohort(seed, donors, depth)
            table = compared(fit(adata))
            true = lost[table["source"].astype(int), table["target"].astype(int)]
            values = pl.get.edge_estimates(adata, table)["estimate"].to_numpy().reshape(len(table), 2, donors)
            plain = stats.false_discovery_control(stats.ttest_ind(values[:, 0], values[:, 1], axis=1).pvalue)
            hits = [table["pval_adj"].to_numpy() <= FDR, plain <= FDR]
            scores.append([x for hit in hits for x in (hit[true].mean(), hit[~true].sum() / max(hit.sum(), 1))])
        names = ["Found", "False", "Found, plain t-test", "False, plain t-test"]
        setting = {"Donors": f"{donors} + {donors}", "Depth of cases": f"{depth:g}", "Runs": len(scores)}
        rows.append(setting | {name: f"{x:.1%}" for name, x in zip(names, np.mean(scores, 0), strict=True)})
    print_table(f"Simulated cohorts, at pval_adj <= {FDR}", rows)


def rates(name: str, tables: list[pd.DataFrame]) -> dict[str, Any]:
    pval = pd.concat([table["pval"] for table in tables])
    shares = {f"p < {level:g}": f"{np.mean(pval < level):.2%}" for level in (0.05, 0.01, 0.001)}
    found = [int((table["pval_adj"] <= FDR).sum()) for table in tables]
    counts = {"Runs with a discovery": np.count_nonzero(found), "Discoveries": sum(found)}
    return {"Labels": name, "Runs": len(tables), "Pairs": len(tables[0])} | shares | counts


def thinned(adata: ad.AnnData, cells: np.ndarray, share: float, rng: np.random.Generator) -> ad.AnnData:
    """As if some cells had been sequenced less deeply."""
    kept = np.where(cells, share, 1)
    counts = rng.binomial(adata.X.toarray().astype(np.int64), kept[:, None])
    return ad.AnnData(counts, obs=adata.obs.assign(size_factor=adata.obs["size_factor"] * kept), var=adata.var)


def real_donors(folder: Path, quick: bool) -> None:
    rng, runs = np.random.default_rng(0), 2 if quick else 15
    tumours = fit(real_set(folder, "glioblastoma", 30 if quick else 300))
    paired = compared(tumours, reference="ctrl", paired_by="donor")
    swapped = []
    # Swapping the other patients instead gives the same test, so the first is never swapped.
    for swap in list(itertools.product([False], *[[False, True]] * 4))[1 : runs + 1]:
        tumours.obs["label"] = (tumours.obs["condition"] == "ctrl") ^ np.array(swap)[tumours.obs["donor"].cat.codes]
        swapped.append(compared(tumours, "label", paired_by="donor"))

    blood, equal, unequal = fit(real_set(folder, "monocytes", 30 if quick else 200)), [], []
    for _ in range(runs):
        blood.obs["condition"] = rng.permutation([False, True] * 4)[blood.obs["group"].cat.codes]
        equal.append(compared(blood))
        unequal.append(compared(fit(thinned(blood, blood.obs["condition"].to_numpy(), 1 / 3, rng))))
    rows = [
        rates("Glioblastoma, panobinostat against control, paired", [paired]),
        rates("Glioblastoma, swapped within patients", swapped),
        rates("Monocytes, 4 + 4 donors at random", equal),
        rates("Monocytes, 4 + 4 at random, one side thinned to a third", unequal),
    ]
    print_table("Real donors", rows)
    print_table("Glioblastoma: the smallest p-values", paired.head(5).to_dict("records"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it runs")
    arguments = parser.parse_args()
    simulations(arguments.quick)
    if arguments.folder is not None:
        real_donors(arguments.folder, arguments.quick)
