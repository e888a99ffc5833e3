import anndata as ad
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs import clean, write
from scipy import sparse

import plnetworks as pl
from plnetworks._input.matrix.counts import find_counts
from plnetworks._input.matrix.partners import Logged

FORMS = [np.asarray, sparse.csr_matrix, sparse.csc_array, lambda x: da.from_array(x, chunks=(40, 7))]


def chosen(counts, **options):
    adata = ad.AnnData(counts)
    assert pl.pp.select_genes(adata, **options) is None
    return np.flatnonzero(adata.var["network_gene"]).tolist()


def varied(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.exp(rng.normal(rng.uniform(-3, 2, 30), rng.uniform(0, 1, 30), (120, 30))))
    counts[:, 0] += 1
    return counts


def test_overdispersed_genes_beat_abundant_and_rare_ones():
    rng = np.random.default_rng(0)
    depth = np.exp(rng.normal(0, 0.6, (2000, 1)))
    rates = np.hstack(
        [np.full((2000, 20), 30), np.exp(rng.normal(0.5, 0.7, (2000, 5))), 40 * (rng.random((2000, 5)) < 0.03)]
    )
    assert chosen(rng.poisson(depth * rates), n_top_genes=5) == [20, 21, 22, 23, 24]


@given(st.integers(0, 2**16), st.sampled_from(FORMS))
def test_the_ranking_is_by_pearson_residuals(seed, form):
    counts = varied(seed)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    score = ((counts - expected) ** 2 / expected.clip(1e-300)).mean(axis=0) * ((counts > 0).mean(axis=0) > 0.1)
    with_empty_cells = np.vstack([counts, np.zeros((50, 30), dtype=int)])
    assert chosen(form(with_empty_cells), n_top_genes=8) == sorted(np.argsort(-score)[:8])


@given(st.integers(0, 2**16), st.sampled_from(FORMS))
def test_the_rules_of_the_paper(seed, form):
    counts = varied(seed)
    variable, detected = counts.var(axis=0, ddof=1) > 1, (counts > 0).mean(axis=0) > 0.3
    assert chosen(form(counts), n_top_genes=None, min_variance=1) == np.flatnonzero(variable).tolist()
    assert chosen(form(counts), n_top_genes=None, min_fraction=0.3) == np.flatnonzero(detected).tolist()


def test_the_best_detected_fill_up_but_never_a_gene_that_does_not_vary():
    counts = (np.arange(100)[:, None] < [50, 2, 8, 0, 5, 100]).astype(int)
    assert chosen(counts, n_top_genes=3) == [0, 2, 4]
    assert chosen(counts) == [0, 1, 2, 4]


def test_layer_raw_copy_and_key():
    adata = clean()
    expected = chosen(adata.X, n_top_genes=3)
    adata.layers["counts"], adata.raw = adata.X, adata.copy()
    adata.X = np.log1p(adata.X)
    with pytest.raises(ValueError, match='layer="counts"'):
        pl.pp.select_genes(adata)
    for options in ({"layer": "counts"}, {"use_raw": True}):
        copy = pl.pp.select_genes(adata, n_top_genes=3, key_added="mine", copy=True, **options)
        assert np.flatnonzero(copy.var["mine"]).tolist() == expected
    assert list(adata.var) == []
    fewer = pl.pp.select_genes(adata[:, np.arange(8) != expected[0]], n_top_genes=2, use_raw=True, copy=True)
    assert list(fewer.var_names[fewer.var["network_gene"]]) == list(adata.var_names[expected[1:]])


def test_backed(tmp_path):
    backed = ad.read_h5ad(write(clean(), tmp_path / "a.h5ad"), backed="r")
    pl.pp.select_genes(backed, n_top_genes=3)
    assert np.flatnonzero(backed.var["network_gene"]).tolist() == chosen(clean().X, n_top_genes=3)
    assert pl.pp.select_genes(backed, n_top_genes=2, copy=True).var["network_gene"].sum() == 2
    assert backed.var["network_gene"].sum() == 3
    assert backed.isbacked
    backed.file.close()


