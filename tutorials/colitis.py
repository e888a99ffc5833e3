"""The colitis study of Ge & Li (2024): T cells of inflamed and non-inflamed colon, from Smillie et al. (2019).

It counts each edge's patients in both tissues, as the paper does, and then tests the difference within patients.
This script has not been run on the real files, only on simulated ones in their layout.
"""

import argparse
from pathlib import Path

from studies import METHODS, fit_both, most_expressed, save

import plnetworks as pl

TISSUES = ["Inflamed", "Non-inflamed"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="your download of study SCP259 from the Single Cell Portal")
parser.add_argument("--out", type=Path, default=Path("colitis_study"), help="the folder for the tables and figures")
parser.add_argument("--clusters", default=r"CD4\+|CD8\+|Tregs|Cycling T", help="a pattern for the T cell clusters")
parser.add_argument("--patients", type=int, default=13, help="how many to keep, of those with most cells in both")
arguments = parser.parse_args()
out = arguments.out
out.mkdir(parents=True, exist_ok=True)

adata = pl.datasets.smillie2019(arguments.folder)
wanted = adata.obs["Cluster"].str.match(arguments.clusters, na=False) & adata.obs["Health"].isin(TISSUES)
cells = adata.obs[wanted].groupby(["Subject", "Health"], observed=False).size().unstack().reindex(columns=TISSUES)
patients = cells.min(axis=1, skipna=False).loc[lambda fewer: fewer >= 20].nlargest(arguments.patients).index
if len(patients) < 3:
    clusters = ", ".join(adata.obs["Cluster"].cat.categories)
    parser.error(f"{len(patients)} patients have 20 such cells in both tissues, too few. The clusters are: {clusters}")
adata = adata[wanted & adata.obs["Subject"].isin(patients)].copy()
print(f"Clusters: {', '.join(adata.obs['Cluster'].cat.categories)}\n{cells.loc[patients]}")

pl.pp.select_genes(adata, n_top_genes=None, min_fraction=0.3)
print(f"{adata.var['network_gene'].sum()} genes are seen in over 30% of the cells (the paper has 368)")

fit_both(adata, ["Subject", "Health"])

# the paper counts every non-zero entry as an edge, hence min_probability=0
top = most_expressed(adata, 70)
for method in METHODS:
    frequency = pl.get.edge_frequency(adata, "Health", min_probability=0, key=method)
    frequency.to_csv(out / f"edge_frequency_{method}.csv", index=False)
    pl.pl.edge_frequency(adata, "Health", levels=TISSUES, genes=top, min_probability=0, key=method)
    save(out / f"edge_frequency_{method}.png")

# a tissue with more cells shows more edges, so the counts alone prove no difference
pl.tl.differential_edges(adata, "Health", reference="Non-inflamed", paired_by="Subject", key="joint")
tested = pl.get.differential_edges(adata, key="joint")
tested.to_csv(out / "differential_edges.csv", index=False)
print(f"{(tested['pval_adj'] <= 0.05).sum()} of {len(tested)} pairs differ at a false discovery rate of 5%")
pl.pl.differential_edges(adata, key="joint")
save(out / "volcano.png")
pl.pl.differential_edges(adata, 8, key="joint")
save(out / "top_differences.png")
print(f"Tables and figures are in {out}")
