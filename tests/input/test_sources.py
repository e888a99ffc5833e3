"""Data as other tools leave them: with antibodies, from Seurat, under IDs, corrected or logged."""

from types import SimpleNamespace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from inputs import assert_same_input, clean, load_all
from scipy import sparse

import plnetworks as pl
from plnetworks._input.input import read_input
from plnetworks._input.matrix.genes import under_names
from plnetworks._input.reread import reread_input


def with_antibodies(column="feature_types", rna="Gene Expression", other="Antibody Capture"):
    adata = clean()
    proteins = np.random.default_rng(0).poisson(np.exp(3 + adata.obs[["score"]].to_numpy()), (150, 2))
    var = pd.DataFrame({column: pd.Categorical([other] * 2 + [rna] * 8)}, index=["CD3", "CD4", *adata.var_names])
    return ad.AnnData(sparse.csr_matrix(np.hstack([proteins, adata.X])), obs=adata.obs, var=var)


@pytest.mark.parametrize(
    "marks",
    [
        (),
        ("feature_type", "Gene Expression", "CRISPR Guide Capture"),
        ("Feature.Type", "gene_expression", "Something New"),
        ("feature_types", "GEX", "ADT"),
        ("modality", "RNA", "prot"),
        ("feature_types", None, "Peaks"),
        ("feature_biotype", "gene", "spike-in"),
        ("feature_types-donor1", b"Gene Expression", b"Something New"),
        ("rna:feature_types", "mRNA", "TotalSeq-B"),
        ("Assay", "RNA", "ERCC"),
    ],
)
def test_features_that_are_not_rna_are_left_out(marks):
    adata = with_antibodies(*marks)
    data = read_input(adata, "donor")
    assert_same_input(data, read_input(clean(), "donor"))
    assert data.notes[0].startswith("Left out 2 features")
    assert_same_input(reread_input(adata[:, 2:], data.params, data.genes, data.names, data.fingerprint), data)
    with pytest.warns(UserWarning, match="Left out 2 features"):
        pl.pp.select_genes(adata, n_top_genes=4)
    expected = pl.pp.select_genes(clean(), n_top_genes=4, copy=True).var["network_gene"]
    assert adata.var["network_gene"].tolist() == [False, False, *expected]


def test_kinds_of_gene_and_a_matrix_of_antibodies_alone_stay():
    for marks in [("feature_type", "protein_coding", "lncRNA"), ("feature_types", "ADT", "ADT")]:
        assert len(read_input(with_antibodies(*marks), "donor").genes) == 10


def test_an_antibody_that_is_asked_for_is_fitted_but_stays_out_of_the_totals():
    data = read_input(with_antibodies(), "donor", mask_var=["CD4", "gene1"])
    assert list(data.genes) == ["CD4", "gene1"]
    assert "include 'CD4'" in data.notes[1]
    np.testing.assert_array_equal(load_all(data).log_offsets, load_all(read_input(clean(), "donor")).log_offsets)


def test_a_fit_of_the_first_release_keeps_its_totals_over_all_features():
    adata = with_antibodies()
    data = read_input(adata, "donor", size_factors=np.ravel(adata.X.sum(1)), mask_var=np.ones(10, bool))
    added = {"rna_only", "sizing", "weighted_totals", "learned", "columns", "members", "member_of"}
    params = {name: value for name, value in data.params.items() if name not in added} | {"size_factors": "total"}
    again = reread_input(adata, params, data.genes, data.names, data.fingerprint)
    assert np.ptp(load_all(again).log_offsets - load_all(data).log_offsets) < 1e-6


def test_a_mudata_is_told_its_rna_modality():
    mdata = SimpleNamespace(mod={"prot": clean(), "GEX": clean()})
    for call in (lambda: read_input(mdata, "donor"), lambda: pl.pp.select_genes(mdata), lambda: pl.get.edges(mdata)):
        with pytest.raises(TypeError, match=r'mdata\["GEX"\]'):
            call()


def test_the_numbered_raw_of_seuratdisk():
    adata = clean()
    adata.raw = ad.AnnData(adata.X, var=pd.DataFrame({"_index": adata.var_names}, index=np.arange(8).astype(str)))
    adata = adata[:, [6, 1, 3]].copy()
    adata.X = np.log1p(adata.X)
    assert_same_input(read_input(adata, "donor", use_raw=True), read_input(clean(), "donor"))
    pl.pp.select_genes(adata, use_raw=True)
    assert list(read_input(adata, "donor", use_raw=True).genes) == ["gene1", "gene3", "gene6"]


@pytest.mark.parametrize("kind", ["int32", "uint8", float, "Int64", "category", bool, str])
def test_a_mask_of_zeros_and_ones(kind):
    adata = clean()
    marks = pd.Series([1, 0, 0, 1, 1, 0, 0, 0], index=adata.var_names)
    adata.var["variable"] = (marks.astype(bool) if kind is str else marks).astype(kind)
    for mask_var in ["variable", marks.to_numpy()]:
        assert list(read_input(adata, "donor", mask_var=mask_var).genes) == ["gene0", "gene3", "gene4"]