@pytest.mark.parametrize(
    "options",
    [{"n_top_genes": 1}, {"n_top_genes": 2.5}, {"min_fraction": 30}, {"min_variance": np.nan}, {"min_variance": 1e9}],
)
def test_options_out_of_range(options):
    adata = clean()
    with pytest.raises(ValueError, match=next(iter(options))):
        pl.pp.select_genes(adata, **options)
    assert list(adata.var) == []


def test_known_monocyte_genes_are_chosen(shared_data):
    adata = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad")
    monocytes = adata[adata.obs["cell_type"] == "CD14+ Monocytes"].copy()
    pl.pp.select_genes(monocytes, n_top_genes=100)
    assert monocytes.var.loc[["S100A8", "S100A9", "CD74", "HLA-DRA"], "network_gene"].all()


SYMBOLS = ["RPL13A", "Rps4x", "RPLP0", "RPS4Y1", "MT-CO1", "mt-Nd1", "RPS6KA1", "RPS19BP1", "MT2A", "MTOR", "RPA1"]


def with_symbols():
    adata = ad.AnnData(varied(0)[:, :11] + np.eye(120, 11, dtype=int))
    adata.var["symbol"] = SYMBOLS
    return adata


def symbols_chosen(**options):
    var = pl.pp.select_genes(with_symbols(), gene_symbols="symbol", copy=True, **options).var
    return var["symbol"][var["network_gene"]].tolist()


def test_families_and_names_are_left_out():
    assert symbols_chosen(exclude="ribosomal") == SYMBOLS[4:]
    assert symbols_chosen(exclude=["ribosomal", "mitochondrial", "MTOR", "XIST"]) == [*SYMBOLS[6:9], "RPA1"]
    assert symbols_chosen(exclude=np.arange(11) > 2) == SYMBOLS[:3]
    best = symbols_chosen(n_top_genes=2, exclude=[])
    assert symbols_chosen(n_top_genes=2, exclude=best) == [
        symbol for symbol in symbols_chosen(n_top_genes=4, exclude=[]) if symbol not in best
    ]


def test_kept_genes_come_first():
    (worst,) = set(SYMBOLS) - set(symbols_chosen(n_top_genes=10, keep=[]))
    assert set(symbols_chosen(n_top_genes=3, keep=worst)) == {worst, *symbols_chosen(n_top_genes=2, keep=[])}
    assert symbols_chosen(keep=["RPLP0"], exclude="ribosomal") == ["RPLP0", *SYMBOLS[4:]]


def test_genes_to_keep_or_leave_out_that_are_not_there():
    for options, error, message in [
        ({"keep": ["MTOR", "Mt2a"]}, KeyError, "Did you mean 'MT2A'"),
        ({"exclude": ["XIST"]}, KeyError, "no gene 'XIST'"),
        ({"keep": SYMBOLS[:3], "n_top_genes": 2}, ValueError, "Raise n_top_genes"),
    ]:
        with pytest.raises(error, match=message):
            symbols_chosen(**options)
    with pytest.warns(UserWarning, match="matches no gene.*gene_symbols="):
        pl.pp.select_genes(with_symbols(), exclude="ribosomal")


def test_rrna_and_pseudogenes():
    rrna = ["RNA18S5", "RNA45SN2", "RNA5-8SP6", "MT-RNR2", "Rn18s", "Gm42418", "MTRNR2L12"]
    pseudogenes = ["RPL26P19", "RPL13AP5", "Rps2-ps10", "FTH1P3", "FTLP3", "EEF1A1P5", "MTND2P28", "ACTBP2"]
    genes = ["CASP1", "FOXP3", "TP53BP1", "LTBP1", "SSBP2", "RNASE1", "RPS19BP1", "SETBP1", "CCP110", "RPLP1", "CSRP1"]
    adata = ad.AnnData(varied(0)[:, :26] + np.eye(120, 26, dtype=int))
    adata.var_names = [*rrna, *pseudogenes, *genes]

    def left_out(word):
        return adata.var_names[~pl.pp.select_genes(adata, exclude=word, copy=True).var["network_gene"]].tolist()

    assert left_out("rRNA") == rrna
    assert left_out("pseudogenes") == ["RNA5-8SP6", "MTRNR2L12", *pseudogenes]
    assert left_out("ribosomal") == [*pseudogenes[:3], "RPLP1"]
    adata.var["feature_type"] = ["protein_coding"] * 25 + ["processed_pseudogene"]
    assert left_out("pseudogenes")[-1] == "CSRP1"
    with pytest.raises(KeyError, match="'Foxp3'.*'FOXP3'. Only the letter case differs"):
        left_out(["CASP1", "XIST", "Foxp3"])


