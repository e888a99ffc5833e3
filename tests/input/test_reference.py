"""A reference's genes in other data."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from plnetworks._input.matrix.counts import find_counts
from plnetworks._input.reference import match_genes

SYMBOLS = ["CD74", "ACTB", "C3", "IL1B", "LYZ", "FTL", "FTH1"]
IDS = [f"ENSG0000000000{j}" for j in range(7)]
ROWS = [str(j) for j in range(7)]


def match(names, genes=SYMBOLS, ours=None, theirs=None, seen=1, **options):
    var = pd.DataFrame(ours, index=list(map(str, range(len(names)))))
    adata = ad.AnnData(np.ones((2, len(names))) * seen, var=var)
    adata.var_names = names
    counts = find_counts(adata, layer=None, use_raw=False, check_counts=True)
    var = pd.DataFrame() if theirs is None else pd.DataFrame(theirs, index=genes).iloc[::-1]
    return match_genes(counts, pd.Index(genes), var, **options)


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (SYMBOLS[::-1], {}),
        (IDS[::-1], {"ours": {"symbol": SYMBOLS[::-1]}, "gene_symbols": "symbol"}),
        (SYMBOLS[::-1], {"genes": IDS, "theirs": {"kind": "RNA", "symbol": pd.Categorical(SYMBOLS)}}),
        (IDS[::-1], {"theirs": {"id": IDS, "gap": [None, *"abcdef"]}}),
        (ROWS, {"genes": ROWS, "ours": {"s": SYMBOLS[::-1]}, "theirs": {"s": SYMBOLS}, "gene_symbols": "s"}),
        (ROWS, {"genes": ROWS, "ours": {"name": SYMBOLS[::-1]}, "theirs": {"symbol": SYMBOLS}}),
        (IDS, {"genes": [str(7150 + j) for j in range(7)], "ours": {"e": 7156.0 - np.arange(7)}, "gene_symbols": "e"}),
        ([f"{name}.12" for name in IDS[::-1]], {"genes": IDS}),
    ],
)
def test_genes_match_by_name_symbol_or_id(names, options):
    columns, notes = match(names, **options)
    assert (columns.tolist(), notes) == ([6, 5, 4, 3, 2, 1, 0], [])


def test_missing_and_ambiguous_genes_match_nothing_and_proteins_are_passed_over():
    kinds = {"feature_types": ["Antibody Capture"] + ["Gene Expression"] * 5}
    columns, notes = match(["CD74", "LYZ", "ACTB", "ACTB", "CD74", "C3"], ours=kinds)
    assert columns.tolist() == [4, -1, 5, -1, 1, -1, -1]
    assert "lacks 4 of the reference's 7" in notes[0]
    assert "share, which cannot be matched: 'ACTB'" in notes[1]


@pytest.mark.parametrize(
    ("names", "options", "words"),
    [
        (["CD74", "ACTB", "XIST"], {}, "only 2 of the reference's 7 genes, and 3 are needed.*before genes were filt"),
        (IDS, {}, "IDs against symbols. Put the symbols"),
        (SYMBOLS, {"genes": IDS}, "symbols against IDs. Put the IDs"),
        (IDS, {"ours": {"name": SYMBOLS}}, "pass gene_symbols='name'"),
        ([name.capitalize() for name in SYMBOLS], {}, "letter case.*'Cd74' against 'CD74'"),
        (ROWS, {"genes": ROWS}, "Row numbers do not tell"),
        (ROWS, {"genes": ROWS, "ours": {"s": SYMBOLS}, "gene_symbols": "s"}, "Row numbers do not tell"),
        (SYMBOLS, {"seen": np.arange(7) < 2}, "zero counts in every cell for 5"),
        (SYMBOLS * 2, {}, "var_names_make_unique"),
    ],
)
def test_too_few_matches_are_explained(names, options, words):
    with pytest.raises(ValueError, match=words):
        match(names, **options)


def test_genes_that_were_padded_with_zeros_are_missing():
    columns, notes = match(SYMBOLS, seen=np.arange(7) > 1)
    assert columns.tolist() == [-1, -1, 2, 3, 4, 5, 6]
    assert notes[0].endswith("count as missing: 'CD74', 'ACTB'.")
