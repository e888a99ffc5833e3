"""pyPLNmodels on each group. It runs under an interpreter that need not have plnetworks."""

import time
from importlib.metadata import version
from typing import Any

import numpy as np
from pyPLNmodels import PlnNetwork


def timed(path: str, penalty: float, quick: bool) -> dict[str, Any]:
    data = np.load(path)
    counts, group = data["counts"].astype(float), data["group"]
    offsets = np.repeat(data["offsets"][:, None], counts.shape[1], axis=1)
    # The first fit of a process pays for loading parts of torch.
    PlnNetwork(np.random.default_rng(0).poisson(3, (50, 5)), penalty=1).fit(maxiter=3)
    options = {"maxiter": 5} if quick else {}
    failed, began = 0, time.perf_counter()
    for k in np.unique(group):
        try:
            PlnNetwork(counts[group == k], penalty=penalty, offsets=offsets[group == k]).fit(**options)
        except (ValueError, RuntimeError):
            failed += 1
    figures = {"Seconds": time.perf_counter() - began}
    note = {"Note": f"{failed} of {len(np.unique(group))} groups failed"} if failed else {}
    return {"Tool": f"pyPLNmodels {version('pyPLNmodels')}"} | figures | note
