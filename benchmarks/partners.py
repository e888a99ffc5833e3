"""How many of a gene's best partners pp.select_genes(near=) finds, and how long it takes among all genes.

python benchmarks/partners.py FILE, with the unstimulated blood cells of Kang et al. 2018 (obs: donor, cell_type).
Partners are found in half of the monocytes: the 20 genes whose log-normalised counts correlate most with the gene's,
after donors and depth are regressed out. Genes are then chosen on the other half.
"""

import sys
import time

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import plnetworks as pl

GENES = ["IRF1", "IRF7", "ISG15", "NFKBIA", "CD74", "S100A8"]

adata = ad.read_h5ad(sys.argv[1])
adata, rng = adata[adata.obs["cell_type"] == "CD14+ Monocytes"], np.random.default_rng(0)
first = rng.random(adata.n_obs) < 0.5
half, other = adata[first], adata[~first].copy()
counts = half.X.toarray()
sizes = counts.sum(axis=1) / np.median(counts.sum(axis=1))
design = np.hstack(
    [np.vander(np.log(sizes), 3) * own[:, None] for own in pd.get_dummies(half.obs["donor"]).to_numpy().T]
)
values = np.log1p(counts / sizes[:, None])
residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
correlations = pd.DataFrame(np.corrcoef(residuals.T), adata.var_names, adata.var_names)
for gene in adata.var_names.intersection(GENES):
    best, found = correlations[gene].drop(gene).abs().nlargest(20).index, {}
    for name, options in {"default": {}, "near": {"near": [gene]}}.items():
        for n in (50, 200):
            pl.pp.select_genes(other, n_top_genes=n, groupby="donor", **options)
            found[f"{name}, {n} genes"] = int(other.var.loc[best, "network_gene"].sum())
    print(gene, found)

block = sparse.csr_matrix(rng.poisson(np.exp(rng.normal(-3.5, 1.5, 20_000)), (1000, 20_000)).astype(np.float32))
obs = pd.DataFrame({"donor": pd.Categorical(np.arange(30_000) % 12)}, index=np.arange(30_000).astype(str))
large = ad.AnnData(sparse.vstack([block] * 30, format="csr"), obs=obs)
began = time.process_time()
pl.pp.select_genes(large, near=[large.var_names[block.sum(axis=0).argmax()]], groupby="donor")
print(f"30,000 cells x 20,000 genes, {large.X.nnz / 30_000:.0f} a cell: {time.process_time() - began:.1f} s")
