"""Genes under their symbols, and under names that changed after the fit."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from handmade import fitted

import plnetworks as pl
from plnetworks._store.fit import KEY, Stored
from plnetworks.get._annotation import gene_names, gene_values

SYMBOLS = ["CD74", "TBCE", "TBCE", None, "", "LYZ"]
SHOWN = ["CD74", "TBCE (gene1)", "TBCE (gene2)", "gene3", "gene4", "LYZ"]


def annotated():
    adata = fitted(params={"n_vars": 6})
    adata.var["symbol"] = pd.Categorical(SYMBOLS)
    return adata


def names(adata):
    return gene_names(adata, Stored(adata, KEY), "symbol")


@pytest.mark.parametrize(
    ("reader", "args"),
    [
        *((name, ["d0"]) for name in ("precision", "partial_correlations", "coefficients", "hubs")),
        ("size_slopes", []),
        ("edge_frequency", []),
        ("edge_frequency", ["donor"]),
    ],
)
def test_tables_differ_only_in_the_names(reader, args):
    adata, read = annotated(), getattr(pl.get, reader)
    pl.tl.hubs(adata)
    shown = dict(zip(adata.var_names, SHOWN, strict=True))
    expected = pd.DataFrame(read(adata, *args)).rename(index=shown, columns=shown).replace(shown)
    pd.testing.assert_frame_equal(pd.DataFrame(read(adata, *args, gene_symbols="symbol")), expected)


def test_genes_in_arguments():
    known = names(annotated())
    assert known.find(["LYZ", "gene5", "TBCE (gene2)", "gene3", "other"]).tolist() == [5, 5, 2, 3, -1]
    with pytest.raises(ValueError, match=r"Name one of 'TBCE \(gene1\)', 'TBCE \(gene2\)'"):
        known.find(["TBCE"])
    with pytest.raises(KeyError, match="Did you mean 'CD74'"):
        known.positions(["LYZ", "Cd74"])


def test_genes_renamed_after_the_fit():
    adata = annotated()
    old, adata.var_names = adata.var_names, [*"ABC", "gene3", "E", "F"]
    with pytest.warns(UserWarning, match="renamed since the fit.*by position"):
        assert list(names(adata).shown) == SHOWN
    with pytest.warns(UserWarning, match="none of these genes"):
        assert list(names(adata[:, :3]).shown) == list(old)
    adata.var["id"] = old
    assert list(names(adata[:, ::-1]).shown) == SHOWN


def test_removed_genes_are_looked_up_in_raw_even_if_it_is_numbered():
    adata = annotated()
    adata.raw = ad.AnnData(adata.X, var=adata.var.rename_axis("_index").reset_index().rename(index=str))
    assert list(names(adata[:, [4, 0]]).shown) == SHOWN
    adata.var["mean"] = np.arange(6)
    np.testing.assert_array_equal(gene_values(adata[:, [4, 0]], ["gene0", "gene1", "gene4"], "mean"), [0, np.nan, 4])
