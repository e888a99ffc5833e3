"""The default call on many simulated genes, which do not fall into blocks, and three times the cells in 12 groups."""

from typing import Any

import anndata as ad
import fits
import numpy as np
import pandas as pd
from common import Settings, print_table, saved_megabytes, seconds_of
from process import fresh, peak_megabytes
from scipy import sparse
from scipy.sparse.linalg import eigsh

import plnetworks as pl


def simulate(groups: int, cells: int, genes: int) -> tuple[ad.AnnData, set[str]]:
    """Counts, and "group gene gene" for each edge. Like datasets.simulate, whose dense algebra is too slow here."""
    rng, counts, truth = np.random.default_rng(0), [], set()
    pairs = np.unique(np.sort(rng.integers(genes, size=(5 * genes // 2, 2))), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    weights = rng.uniform(0.2, 0.4, len(pairs)) * rng.choice([1, -1], len(pairs), p=[0.8, 0.2])
    level, spread = rng.normal(0, 1, genes), rng.lognormal(np.log(0.7), 0.35, genes)
    sizes = rng.lognormal(0, 0.4, (groups, cells))
    for k in range(groups):
        kept = rng.random(len(pairs)) < 0.8
        truth |= {f"g{k} {i} {j}" for i, j in pairs[kept]}
        upper = sparse.csr_array((weights[kept], pairs[kept].T), shape=(genes, genes))
        partial = upper + upper.T
        partial *= 0.85 / abs(eigsh(partial, 1, v0=np.ones(genes))[0][0])
        # The binomial series of (I - partial) ** -1/2, by Horner's rule, gives the noise the precision I - partial.
        latent = noise = rng.standard_normal((genes, cells), np.float32)
        for term in range(30, 0, -1):
            latent = noise + (partial * (1 - 0.5 / term)).astype(np.float32) @ latent
        rates = sizes[k, :, None] * np.exp(rng.normal(level, 0.2) + spread * latent.T)
        counts.append(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))
    obs = {"group": pd.Categorical(np.repeat([f"g{k}" for k in range(groups)], cells)), "size_factor": sizes.ravel()}
    return ad.AnnData(sparse.vstack(counts, format="csr"), obs=obs), truth


def fitted(path: str) -> tuple[dict[str, Any], list[str]]:
    """The cost, and the sure edges. Runs in its own process."""
    fits.warm_up()
    adata = ad.read_h5ad(path)
    seconds = seconds_of(lambda: pl.tl.simultaneous_networks(adata, **fits.COLUMNS))
    cost = {"Seconds": seconds, "Peak MB": peak_megabytes(), "Saved MB": saved_megabytes(adata.uns)}
    sure = pl.get.edges(adata, min_probability=0.9)[["group", "source", "target"]]
    return cost, [" ".join(edge) for edge in sure.itertuples(index=False)]


def report(settings: Settings) -> None:
    adata, truth = simulate(*((3, 1000, 100) if settings.quick else (12, settings.genome // 4, settings.genome)))
    path, shape, unit = fits.save(settings, adata), fits.shape(adata), fits.one_pass(*adata.shape)
    counts = (adata.X.data.nbytes + adata.X.indices.nbytes) / 1e6
    del adata
    row, sure = fresh("genome.fitted", path=path)
    found = len(truth.intersection(sure))
    row |= {"Passes": row["Seconds"] / unit, "The counts, MB": counts}
    row |= {"True among sure edges": found / max(len(sure), 1), "True edges that are sure": found / len(truth)}
    print_table(f"Every expressed gene: {shape}", [row])
