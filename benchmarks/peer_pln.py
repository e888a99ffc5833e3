"""pyPLNmodels on each group. It runs under an interpreter that need not have plnetworks."""

import time
from importlib.metadata import version
from typing import Any

import anndata as ad
import numpy as np
from process import peak_megabytes
from pyPLNmodels import PlnNetwork


def timed(path: str, penalty: float, quick: bool) -> dict[str, Any]:
    adata = ad.read_h5ad(path)
    counts, group = adata.X.toarray().astype(float), adata.obs["group"].cat.codes.to_numpy()
    offsets = np.repeat(np.log(adata.obs[["size_factor"]].to_numpy()), adata.n_vars, axis=1)
    # The first fit of a process pays for loading parts of torch.
    PlnNetwork(np.random.default_rng(0).poisson(3, (50, 5)), penalty=1).fit(maxiter=3)
    options = {"maxiter": 5} if quick else {}
    failed, began = 0, time.perf_counter()
    for k in np.unique(group):
        try:
            # It counts each pair twice.
            PlnNetwork(counts[group == k], penalty=penalty / 2, offsets=offsets[group == k]).fit(**options)
        except (ValueError, RuntimeError):
            failed += 1
    figures = {"A lasso for each group": time.perf_counter() - began, "Peak MB": peak_megabytes()}
    note = {"Note": f"{failed} of {len(np.unique(group))} groups failed"} if failed else {}
    return {"Tool": f"pyPLNmodels {version('pyPLNmodels')}"} | figures | note
