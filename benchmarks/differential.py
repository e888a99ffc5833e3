"""Power and false discoveries of the tests between conditions, in simulation and on real donors.

    python benchmarks/differential.py [FOLDER] [--tables edges programmes intervals unequal nulls real] [--quick]

FOLDER holds the files named in REAL. Without it only the simulations run.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from common import print_table

import plnetworks as pl

GENES, CELLS, FDR = 60, 400, 0.05
TESTS = ["Partial", "Correlation", "Genes", "Modules"]
REAL = {
    "blood": "kang2018_ctrl_8donors.h5ad",
    "glioblastoma": "zhao2021_glioblastoma.h5ad",
    "astrocytes": "velmeshev2019_astrocytes.h5ad",
    "screen": "papalexi2021_perturb.h5ad",
}
Results = dict[str, pd.DataFrame]


def fit(adata: ad.AnnData, **options: Any) -> ad.AnnData:
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False, **options)
    return adata


def registered(adata: ad.AnnData) -> ad.AnnData:
    """The tests do not use the fitted networks, so the quickest fit serves."""
    return fit(adata, prior="consensus", tol=1.0, max_iter=1)


def compared(adata: ad.AnnData, sets: Any = None, **options: Any) -> Results:
    """Each test's table for obs["condition"]. Without gene sets, only the first."""
    options = {"condition": "condition", "progress": False} | options
    pl.tl.differential_edges(adata, **options)
    results = {"Partial": pl.get.differential_edges(adata)}
    if sets is not None:
        pl.tl.differential_edges(adata, measure="correlation", **options)
        results |= {"Correlation": pl.get.differential_edges(adata), "Genes": pl.get.differential_genes(adata)}
        pl.tl.differential_modules(adata, gene_sets=sets, **options)
        results["Modules"] = pl.get.differential_modules(adata)
        results["Activity"] = pl.get.differential_modules(adata, measure="activity")
    return results


def cohort(
    rng: np.random.Generator, covariances: list[np.ndarray], cells: list[int], depth: float, shifts: Any = 0
) -> ad.AnnData:
    """A donor for each latent covariance. The second half are the cases, whose counts are scaled by the depth.

    `shifts` are added to the log rates, as donors x genes.
    """
    level, group = rng.normal(1, 0.7, GENES), np.repeat(np.arange(len(cells)), cells)
    case = group >= len(cells) // 2
    sizes = rng.lognormal(0, 0.3, len(group)) * np.where(case, depth, 1)
    # The default method, an SVD, gives other draws on other processors.
    latent = np.vstack(
        [rng.multivariate_normal(level, *own, method="cholesky") for own in zip(covariances, cells, strict=True)]
    )
    latent += np.broadcast_to(shifts, (len(cells), GENES))[group]
    obs = pd.DataFrame({"group": pd.Categorical(group), "condition": case, "size_factor": sizes})
    return registered(ad.AnnData(rng.poisson(sizes[:, None] * np.exp(latent)), obs=obs.rename(index=str)))


def scores(table: pd.DataFrame, true: np.ndarray) -> list[float]:
    """The share of the true changes that are found, and of the discoveries that are false."""
    hit = table["pval_adj"].to_numpy() <= FDR
    return [hit[true].mean(), hit[~true].sum() / max(hit.sum(), 1)]


