"""The share of a default call that goes to the checks of its input.

python benchmarks/checks.py FILE..., with h5ad files of raw counts that have the column `donor` or `sample` in obs.
The checks are the functions below, timed inside a call that comes after all is compiled.
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import anndata as ad
from common import print_table, seconds_of

import plnetworks as pl
from plnetworks._input import input as reading
from plnetworks._input.design import covariates, groups
from plnetworks.tl import _fitting

CHECKS = {
    reading: ["check_memory", "sample_rows", "copies", "on_copies", "on_sample", "on_splicing"],
    groups: ["without_placeholders", "on_lookalikes"],
    covariates: ["text_as_numbers"],
    _fitting: ["on_technical_genes"],
}
spent = Counter()


def timed(check: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        began, found = time.perf_counter(), check(*args, **options)
        found = list(found) if hasattr(found, "__next__") else found
        spent[check.__name__] += time.perf_counter() - began
        return found

    return call


for module, names in CHECKS.items():
    for name in names:
        setattr(module, name, timed(getattr(module, name)))
warnings.simplefilter("ignore")
rows = []
for path in map(Path, sys.argv[1:]):
    adata = ad.read_h5ad(path)
    groupby = "sample" if "sample" in adata.obs else "donor"
    if not rows:
        pl.tl.simultaneous_networks(adata, groupby, progress=False)
    spent.clear()
    whole = seconds_of(lambda: pl.tl.simultaneous_networks(adata, groupby, progress=False))  # noqa: B023
    row = {"Data": path.stem, "Call, s": whole, "Checks, s": spent.total(), "Share, %": 100 * spent.total() / whole}
    rows.append(row | {"Slowest check": spent.most_common(1)[0][0]})
print_table("The checks' share of a default call", rows)
