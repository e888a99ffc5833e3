"""A handmade fit with modules, conditions and several tests, for the plots that show them."""

import numpy as np
import pandas as pd
from handmade import add_test, fitted

import plnetworks as pl
from plnetworks._store.comparisons import write_test
from plnetworks._store.fit import KEY

#: Genes 0-1-2 and 3-4 are modules. The groups are well, ill, well, ill, and only the well ones link the two.
GROUPS = [
    {(0, 1): (0.4, 1.0), (1, 2): (0.2, 0.9), (3, 4): (0.15, 0.95), (2, 4): (-0.1, 0.8)},
    {(0, 1): (0.2, 0.8), (1, 2): (0.3, 0.56), (3, 4): (0.25, 0.7)},
    {(0, 1): (0.3, 0.6), (1, 2): (0.1, 0.4), (3, 4): (0.2, 0.7), (2, 4): (-0.05, 0.3)},
    {(0, 1): (0.1, 0.9), (3, 4): (0.3, 1.0)},
]


def studied(genes=6, donors=None, levels=("well", "ill"), column="state"):
    """It has `add_test`'s test of pairs, one of correlations called "cells", and a paired one of the modules."""
    adata = fitted(GROUPS, genes=genes, labels=donors and {"donor": donors})
    condition = pd.Categorical([*levels, *levels], categories=levels)
    adata.obs[column], adata.obs["twin"] = condition.repeat(2), np.repeat(["a", "b", "b", "a"], 2)
    pl.tl.modules(add_test(adata, condition), min_genes=2)
    adata.uns[KEY]["differential_edges"]["params"]["condition"] = column
    params = {"condition": column, "reference": levels[0], "measure": "correlation"}
    results = pd.DataFrame({"difference": [-0.1, 0.25], "statistic": [-1, 8], "pval": [0.4, 1e-4]})
    gene = {"gene": 5, "partner": 0, "difference": 0.1, "strength_difference": 0, "pval": 0.01, "pval_adj": 0.01}
    common = {
        "estimates": np.array([[0.5, 0.125], [0.25, 0.375], [0.375, 0], [0.5, 0.25]]),
        "genes": pd.DataFrame([gene]),
        "groups": pd.DataFrame({"condition": condition}),
    }
    table = results.assign(pval_adj=[0.4, 2e-4])
    pairs = table.assign(source=[0, 0], target=[1, 5])
    write_test(
        adata, KEY, "cells", "differential_edges", table=pairs, params=params | {"replicates": "cells"}, **common
    )
    members = {"module_1": np.array([1, 0, 2]), "module_2": np.array([3, 4])}
    params |= {"gene_sets": "modules", "paired_by": "twin"}
    common["groups"] = common["groups"].assign(pair=["a", "b", "b", "a"])
    write_test(adata, KEY, None, "differential_modules", table=table, members=members, params=params, **common)
    return adata
