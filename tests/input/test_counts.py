"""Which values are taken for counts, and which genes are used."""

import warnings

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from inputs import assert_same_input, clean, read_cells
from scipy import sparse

import plnetworks as pl
from plnetworks._input.input import read_input

FORMS = [np.asarray, sparse.csr_matrix, sparse.csc_array, lambda x: da.from_array(x, chunks=(10, 4))]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "NaN"), (np.inf, "infinite"), (-np.inf, "infinite"), (-2, "negative.*-2"), (1000.25, r"such as 1000\.2")],
)
def test_one_bad_value_anywhere(form, value, message):
    adata = clean()
    adata.X[-1, -1] = value
    adata.X = form(adata.X)
    with pytest.raises(ValueError, match=f"adata.X holds.*{message}"):
        read_input(adata, "donor", mask_var=["gene0", "gene1"])
    if value != 1000.25:
        with pytest.raises(ValueError, match=message):
            read_input(adata, "donor", check_counts=False)


@pytest.mark.parametrize("form", FORMS)
def test_normalised_values_point_to_the_counts(form):
    adata = clean()
    counts = adata.X
    adata.X = form(np.log1p(counts))
    with pytest.raises(ValueError, match=r"looks normalised and logged.*no layer or .raw holds any"):
        read_input(adata, "donor")
    adata.layers["scaled"], adata.layers["umis"], adata.layers["blank"] = counts - 1.5, form(counts), 0 * counts
    adata.raw = clean()
    with pytest.raises(ValueError, match=r'pass layer="umis".*pass use_raw=True') as caught:
        read_input(adata, "donor")
    assert "scaled" not in str(caught.value)
    assert "blank" not in str(caught.value)
    adata.X = counts
    with pytest.raises(ValueError, match=r"looks scaled\. Raw counts are in adata\.X"):
        read_input(adata, "donor", layer="scaled")


def test_fractional_counts_are_kept_as_they_are():
    adata = clean()
    adata.X *= 0.75
    np.testing.assert_array_equal(read_cells(adata, check_counts=False).counts, 0.75 * read_cells(clean()).counts)


def test_wrong_source():
    adata = clean()
    adata.layers["counts"] = adata.X
    for options, error, message in [
        ({"layer": "count"}, KeyError, "Did you mean 'counts'"),
        ({"use_raw": True}, ValueError, "raw is not set"),
        ({"use_raw": "no"}, TypeError, "True or False"),
        ({"use_raw": True, "layer": "counts"}, ValueError, "only one"),
    ]:
        with pytest.raises(error, match=message):
            read_input(adata, "donor", **options)
    with pytest.raises(TypeError, match="must be an AnnData"):
        read_input(adata.to_df(), "donor")
    with pytest.raises(ValueError, match="0 cells"):
        read_input(adata[:0], "donor")


def test_genes_that_do_not_vary_are_named_and_stay():
    adata = clean()
    donor = adata.obs["donor"]
    adata.X[:, 1] = 0
    adata.X[donor == "d0", 2] = 0
    adata.X[donor == "d2", 2] = 1e13
    adata.X[:, 3] = 7
    adata.X[:, 4] = 1000 + (np.arange(150) < 20)
    data = read_input(adata, "donor")
    assert len(data.genes) == 8
    assert "zero counts in every group: 'gene1'." in data.notes[0]
    assert data.notes[1].endswith("constant: 'gene2' in 'd0', 'd2'; 'gene3' in every group.")


def test_a_gene_that_is_off_in_a_group_is_only_remarked_on():
    adata = clean()
    adata.X[adata.obs["donor"] == "d0", 1] = 0
    data = read_input(adata, "donor")
    assert (data.notes, len(data.remarks)) == ([], 1)
    adata.X[adata.obs["donor"] == "d0", 1:6] = 0
    assert read_input(adata, "donor").notes[-1].startswith("Isolated 5 genes")


