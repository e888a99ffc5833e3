"""The time that the default sizes and the search for populations add to a fit, and what the search finds.

    python benchmarks/samples.py FOLDER

FOLDER holds kang2018_ctrl_8donors.h5ad. Times are the least of several calls.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from common import monocytes, print_table, seconds_of
from scipy import sparse

import plnetworks as pl
from plnetworks._input.input import read_input


def fits(name: str, adata: ad.AnnData, repeats: int) -> dict[str, Any]:
    """The default call, beside one with given sizes and no search."""
    adata.obs["total_counts"] = np.ravel(adata.X.sum(1))
    fit = partial(pl.tl.simultaneous_networks, adata, "donor", progress=False)
    calls = partial(fit, size_factors="total_counts", populations=None), partial(fit, populations=None), fit
    plain, sized, default = np.min([[seconds_of(call) for call in calls] for _ in range(repeats)], axis=0)
    strays = adata.obs.get("simultaneous_networks_stray", np.zeros(1)).sum()
    kinds = adata.obs.get("simultaneous_networks_population", pd.Series([1])).nunique()
    times = {"plain s": plain, "with sizes s": sized, "default s": default, "ratio": default / plain}
    return {"data": name, "shape": str(adata.shape), "populations": kinds, "strays": int(strays)} | times


def reading(cells: int, genes: int) -> dict[str, Any]:
    """The reading alone, of two kinds of cell in groups of 1,000."""
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(np.log(100 / genes), 1, (2, genes)))
    blocks = [
        sparse.csr_array(rng.poisson(rates[rng.integers(2, size=1000)]), dtype=np.float32) for _ in range(cells // 1000)
    ]
    obs = pd.DataFrame({"donor": pd.Categorical(np.arange(cells) // 1000)}).rename(index=str)
    read = partial(
        read_input, adata := ad.AnnData(sparse.vstack(blocks), obs=obs), "donor", mask_var=adata.var_names[:100]
    )
    plain, default = (
        seconds_of(partial(read, **options)) for options in ({"size_factors": None}, {"populations": "auto"})
    )
    return {"cells": cells, "genes": genes, "plain s": plain, "default s": default}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.quick:
        print_table("Fits", [fits("monocytes", monocytes(arguments.folder, 20), 1)])
        print_table("Reading", [reading(2000, 400)])
        return
    blood = ad.read_h5ad(arguments.folder / "kang2018_ctrl_8donors.h5ad")
    cases = {"monocytes, 200 genes": monocytes(arguments.folder, 200), "whole blood": blood}
    for name in ("CD14+ Monocytes", "CD4 T cells", "CD8 T cells", "B cells", "NK cells"):
        cases[name] = blood[blood.obs["cell_type"] == name].copy()
    print_table("Fits", [fits(name, adata, 3) for name, adata in cases.items()])
    print_table("Reading", [reading(20_000, 10_000), reading(1_000_000, 100)])


if __name__ == "__main__":
    main()