def two_donors(seed):
    """Genes 0 to 3 and 4 to 7 are two programmes. 0 and 8 to 19 are higher in one donor. Depths differ widely."""
    rng, donor = np.random.default_rng(seed), np.arange(600) % 2
    logs = rng.normal(0, 0.3, (600, 100)) + rng.normal(0, 0.8, (600, 1))
    logs[:, :8] += np.repeat(rng.normal(0, 0.7, (600, 2)), 4, axis=1) * [1, 1, 1, -1, 1, 1, 1, 1] + 0.5
    logs[:, [0, *range(8, 20)]] += 2 * donor[:, None]
    adata = ad.AnnData(rng.poisson(np.exp(logs)))
    adata.obs["donor_id"] = donor
    return adata


def marked(adata, **options):
    return np.flatnonzero(pl.pp.select_genes(adata, copy=True, **options).var["network_gene"]).tolist()


@pytest.mark.parametrize(("seed", "form"), list(enumerate([*FORMS[:3], lambda x: da.from_array(x, (250, 60))])))
def test_partners_are_found_within_groups(seed, form):
    adata = two_donors(seed)
    adata.X = form(adata.X)
    assert marked(adata, near="0", n_top_genes=4) == [0, 1, 2, 3]
    assert marked(adata, near=["0", "5"], n_top_genes=9, keep=["50"], groupby="donor_id") == [*range(8), 50]
    assert marked(adata, near="0", n_top_genes=3, exclude=["1"]) == [0, 2, 3]


def test_partners_correlations_against_residuals():
    adata = two_donors(0)
    sizes, groups = adata.X.sum(axis=1) / np.median(adata.X.sum(axis=1)), adata.obs["donor_id"].to_numpy()
    counts = find_counts(adata, layer=None, use_raw=False, check_counts=True)
    design = np.hstack([np.vander(np.log(sizes), 3) * (groups == k)[:, None] for k in (0, 1)])
    values = np.log1p(adata.X / sizes[:, None])
    expected = np.corrcoef((values - design @ np.linalg.lstsq(design, values, rcond=None)[0]).T)[:2]
    cells = Logged(counts, groups, sizes)
    products, norms = cells.products(cells.read(np.arange(2)), np.arange(100))
    np.testing.assert_allclose(products / np.outer(norms[:2], norms), expected, rtol=0.02, atol=1e-6)


def test_partners_that_cannot_be_found():
    adata = two_donors(0)
    adata.X[5:, 99] = 0
    for options, message in [
        ({"near": ["99"]}, "counts in under 10 cells"),
        ({"near": []}, "at least one gene"),
        ({"near": ["0"], "n_top_genes": None}, "needs a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            pl.pp.select_genes(adata, **options)
    assert list(adata.var) == []


def test_differences_between_groups_do_not_get_a_gene_chosen():
    adata = two_donors(0)
    adata.X[:, 8:20] = np.random.default_rng(0).poisson(adata.X[:, 20:].mean(axis=1, keepdims=True) * 4, (600, 12))
    adata.X[::2, 8:14] = 0
    adata.X[::2, 14:20] //= 8
    assert not set(marked(adata, n_top_genes=6, groupby="donor_id")) & set(range(8, 20))
    assert not set(marked(adata, n_top_genes=14)) & set(range(8, 14))
    del adata.obs["donor_id"]
    assert set(marked(adata, n_top_genes=14)) & set(range(8, 14))
