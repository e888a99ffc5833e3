"""Fit a gene network for each cell type of scanpy's pbmc68k sample, print its modules, and save pictures of it."""

from importlib.util import find_spec

import plnetworks as pl

adata = pl.datasets.pbmc68k()
adata = adata[adata.obs.groupby("bulk_labels", observed=True)["n_counts"].transform("size") >= 50].copy()
pl.pp.select_genes(adata, n_top_genes=60)

pl.tl.simultaneous_networks(adata, groupby="bulk_labels", size_factors="size_factor")
pl.tl.modules(adata)

print("A network for each cell type:")
print(pl.get.summary(adata)[["cells", "edges"]].rename_axis(None))
print("\nGenes that rise and fall together:")
for module, genes in pl.get.modules(adata).groupby("source", sort=False)["target"]:
    print(f"{module}: {', '.join(genes[:6])}{', ...' * (len(genes) > 6)}")

pl.pl.network(adata, color="module").figure.savefig("network.png", dpi=150)
print("\nSaved network.png")
if find_spec("bokeh"):
    pl.pl.explore(adata, path="networks.html")
    print("Saved networks.html: open it in a browser, and click a gene.")
else:
    print("For a page to search and click, run `pip install bokeh`, and then this again.")
