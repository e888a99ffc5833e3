"""Small simulated files in the layouts of the real data, to check that the tutorials run. They hold no biology."""

from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import io

import plnetworks as pl


def _paired(donors: int, conditions: list[str]) -> AnnData:
    adata = pl.datasets.simulate(n_groups=donors * len(conditions), n_cells=120, n_genes=24, depth=4)
    donor, condition = np.divmod(adata.obs["group"].cat.codes, len(conditions))
    adata.obs = pd.DataFrame({"donor": donor.map("N{}".format), "condition": np.take(conditions, condition)})
    return adata


def donors(folder: Path) -> Path:
    """An h5ad file for the second tutorial."""
    adata = _paired(4, ["CD14+ Monocytes", "B cells"])
    adata.obs = adata.obs.rename(columns={"condition": "cell_type"})
    adata.var_names = ["CD74", "HLA-DRA", "HLA-DRB1", "HLA-DPA1", *adata.var_names[4:]]
    adata.write_h5ad(folder / "donors.h5ad")
    return folder / "donors.h5ad"


def yeast(folder: Path) -> Path:
    """A table for `datasets.jackson2020`."""
    adata = _paired(1, ["AmmoniumSulfate", "YPDRapa", "MinimalEtOH"])
    adata.var_names = [f"YAL{j:03d}W" for j in range(adata.n_vars - 2)] + ["KANMX", "NATMX"]
    labels = {"Genotype": "WT_1", "Genotype_Group": "WT", "Replicate": 1, "Condition": adata.obs["condition"]}
    adata.to_df().assign(**labels, tenXBarcode="ACGT").to_csv(folder / "yeast.tsv.gz", sep="\t")
    return folder / "yeast.tsv.gz"


def colitis(folder: Path) -> Path:
    """A folder for `datasets.smillie2019`, with cells that the study must leave out."""
    adata = _paired(5, ["Non-inflamed", "Inflamed"])
    metadata = pd.DataFrame(
        {
            "NAME": adata.obs_names,
            "Cluster": np.resize(["CD4+ Memory", "CD8+ LP", "Tregs", "CD8+ IELs", "Plasma"], adata.n_obs),
            "nGene": adata.X.getnnz(axis=1),
            "nUMI": adata.X.sum(axis=1).A1,
            "Subject": adata.obs["donor"],
            "Health": adata.obs["condition"].where(adata.obs["donor"] != "N0", "Healthy"),
            "Location": "LP",
            "Sample": adata.obs["donor"] + "." + adata.obs["condition"],
        }
    )
    types = pd.DataFrame([["TYPE", "group", "numeric", "numeric", *4 * ["group"]]], columns=metadata.columns)
    folder = folder / "SCP259"
    folder.mkdir()
    pd.concat([types, metadata]).to_csv(folder / "all.meta2.txt", sep="\t", index=False)
    (folder / "Imm.genes.tsv").write_text("\n".join(adata.var_names))
    (folder / "Imm.barcodes2.tsv").write_text("\n".join(adata.obs_names))
    io.mmwrite(folder / "gene_sorted-Imm.matrix.mtx", adata.X.T)
    return folder
