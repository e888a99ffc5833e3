import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import plnetworks as pl


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def rewire(monkeypatch):
    """Makes the readers report {(group, gene): coupling} as rewired in a handmade fit, and some groups as apart."""

    def pretend(adata, changed, apart=()):
        groups = pl.get.summary(adata).index
        table = pd.DataFrame(
            {"coupling": 1.0, "probability": 0.01}, pd.MultiIndex.from_product([groups, adata.var_names])
        )
        for place, coupling in changed.items():
            table.loc[place] = coupling, 0.99
        table = table.rename_axis(["group", "gene"]).reset_index()
        pval = np.where(groups.isin(apart), 0.001, 0.5)
        deviation = pd.DataFrame({"deviation": -np.log10(pval), "pval": pval, "pval_adj": pval}, groups)
        monkeypatch.setattr(pl.get, "rewiring", lambda _, some=groups, **__: table[table["group"].isin(some)])
        monkeypatch.setattr(pl.get, "deviation", lambda *_, **__: deviation)
        return adata

    return pretend


@pytest.fixture(scope="session")
def tested():
    """A small real fit, with a test for each kind of design."""
    adata = pl.datasets.simulate(n_groups=9, n_cells=80, n_genes=12)
    number = adata.obs["group"].cat.codes
    adata.obs["arm"], adata.obs["sex"] = np.array(list("abc"))[number % 3], np.array(list("FM"))[number % 2]
    adata.obs["age"] = 20.0 + 5 * number
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="consensus", progress=False)
    designs = {
        "any": {"condition": "arm"},
        "each": {"condition": "arm", "contrasts": "each"},
        "slope": {"condition": "age"},
        "curve": {"condition": "age", "design": "~ bs(age, df=3)"},
        "both": {"condition": "sex:age", "design": "~ sex * age"},
    }
    for name, options in designs.items():
        pl.tl.differential_edges(adata, **options, measure="correlation", key_added=name, progress=False)
    pl.tl.differential_expression(adata, "arm", contrasts="each", key_added="each", progress=False)
    pl.tl.differential_modules(adata, "sex", gene_sets={"all": adata.var_names}, key_added="sets", progress=False)
    return adata


@pytest.fixture(scope="session")
def course():
    """Genes 0 to 3 become a programme along t, and 4 to 7 always are one. The group "d" has only early cells."""
    rng, group = np.random.default_rng(0), np.repeat(list("abcd"), 400)
    t = rng.random(len(group)) * np.where(group == "d", 0.4, 1)
    share = np.column_stack([0.8 * t, np.full(len(t), 0.5)]).repeat(4, axis=1)
    common, own = rng.normal(size=(len(t), 2)).repeat(4, axis=1), rng.normal(size=share.shape)
    counts = rng.poisson(np.exp(1.5 + np.sqrt(share) * common + np.sqrt(1 - share) * own))
    obs = pd.DataFrame({"group": group, "t": t, "size": 1.0, "arm": np.where(group < "c", "x", "y")}).rename(index=str)
    adata = ad.AnnData(counts.astype("float32"), obs=obs, var=pd.DataFrame(index=[f"gene{j}" for j in range(8)]))
    pl.tl.simultaneous_networks(adata, "group", along="t", size_factors="size", progress=False)
    return adata
