"""What the benchmarks share: their settings, the real data sets, and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np

#: Each set's file, cell type, column of groups, and usual number of genes.
REAL_SETS = {
    "monocytes": ("kang2018_ctrl_8donors.h5ad", "CD14+ Monocytes", "donor", 200),
    "CD4 T cells": ("kang2018_ctrl_8donors.h5ad", "CD4 T cells", "donor", 120),
    "glioblastoma": ("zhao2021_glioblastoma.h5ad", None, "sample", 150),
}


@dataclass(frozen=True)
class Settings:
    """The options of run.py, and a folder for the cases' inputs."""

    scratch: Path
    data: Path | None
    peer_python: str
    solvers: list[str]
    cap: float
    quick: bool


def real_set(folder: Path, name: str, genes: int | None = None) -> ad.AnnData:
    """The genes seen in most cells, with the columns `group` and `size_factor` that simulated data have."""
    file, cell_type, groupby, usual = REAL_SETS[name]
    adata = ad.read_h5ad(folder / file)
    if cell_type is not None:
        adata = adata[adata.obs["cell_type"] == cell_type]
    totals, detected = np.ravel(adata.X.sum(1)).astype(float), np.ravel((adata.X > 0).sum(0))
    adata = adata[:, np.sort(np.argsort(-detected, kind="stable")[: genes or usual])].copy()
    adata.obs["group"], adata.obs["size_factor"] = adata.obs[groupby], totals / np.median(totals)
    return adata


def print_table(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """A Markdown table under a heading. A row need not have every column."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value).replace("|", r"\|")

    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([text(row.get(name, "")) for name in columns] for row in rows)]
    print(f"\n## {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
