"""Studies that were merged or converted badly, and their clean twins."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from inputs import assert_same_input, write
from scipy import linalg, sparse, spatial

from plnetworks._input.checks.technical import on_technical_genes
from plnetworks._input.input import read_input
from plnetworks._input.matrix import tiles
from plnetworks._input.reread import reread_input


def study(seed=0, donors=2, cells=200, genes=30):
    """Independent genes, and each donor's cells in two runs, one after the other."""
    rng, n = np.random.default_rng(seed), donors * cells
    depth = np.exp(rng.normal(0, 0.3, n))
    counts = rng.poisson(depth[:, None] * np.exp(rng.normal(1, 0.6, (n, genes)))).astype(np.float32)
    obs = {"donor": [f"d{i // cells}" for i in range(n)], "depth": depth, "lane": np.arange(n) % cells * 2 // cells}
    var = pd.DataFrame(index=[f"G{j}" for j in range(genes)])
    return ad.AnnData(counts, obs=pd.DataFrame(obs, index=[f"c{i}" for i in range(n)]), var=var)


def thin(adata, cells, kept, genes=6):
    adata.X[cells, :genes] = np.random.default_rng(0).binomial(adata.X[cells, :genes].astype(int), kept)
    return adata


def shuffled(adata):
    return adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()


def said(adata, groupby="donor", **options):
    return " ".join(read_input(adata, groupby, **{"size_factors": "depth"} | options).notes)


def again(adata, data, **params):
    return reread_input(adata, data.params | params, data.genes, data.names, data.fingerprint)


def second_lane(adata):
    return (adata.obs["lane"] == 1).to_numpy()


@pytest.mark.parametrize("seed", range(5))
def test_batches_that_differ_only_in_depth_are_clean(seed):
    adata = study(seed, donors=6, cells=[24, 40, 60, 100, 400][seed])
    adata.obs["depth"] *= np.where(second_lane(adata), 0.1, 1)
    adata.obs["count"] = np.arange(adata.n_obs) % 3
    thin(adata, second_lane(adata), 0.1, genes=30).X[:, -1] += 1
    assert "edges" not in said(adata, covariates="count", mask_var=adata.var_names[:-1])


def test_unmeasured_genes_are_found_by_any_column_or_by_none():
    adata = thin(study(), second_lane(study()), 0)
    for name in ("lane", "whence"):
        mixed = shuffled(adata)
        mixed.obs[name] = mixed.obs.pop("lane")
        assert f"'G4', 'G5' are zero where adata.obs['{name}'] is '1'" in said(mixed)
    assert not said(adata, covariates="lane")
    assert "edges" not in said(adata, ["donor", "lane"])
    lane = adata.obs.pop("lane")
    assert "'G4', 'G5' are zero in a long stretch of the cells of 'd0', 'd1'" in said(adata)
    adata.obs["cell_type"] = lane
    assert not said(adata) + said(shuffled(adata))


def test_the_default_genes_vary_within_groups():
    adata, rng = study(genes=600), np.random.default_rng(0)
    adata.X[:, :300] = rng.poisson(8 * adata.obs[["depth"]].to_numpy(), (400, 300))
    thin(thin(adata, np.arange(400) < 200, 0, genes=50), np.arange(400) < 200, 0.1, genes=100)
    assert list(read_input(adata, "donor").genes) == list(adata.var_names[300:])


def test_one_label_for_two_donors():
    adata = study(donors=40, cells=60)
    adata.obs["dataset_id"] = np.where(adata.obs["donor"] == "d7", adata.obs.pop("lane"), 0)
    thin(adata, adata.obs["dataset_id"].to_numpy() == 1, 0.1)
    assert "cells of 'd7' differ in expression by adata.obs['dataset_id']" in said(shuffled(adata))
    assert not said(adata, ["donor", "dataset_id"])


@pytest.mark.parametrize(
    ("name", "order", "warned"),
    [("sex", shuffled, True), ("x", ad.AnnData.copy, True), ("x", shuffled, False), ("stim", ad.AnnData.copy, False)],
)
def test_which_columns_tell_of_a_mixture(name, order, warned):
    adata = thin(study(), second_lane(study()), 0.2)
    adata.obs[name] = adata.obs.pop("lane").map({0: "a", 1: None})
    assert (f"groupby=['donor', '{name}']" in said(order(adata))) == warned


def test_copies_are_left_out_whatever_the_order():
    adata = study()
    thrice = shuffled(ad.concat([adata, adata[:300], adata[:50]], index_unique="-"))
    data = read_input(thrice, "donor")
    assert "Left out 350 duplicate cells" in data.notes[0]
    np.testing.assert_array_equal(data.fingerprint, read_input(adata, "donor").fingerprint)
    assert set(thrice.obs_names[data.load.rows]) == set(adata.obs_names + "-0")
    assert again(thrice[::-1], data).n_cells.tolist() == [200, 200]
    assert "cells of 'd0', 'd1' have counts identical" in said(thrice, mask_var=["G0", "G1"])


def test_copies_under_another_label_or_with_other_counts():
    adata = study()
    adata.X[200:] = adata.X[:200]
    assert "400 cells of 'd0', 'd1' have counts identical" in said(adata)
    adata = study()
    adata.obs["is_primary_data"] = adata.obs["donor"] == "d0"
    assert not said(adata)
    adata.obs["is_primary_data"] = second_lane(adata)
    assert "likely to be duplicates" in said(adata)


def test_cells_with_few_counts_are_equal_by_chance():
    adata = thin(study(cells=2000), slice(None), 0.02, genes=30)
    assert "duplicate" not in said(adata)


@pytest.mark.parametrize(
    ("labels", "alike"),
    [
        (["d0", "D0"], True),
        (["d0", "d0 "], True),
        (["d 0", "d_0"], True),
        (["P1_1", "P11"], False),
        (["a+", "a-"], False),
    ],
)
def test_labels_that_look_alike(labels, alike):
    adata = study()
    adata.obs["label"] = np.array(labels)[adata.obs["lane"]]
    for text in (said(adata, ["donor", "label"]), said(adata, covariates="label")):
        assert ("adata.obs['label'] has labels that differ only by letter case" in text) == alike


@pytest.mark.parametrize(("kept", "warned"), [([1, 0.2, 1], True), ([1, 0.3, 0.09], False)])
def test_codes_that_are_fitted_as_a_slope(kept, warned):
    adata = study()
    adata.obs["batch"] = codes = np.arange(400) % 3
    thin(adata, slice(None), np.array(kept)[codes, None])
    for covariates in (["batch"], "~ batch + np.log(depth)"):
        assert ("adata.obs['batch'].astype(\"category\")" in said(adata, covariates=covariates)) == warned
    assert not said(adata, covariates="~ C(batch)")


def renamed(adata, names):
    adata.var_names = [*names, *adata.var_names[len(names) :]]
    return adata


def test_features_are_known_by_their_names():
    others = [
        "Hashtag1",
        "HTO-A",
        "CMO301",
        "CD3_TotalSeqB",
        "adt_CD4",
        "chr1:100-600",
        "chrX-1000-1600",
        "IRF1_sgRNA2",
    ]
    genes = [
        "PEAK1",
        "ADTRP",
        "CHTOP",
        "PROT1",
        "H2-Ab1",
        "ERCC1",
        "CHRM3-AS2",
        "RP11-34P13.7",
        "SGK1",
        "1110008L16Rik",
    ]
    adata = renamed(study(), [*others, "ERCC-00002", *genes])
    data = read_input(adata, "donor")
    assert_same_input(data, read_input(adata[:, 9:], "donor"))
    assert "8 features that their names mark as 'hashtag', 'antibody', 'peak', 'guide'" in data.notes[0]
    assert "1 ERCC spike-in" in data.remarks[0]
    adata.var["feature_types"] = "Gene Expression"
    labelled = read_input(adata, "donor")
    assert len(labelled.genes) == 30
    del adata.var["feature_types"]
    assert_same_input(again(adata, labelled, rna_by_name=None), labelled)  # as a fit of an earlier release has it


@pytest.mark.parametrize(
    "forms", [("{}", "{}-U"), ("{}_spliced", "{}_unspliced"), ("{}", "intron:{}"), ("{}-0", "{}-1")]
)
def test_genes_with_two_columns(forms):
    adata = renamed(study(), [form.format(gene) for form in forms for gene in ("A", "B", "C", "D")])
    assert "4 of the chosen genes have several columns" in said(adata)
    assert not said(adata, mask_var=adata.var_names[4:])
    assert not said(renamed(study(), ["HLA-A", "HLA-U", "HLA-S", "TBCE", "TBCE-1", "NKX2-1", "MT-CO1"]))


def test_one_layer_for_each_sample():
    adata = study()
    total = adata.X.copy()
    for k in (0, 1):
        adata.layers[f"counts.d{k}"] = total * (adata.obs[["donor"]] == f"d{k}").to_numpy()
    advice = said(adata, layer="counts.d0", size_factors="total")
    for adata.X, options in [(np.log1p(total), {}), (None, {}), (None, {"layer": "counts"})]:
        with pytest.raises((KeyError, ValueError), match="Seurat v5.*Add them up"):
            read_input(adata, "donor", **options)
    exec(advice.split("as in ")[1].split(", and pass")[0], {"adata": adata})
    np.testing.assert_array_equal(adata.layers["joined"], total)


def test_every_storage_draws_the_same_warnings(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "ENTRIES_IN_MEMORY", 2000)
    monkeypatch.setattr(tiles, "ENTRIES_ON_DISK", 4000)
    adata = thin(study(cells=320), second_lane(study(cells=320)), 0)
    adata.X[-30:] = adata.X[:30]
    options = {"mask_var": adata.var_names[:12]}
    expected = said(adata, **options)
    assert "identical" in expected
    assert "unmeasured" in expected
    for form in (sparse.csr_matrix, sparse.csc_array, lambda x: da.from_array(x, chunks=(250, 11))):
        assert said(ad.AnnData(form(adata.X), obs=adata.obs, var=adata.var), **options) == expected
    path = write(adata, tmp_path / "a.h5ad")
    assert said(ad.experimental.read_lazy(path), **options) == expected
    assert said(backed := ad.read_h5ad(path, backed="r"), **options) == expected
    backed.file.close()


def neighbours(adata, k):
    """Cells x cells: each one's k nearest of its donor."""
    logs = np.log1p(adata.X / adata.obs[["depth"]].to_numpy())
    apart = spatial.distance.squareform(spatial.distance.pdist(np.c_[logs, 99 * (adata.obs["donor"] == "d0")]))
    return (apart.argsort().argsort() < k).astype(np.float32)


@pytest.mark.parametrize(("k", "divisor", "sign"), [(15, 1, "resemble a few others|vary less"), (5, 5, "vary less")])
def test_overlapping_metacells_and_smoothed_counts_are_refused(k, divisor, sign):
    adata = study(cells=250, genes=60)
    assert not said(adata)
    weights = neighbours(adata, k) / divisor
    adata.X, adata.obs["depth"] = np.rint(weights @ adata.X), weights @ adata.obs["depth"]
    with pytest.raises(ValueError, match=f"({sign}).*overlapping metacells.*check_counts=False"):
        said(adata)


def test_sums_of_cells_that_do_not_overlap_are_independent():
    adata = study(cells=1000, genes=60)
    summed = adata[::10].copy()
    summed.X, summed.obs["depth"] = (
        adata.X.reshape(200, 10, 60).sum(1),
        adata.obs["depth"].to_numpy().reshape(200, 10).sum(1),
    )
    assert not said(summed)


@pytest.mark.parametrize(
    ("pair", "rank", "told"),
    [
        (["RNA18S5", "RNA28S5"], 0, True),
        (["MT-RNR2", "MTRNR2L8"], 2, True),
        (["Fth1", "Fth-ps2"], 4, True),
        (["FTH1", "FTH1P3"], 20, False),
        (["MT-RNR1", "MT-RNR2"], 0, False),
        (["RPL13", "RPS18"], 0, False),
        (["DUSP1", "FOXP3"], 0, False),
    ],
)
def test_technical_genes_at_the_head(pair, rank, told):
    symbols = [f"G{j}" for j in range(60)]
    symbols[2 * rank : 2 * rank + 2] = pair
    precision = sparse.csr_matrix(linalg.block_diag(*([[4, -r], [-r, 1]] for r in np.linspace(1, 0.2, 30))))
    text = " ".join(on_technical_genes(pd.Index(symbols, name="symbol"), [precision, precision]))
    assert (f"'{pair[0]} with {pair[1]}'" in text) == told == ("\"pseudogenes\"], gene_symbols='symbol'" in text)


@pytest.mark.parametrize(
    ("name", "groupby"),
    [
        ("kang2018_3donors_stim", "donor"),
        ("papalexi2021_perturb", "target"),
        ("tian2019_rna_mix", "sample"),
        ("velmeshev2019_astrocytes", "donor"),
        ("zhao2021_glioblastoma", "donor"),
    ],
)
def test_real_studies_draw_no_warning(name, groupby, shared_data):
    assert read_input(ad.read_h5ad(shared_data / f"{name}.h5ad"), groupby, min_cells=2).notes == []


def test_counts_of_any_size_pass_for_independent():
    adata = study()
    adata.X = np.rint(np.exp(np.random.default_rng(0).normal(5, 8, adata.shape))).astype(np.float32)
    assert "metacells" not in said(adata)