def of_pairs(matrix: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    return matrix[table["source"].astype(int), table["target"].astype(int)]


def edges(quick: bool) -> None:
    """Cases lack a quarter of the edges of a sparse network."""
    rows, shape = [], (GENES, GENES)
    for donors, depth, runs in [(4, 1, 10), (8, 1, 10)]:
        found = []
        for rng in map(np.random.default_rng, range(1000, 1000 + (1 if quick else runs))):
            links = (
                np.triu(rng.random(shape) < 3 / GENES, 1) * rng.uniform(0.2, 0.3, shape) * rng.choice([-1, 1], shape)
            )
            lost, covariances = (links != 0) & (rng.random(shape) < 0.25), []
            for k in range(2 * donors):
                own = np.where(lost & (k >= donors), 0, links) * rng.uniform(0.75, 1.25, shape)
                precision = own + own.T + max(1, 0.05 - np.linalg.eigvalsh(own + own.T)[0]) * np.eye(GENES)
                covariances.append(0.5 * np.linalg.inv(precision))
            table = compared(cohort(rng, covariances, [CELLS] * 2 * donors, depth))["Partial"]
            found.append(scores(table, of_pairs(lost, table)))
        row = {"Donors": f"{donors} + {donors}", "Depth of cases": f"{depth:g}", "Runs": len(found)}
        rows.append(row | {name: f"{x:.1%}" for name, x in zip(["Found", "False"], np.mean(found, 0), strict=True)})
    print_table(f"Lost edges, by partial correlation, at pval_adj <= {FDR}", rows)


def programmes(quick: bool) -> None:
    """In cases, the correlation within two of six programmes falls from 0.4 to 0.25."""
    rows, programme = [], np.arange(GENES) // 10
    sets = {str(number): np.flatnonzero(programme == number).astype(str) for number in range(6)}
    within = programme[:, None] == programme
    changed = within & (programme < 2)
    settings = [(4, CELLS, 1, 10), (8, CELLS, 1, 10), (8, CELLS, 0.37, 10), (1, CELLS, 1, 10)]
    for donors, cells, depth, runs in settings:
        found = []
        for rng in map(np.random.default_rng, range(2000, 2000 + (1 if quick else runs))):
            case = np.repeat([False, True], donors)
            # Two single samples differ by whatever makes donors differ, so there they are given none of it.
            strength = (
                0.4 - 0.15 * np.outer(case, np.arange(6) < 2) + rng.normal(0, 0.03 * (donors > 1), (len(case), 6))
            )
            covariances = [0.5 * np.where(np.eye(GENES), 1, within * own[programme]) for own in strength]
            adata = cohort(rng, covariances, [cells if own else CELLS for own in case], depth)
            results = compared(adata, sets, replicates="groups" if donors > 1 else "cells")
            truths = [of_pairs(changed, results[name]) for name in TESTS[:2]]
            truths += [results["Genes"]["gene"].astype(int) < 20, results["Modules"]["module"].astype(int) < 2]
            found.append([scores(results[name], np.array(true)) for name, true in zip(TESTS, truths, strict=True)])
        row = {"Donors": f"{donors} + {donors}", "Cells of a case": cells, "Depth": f"{depth:g}", "Runs": len(found)}
        rows.append(row | {name: f"{x:.0%} ({y:.0%})" for name, (x, y) in zip(TESTS, np.mean(found, 0), strict=True)})
    print_table(f"Loosened programmes: found (false) at pval_adj <= {FDR}", rows)


def intervals(quick: bool) -> None:
    """In cases, two of six programmes tighten from 0.3 to 0.6 and double. Donors differ in both, in every programme."""
    rows, programme = [], np.arange(GENES) // 10
    sets = {str(number): np.flatnonzero(programme == number).astype(str) for number in range(6)}
    within, changed = programme[:, None] == programme, np.arange(6) < 2
    for name, cells, depth in [
        ("3 + 3 of 400 cells", [CELLS] * 6, 1),
        ("8 + 8, cases with a third of the counts", [CELLS] * 16, 1 / 3),
        ("6 + 6, one of 3,000 cells and five of 30", ([3000] + [30] * 5) * 2, 1),
    ]:
        case, found = np.arange(len(cells)) >= len(cells) // 2, []
        for rng in map(np.random.default_rng, 3000 + 100 * len(rows) + np.arange(1 if quick else 10)):
            mean = 0.3 + 0.3 * np.outer(case, changed)
            strength, sd = mean + rng.uniform(-0.12, 0.12, mean.shape), 0.5
            correlations = [np.where(np.eye(GENES), 1, within * own[programme]) for own in strength]
            covariances = [sd**2 * r for r in correlations]
            shifts = np.log(2) * np.outer(case, changed) + rng.normal(0, 0.2, mean.shape)
            results = compared(cohort(rng, covariances, cells, depth, shifts[:, programme]), sets)
            # Among 10 genes that all have the correlation r, the partial correlation is r / (1 + 8 r).
            sizes = {"Partial": 0.6 / 5.8 - 0.3 / 3.4, "Correlation": 0.3, "Modules": 0.3, "Activity": 1}
            for test, size in sizes.items():
                table = results[test]
                true = (
                    table["module"].astype(int) < 2 if "module" in table else of_pairs(within & (programme < 2), table)
                )
                covers = (table["ci_low"] <= size * true) & (size * true <= table["ci_high"])
                found.append(pd.DataFrame({"test": test, "changed": true, "covers": covers}))
        shares = pd.concat(found).groupby(["test", "changed"])["covers"].mean()
        rows.append(
            {"Donors": name} | {test: f"{shares[test, True]:.0%} ({shares[test, False]:.0%})" for test in sizes}
        )
    print_table("95% intervals that cover a change (and that cover 0 where nothing changes)", rows)


def real_set(folder: Path, name: str, groupby: list[str], genes: int, **keep: list[str]) -> ad.AnnData:
    """The most overdispersed genes, in the cells that have the given labels and in groups of 30 cells or more."""
    adata = ad.read_h5ad(folder / REAL[name])
    for column, labels in keep.items():
        adata = adata[adata.obs[column].isin(labels)]
    group = adata.obs.groupby(groupby, observed=True).ngroup()
    adata = adata[group.map(group.value_counts()) >= 30].copy()
    totals = np.asarray(adata.obs.get("total_counts", np.ravel(adata.X.sum(1))), float)
    adata.obs["group"], adata.obs["size_factor"] = pd.Categorical(group[adata.obs_names]), totals / np.median(totals)
    pl.pp.select_genes(adata, n_top_genes=genes)
    return adata[:, adata.var["network_gene"]].copy()


def modules_of(adata: ad.AnnData) -> pd.DataFrame:
    pl.tl.modules(fit(adata))
    return pl.get.modules(adata)


def labelled(adata: ad.AnnData, column: str, rng: np.random.Generator) -> ad.AnnData:
    """With a random half of the column's levels as the cases."""
    levels = adata.obs[column].unique().tolist()
    adata.obs["condition"] = adata.obs[column].isin(rng.permutation(levels)[: len(levels) // 2])
    return adata


def thinned(adata: ad.AnnData, kept: float, rng: np.random.Generator) -> ad.AnnData:
    """With a share of the cases' counts, and size factors to match."""
    counts, case = adata.X.toarray().astype(np.int64), adata.obs["condition"].to_numpy()
    counts[case] = rng.binomial(counts[case], kept)
    sizes = adata.obs["size_factor"] * np.where(case, kept, 1)
    return registered(ad.AnnData(counts, obs=adata.obs.assign(size_factor=sizes), var=adata.var))


def rates(name: str, runs: Iterable[Results]) -> dict[str, Any]:
    """For each test, the share of p < 0.05 and the number of runs with a discovery."""
    results = list(runs)
    row: dict[str, Any] = {"Labels": name, "Runs": len(results)}
    for test in [*TESTS, "Activity"]:
        share = np.mean(pd.concat([run[test]["pval"] for run in results]) < 0.05)
        row[test] = f"{share:.1%} ({sum((run[test]['pval_adj'] <= FDR).any() for run in results)})"
    return row | {"Network": sum(run["Correlation"].attrs["network_pval"] < 0.05 for run in results)}


def cut(adata: ad.AnnData, rng: np.random.Generator) -> ad.AnnData:
    """All donors but two cut to 30 cells a group, with labels that mean nothing and put those two on opposite sides."""
    donors = rng.permutation(adata.obs["donor"].unique().tolist())
    order = pd.Series(rng.random(adata.n_obs), adata.obs_names).groupby(adata.obs["group"], observed=True).rank()
    adata = adata[adata.obs["donor"].isin(donors[:2]) | (order <= 30)].copy()
    adata.obs["condition"] = adata.obs["donor"].isin(donors[::2])
    return registered(adata)


def unequal(folder: Path, quick: bool) -> None:
    rng, genes, runs = np.random.default_rng(0), 40 if quick else 100, range(1 if quick else 10)

    tests = {}
    for name, adata in {
        "Five untreated tumours": real_set(folder, "glioblastoma", ["sample"], genes, condition=["ctrl"]),
        "Monocytes of eight donors": real_set(folder, "blood", ["donor"], genes, cell_type=["CD14+ Monocytes"]),
    }.items():
        sets = modules_of(adata)
        tests[name] = iter([compared(cut(adata, rng), sets) for _ in runs])
    print_table(
        "Unequal donors, meaningless labels: p < 0.05 (runs with a discovery)", [rates(*t) for t in tests.items()]
    )


def nulls(folder: Path, quick: bool) -> None:
    rng, genes, runs = np.random.default_rng(0), 40 if quick else 100, range(1 if quick else 10)
    astrocytes = real_set(folder, "astrocytes", ["donor"], genes)
    tumours = real_set(folder, "glioblastoma", ["sample"], genes)
    blood = real_set(folder, "blood", ["donor"], genes, cell_type=["CD14+ Monocytes"])
    screen = real_set(folder, "screen", ["target"], genes, target=["non-targeting"])

    def swapped(sets: pd.DataFrame) -> Iterator[Results]:
        control, donor = (tumours.obs["condition"] == "ctrl").to_numpy(), tumours.obs["donor"].cat.codes
        # Swapping the other patients instead gives the same test, so the first is never swapped.
        for swap in list(itertools.product([False], *[[False, True]] * 4))[1 : len(runs) + 1]:
            tumours.obs["condition"] = control ^ np.array(swap)[donor]
            yield compared(tumours, sets, paired_by="donor")

    def halves(column: str, sets: pd.DataFrame) -> Iterator[Results]:
        for _ in runs:
            screen.obs["group"] = labelled(screen, column, rng).obs["condition"]
            yield compared(registered(screen), sets, replicates="cells")

    of_astrocytes, of_blood, of_screen = modules_of(astrocytes), modules_of(blood), modules_of(screen)
    tests = {
        "Astrocytes, 11 + 12 donors at random": (
            compared(labelled(astrocytes, "donor", rng), of_astrocytes) for _ in runs
        ),
        "Glioblastoma, swapped within patients": swapped(modules_of(tumours)),
        "Monocytes, 4 + 4 donors at random, one side with a third of the counts": (
            compared(thinned(labelled(blood, "donor", rng), 1 / 3, rng), of_blood) for _ in runs
        ),
        "CRISPR screen, non-targeting guides split in two, cells as replicates": halves("guide", of_screen),
    }
    print_table("Where nothing differs: p < 0.05 (runs with a discovery)", [rates(*test) for test in tests.items()])


def real(folder: Path, quick: bool) -> None:
    genes, rows, paired = 40 if quick else 100, [], {"paired_by": "donor"}
    by_type = paired | {"condition": "cell_type"}
    by_cells = {"condition": "target", "replicates": "cells"}
    for name, data, groupby, keep, options in [
        ("CD4 T cells and B cells", "blood", ["donor", "cell_type"], ["CD4 T cells", "B cells"], by_type),
        ("Glioblastoma, with and without panobinostat", "glioblastoma", ["sample"], None, paired),
        ("Astrocytes, autism and controls", "astrocytes", ["donor"], None, {}),
        ("IFNGR1 knockout and non-targeting guides", "screen", ["target"], ["IFNGR1", "non-targeting"], by_cells),
    ]:
        adata = real_set(folder, data, groupby, genes, **({} if keep is None else {groupby[-1]: keep}))
        results = compared(adata, modules_of(adata), **options)
        found = {test: f"{(table['pval_adj'] <= FDR).sum():,} of {len(table):,}" for test, table in results.items()}
        rows.append({"Conditions": name} | found | {"Network p": f"{results['Genes'].attrs['network_pval']:.1g}"})
    print_table(f"Real conditions: found at pval_adj <= {FDR}", rows)


if __name__ == "__main__":
    simulated, on_files = (
        {"edges": edges, "programmes": programmes, "intervals": intervals},
        {"unequal": unequal, "nulls": nulls, "real": real},
    )
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--tables", nargs="+", choices=[*simulated, *on_files])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it runs")
    arguments = parser.parse_args()
    if arguments.folder is None and set(arguments.tables or []) & set(on_files):
        parser.error(f"the tables {', '.join(on_files)} need FOLDER")
    # Of fits that were cut short on purpose, and of small groups.
    warnings.simplefilter("ignore", UserWarning)
    for table in arguments.tables or [*simulated, *(on_files if arguments.folder else [])]:
        if table in simulated:
            simulated[table](arguments.quick)
        else:
            on_files[table](arguments.folder, arguments.quick)
