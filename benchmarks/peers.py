"""The problem that PLNnetwork solves, a lasso for each group apart, beside R's PLNmodels and pyPLNmodels."""

import subprocess
from pathlib import Path
from typing import Any

import anndata as ad
import fits
import numpy as np
import pandas as pd
from common import Settings, print_table
from process import Unavailable, fresh

#: The lasso's penalty, times a group's cells.
PENALTIES = {"Paper's timing setting": 25, "Monocytes": 17}


def _in_r(settings: Settings, adata: ad.AnnData, penalty: float) -> dict[str, Any]:
    path, table = settings.scratch / "peer.csv", pd.DataFrame(adata.X.toarray())
    table.insert(0, "size", adata.obs["size_factor"].to_numpy())
    table.insert(0, "group", adata.obs["group"].cat.codes.to_numpy())
    table.to_csv(path, index=False)
    command = ["Rscript", str(Path(__file__).with_name("peer_plnmodels.R")), str(path), str(penalty)]
    try:
        done = subprocess.run(command, capture_output=True, text=True)
    except OSError as error:
        raise Unavailable(str(error)) from None
    if done.returncode:
        raise Unavailable(" ".join(done.stderr.split()))
    release, seconds = done.stdout.split()[-2:]
    return {"Tool": f"PLNmodels {release}", "Seconds": float(seconds)}


def _in_python(settings: Settings, adata: ad.AnnData, penalty: float) -> dict[str, Any]:
    path, sizes, groups = settings.scratch / "peer.npz", adata.obs["size_factor"], adata.obs["group"].cat.codes
    np.savez(path, counts=adata.X.toarray(), offsets=np.log(sizes), group=groups)
    # It counts each pair twice.
    return fresh("peer_pln.timed", python=settings.peer_python, path=path, penalty=penalty / 2, quick=settings.quick)


def compare(settings: Settings) -> None:
    rows = []
    for name, adata in fits.standard_inputs(settings).items():
        penalty = PENALTIES[name]
        own = fresh("fits.timed", path=fits.save(settings, adata), call="lasso", penalty=penalty)
        rows.append({"Data": name, "Tool": "plnetworks", "Seconds": own["Seconds"], "Passes": own["Passes"]})
        for tool, run in (("PLNmodels", _in_r), ("pyPLNmodels", _in_python)):
            try:
                found = run(settings, adata, penalty)
                ratio = found["Seconds"] / own["Seconds"]
                rows.append({"Data": name} | found | {"Passes": ratio * own["Passes"], "Over plnetworks": ratio})
            except Unavailable as error:
                rows.append({"Data": name, "Tool": tool, "Note": f"skipped: {error}"})
    print_table("A lasso for each group, with each tool at its own default tolerance", rows)
