"""Seconds of the default call on real cells, and of projecting the same cells on that fit.

    python benchmarks/real_speed.py FOLDER

It also runs on an earlier release, which has no projection.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import anndata as ad
from common import monocytes, print_table
from fits import COLUMNS, quickest, shape

import plnetworks as pl


def main(folder: Path) -> None:
    tumours = ad.read_h5ad(folder / "zhao2021_glioblastoma.h5ad")
    tumours.obs["group"], tumours.obs["size_factor"] = tumours.obs["sample"], tumours.X.toarray().sum(1)
    rows = []
    for name, adata in (("Monocytes", monocytes(folder, 200)), ("Glioblastoma", tumours)):
        fit = partial(pl.tl.simultaneous_networks, adata, **COLUMNS)
        rows.append({"Data": name, "Cells × genes": shape(adata), "Default call": quickest(fit)})
        if hasattr(pl.tl, "project"):
            rows[-1]["Projection"] = quickest(partial(pl.tl.project, adata.copy(), adata, **COLUMNS))
    print_table("Seconds", rows)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        pl.tl.simultaneous_networks(pl.datasets.simulate("droplet", n_groups=3, n_cells=100, n_genes=20), **COLUMNS)
        main(Path(sys.argv[1]))
