"""What the benchmarks share: their settings, the monocytes, and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np


@dataclass(frozen=True)
class Settings:
    """The options of run.py, and a folder for the cases' inputs."""

    scratch: Path
    data: Path | None
    peer_python: str
    solvers: list[str]
    cap: float
    quick: bool


def monocytes(folder: Path, genes: int) -> ad.AnnData:
    """At the genes seen in most cells, with the columns `group` and `size_factor` that simulated data have."""
    adata = ad.read_h5ad(folder / "kang2018_ctrl_8donors.h5ad")
    adata = adata[adata.obs["cell_type"] == "CD14+ Monocytes"]
    totals, detected = np.ravel(adata.X.sum(1)).astype(float), np.ravel((adata.X > 0).sum(0))
    adata = adata[:, np.sort(np.argsort(-detected, kind="stable")[:genes])].copy()
    adata.obs["group"], adata.obs["size_factor"] = adata.obs["donor"], totals / np.median(totals)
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