def test_genes_are_chosen_by_symbol():
    adata = clean()
    adata.var["feature_name"] = pd.Categorical(["CD74", "TBCE", "TBCE", None, *"ABCD"])
    with pytest.raises(KeyError, match="pass gene_symbols='feature_name'"):
        read_input(adata, "donor", mask_var=["CD74", "TBCE"])
    data = read_input(adata, "donor", mask_var=["CD74", "TBCE", "gene3"], gene_symbols="feature_name")
    assert list(data.genes) == ["gene0", "gene1", "gene2", "gene3"]
    labels = ["gene3", "TBCE", "other", "CD74"]
    table = under_names(pd.DataFrame(np.arange(16).reshape(4, 4), labels, labels), data.genes, data.symbols)
    np.testing.assert_array_equal(
        table.loc[data.genes, data.genes], np.arange(16).reshape(4, 4)[[3, 1, 1, 0]][:, [3, 1, 1, 0]]
    )


@pytest.mark.parametrize("noted", [True, False])
def test_logs_in_x_and_fractional_counts_in_a_layer(noted):
    adata = clean()
    adata.layers["soupx"], adata.layers["per_10k"] = 0.97 * adata.X, 1e4 * adata.X / adata.X.sum(axis=1)[:, None]
    adata.X, adata.uns = np.log1p(adata.X), {"log1p": {"base": None}} if noted else {}
    advice = 'pass layer="soupx", with check_counts=False.'
    with pytest.raises(ValueError, match="logged") as caught:
        read_input(adata, "donor")
    assert str(caught.value).endswith(advice)
    (note,) = read_input(adata, "donor", check_counts=False).notes
    assert note.startswith("adata.X looks logged")
    assert note.endswith(advice)
    assert ("log1p" in note) == noted
    assert "looks normalised" in read_input(adata, "donor", layer="per_10k", check_counts=False).notes[0]
    assert not read_input(adata, "donor", layer="soupx", check_counts=False).notes


def test_antibodies_in_a_raw_without_columns_are_known_from_var():
    adata = with_antibodies()
    adata.raw = ad.AnnData(adata.X, var=adata.var[[]])
    assert_same_input(read_input(adata[:, [4, 1, 0]], "donor", use_raw=True), read_input(clean(), "donor"))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("change", "look"), [(np.log1p, "logged"), (lambda x: np.log2(x + 1), "logged"), (np.abs, "normalised")]
)
def test_counts_per_million_are_known_without_a_note_and_after_genes_were_removed(change, look, form):
    adata = clean(n_genes=20)
    adata.X = form(change(1e6 * adata.X / adata.X.sum(axis=1)[:, None]).astype(np.float32))
    with pytest.raises(ValueError, match=look) as caught:
        read_input(adata[:, :12], "donor")
    assert "check_counts" not in str(caught.value)
    assert read_input(adata[:, :12], "donor", check_counts=False).notes[0].startswith(f"adata.X looks {look}")


def test_low_fractional_counts_have_a_way_in():
    adata = clean()
    adata.X = adata.X.clip(max=8) * 0.9
    assert not read_input(adata, "donor", check_counts=False).notes
    adata.X *= np.random.default_rng(0).uniform(0.8, 1, adata.shape)
    with pytest.raises(ValueError, match="pass check_counts=False"):
        read_input(adata, "donor")


def test_features_whose_type_was_lost_in_a_join_are_left_out():
    adata = with_antibodies()
    joined = ad.concat([adata[:70, 2:], adata[70:]], join="outer", merge="first")
    assert joined.var["feature_types"].isna().sum() == 2
    data = read_input(joined, "donor")
    assert_same_input(data, read_input(clean(), "donor"))
    assert "marks as 'NaN'" in data.notes[0]


def test_genes_that_are_marked_as_variable_are_not_passed_over_in_silence():
    adata = clean()
    adata.var["highly_variable"] = np.arange(8) < 4
    with pytest.warns(UserWarning, match="4 genes marked.*mask_var='highly_variable'"):
        read_input(adata, "donor")
    assert len(read_input(adata, "donor", mask_var="highly_variable").genes) == 4


def test_options_and_prior_knowledge_match_ids_without_versions():
    adata, ids = clean(), [f"ENSG000{j}" for j in range(8)]
    adata.var_names = [f"{name}.3" for name in ids]
    data = read_input(adata, "donor", mask_var=ids[2:4])
    table = under_names(pd.DataFrame(np.diag(range(8)), ids, ids), data.genes, data.symbols)
    assert table.to_dict("list") == {"ENSG0002.3": [2, 0], "ENSG0003.3": [0, 3]}