def test_every_way_to_choose_genes():
    adata = clean()
    mask = np.arange(8) % 3 == 0
    expected = read_input(adata, "donor", mask_var=mask)
    assert list(expected.genes) == ["gene0", "gene3", "gene6"]
    adata.var["plain"] = mask
    adata.var["gaps"] = pd.array([True if m else None for m in mask], dtype="boolean")
    names = ["gene6", "gene0", "gene3", "gene0"]
    for mask_var in ["plain", "gaps", list(mask), adata.var["plain"].iloc[::-1], names, set(names), pd.Index(names)]:
        assert_same_input(read_input(adata, "donor", mask_var=mask_var), expected)
    adata.var["network_gene"] = mask
    assert_same_input(read_input(adata, "donor"), expected)


def test_default_genes():
    assert len(read_input(clean(n_genes=500), "donor").genes) == 500
    adata = clean(n_genes=501)
    chosen = pl.pp.select_genes(adata, groupby="donor", copy=True).var["network_gene"]
    assert chosen.sum() == 300
    assert list(read_input(adata, "donor").genes) == list(adata.var_names[chosen])


def test_choosing_among_the_genes_of_raw():
    adata = clean()
    adata.var["marked"] = np.arange(8) % 2 == 0
    adata.raw = adata.copy()
    adata = adata[:, 3:].copy()

    def genes(mask_var):
        return [int(gene[-1]) for gene in read_input(adata, "donor", use_raw=True, mask_var=mask_var).genes]

    assert genes("marked") == [0, 2, 4, 6]
    adata.var["marked"] = adata.var["new"] = ~adata.var["marked"]
    assert genes("marked") == genes("new") == genes(adata.var["new"].to_numpy()) == [3, 5, 7]


def test_bad_choices_of_genes():
    adata = clean()
    adata.var["mean"] = 0.5
    with warnings.catch_warnings(action="ignore"):
        adata.var_names = ["CD74", "twin", "twin", *adata.var_names[3:]]
    for mask_var, error, message in [
        (
            ["Cd74", "gene3", "X"],
            KeyError,
            r"no gene 'Cd74'.*Did you mean 'CD74'\? Only the letter case.*Also missing: 'X'",
        ),
        ("CD74", KeyError, "give a list of names"),
        ("mean", TypeError, "not True and False"),
        ([0, 3], TypeError, "not True and False"),
        (5, TypeError, "mask_var takes"),
        ([True] * 7, ValueError, "7 values.*8 genes"),
        (["CD74"], ValueError, "at least 2"),
        ([], ValueError, "at least 2"),
        (["CD74", "twin"], ValueError, "same name: 'twin'.*var_names_make_unique"),
        (None, ValueError, "same name: 'twin'"),
    ]:
        with pytest.raises(error, match=message):
            read_input(adata, "donor", mask_var=mask_var)


def test_prior_knowledge_in_another_letter_case():
    adata = clean()
    names = ["other", *adata.var_names[1:].str.upper()]
    with pytest.raises(ValueError, match="letter case differs between 'gene1' and 'GENE1'"):
        pl.tl.simultaneous_networks(adata, "donor", p0=pd.DataFrame(0.5, names, names))


def test_too_many_genes():
    adata = ad.AnnData(sparse.csr_matrix((150, 20_001)), obs=clean().obs)
    with pytest.raises(ValueError, match=r"20,001 genes.*limit is 20,000.*select_genes"):
        read_input(adata, "donor", mask_var=np.ones(20_001, dtype=bool))


def test_real_counts(shared_data):
    adata = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad")
    data = read_input(adata, "donor")
    assert data.n_cells.tolist() == adata.obs["donor"].value_counts(sort=False).tolist()
    assert data.notes == []
    last = adata[adata.obs["donor"] == data.labels["donor"].iloc[-1], data.genes]
    np.testing.assert_array_equal(data.load(np.array([7])).counts, last.X.toarray())
