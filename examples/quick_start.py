"""Fit a gene network for each cell type of scanpy's pbmc68k sample, print the strongest edges, and save a figure."""

import plnetworks as pl

adata = pl.datasets.pbmc68k()
adata = adata[adata.obs.groupby("bulk_labels", observed=True)["n_counts"].transform("size") >= 50].copy()
pl.pp.select_genes(adata, n_top_genes=60)

pl.tl.simultaneous_networks(adata, groupby="bulk_labels", size_factors="size_factor")

print(pl.get.summary(adata)[["cells", "edges", "prior", "converged"]], end="\n\n")
shared = pl.get.edge_frequency(adata).query("frequency >= 0.5")
print(shared.sort_values("partial_correlation", key=abs, ascending=False).head(10).round(2).to_string(index=False))

pl.pl.network(adata).figure.savefig("network.png", dpi=150, bbox_inches="tight")
print("\nSaved network.png")
