"""The yeast study of Ge & Li (2024): a network for each of 11 growth conditions, on the data of Jackson et al. (2020).

This script has not been run on the real file, only on a simulated one in its layout.
"""

import argparse
from pathlib import Path

import pandas as pd
from studies import METHODS, fit_both, most_expressed, save

import plnetworks as pl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", type=Path, help="elife-51254-code2-v3.tsv.gz (default: download it)")
parser.add_argument("--out", type=Path, default=Path("yeast_study"), help="the folder for the tables and figures")
arguments = parser.parse_args()
out = arguments.out
out.mkdir(parents=True, exist_ok=True)

adata = pl.datasets.jackson2020(arguments.file)
pl.pp.select_genes(adata, n_top_genes=None, min_variance=1)
print(f"{adata.n_obs} cells; {adata.var['network_gene'].sum()} genes have a variance over 1 (the paper has 612)")

fit_both(adata, "Condition")

# our EBIC takes the whole ELBO as its likelihood, so its level need not match the paper's table: compare the columns
ebic = pd.DataFrame({method: pl.get.summary(adata, key=method)["ebic"] for method in METHODS})
ebic.to_csv(out / "ebic.csv")
print(f"EBIC / 100,000 (lower is better)\n{(ebic / 1e5).round(2)}")

# the paper counts every non-zero entry as an edge, hence min_probability=0
top = most_expressed(adata, 70)
for condition in ebic.index:
    pl.pl.network(adata, condition, genes=top, key=METHODS, min_probability=0)
    save(out / f"network_{condition}.png")
    pl.pl.matrix(adata, condition, genes=top[:30], key=METHODS[::-1], min_probability=0)
    save(out / f"matrix_{condition}.png")

for method in METHODS:
    pl.get.edges(adata, min_probability=0, key=method).to_csv(out / f"edges_{method}.csv", index=False)
print(f"Tables and figures are in {out}")
