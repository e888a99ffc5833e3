import math
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from scipy import stats

import plnetworks as pl

GENES = 12
#: Genes form a chain, whose link between the two genes of LOST is absent in cases.
LOST = ["gene4", "gene5"]


def chain(*, lost):
    links = np.where(np.arange(GENES - 1) == 4, 0.0 if lost else 0.4, 0.35)
    return np.eye(GENES) - np.diag(links, 1) - np.diag(links, -1)


def simulated(*, donors=6, cells=250, rate=5.0, case_depth=1.0):
    rng, sample = np.random.default_rng(0), np.repeat(np.arange(2 * donors), cells)
    case = sample % 2 == 1
    size = rng.lognormal(0, 0.3, len(sample)) * np.where(case, case_depth, 1)
    latent = [
        rng.multivariate_normal(np.zeros(GENES), np.linalg.inv(chain(lost=x)), len(sample), method="cholesky")
        for x in (0, 1)
    ]
    counts = rng.poisson(rate * size[:, None] * np.exp(0.7 * np.where(case[:, None], latent[1], latent[0])))
    obs = {"sample": [f"s{k:03}" for k in sample], "donor": sample // 2, "size": size}
    obs |= {"condition": pd.Categorical.from_codes(case.astype(int), ["control", "case"]), "age": sample**2 % 7 * 1.0}
    obs = pd.DataFrame(obs, index=np.arange(len(sample)).astype(str))
    return ad.AnnData(counts, obs=obs, var=pd.DataFrame(index=[f"gene{j}" for j in range(GENES)]))


def fitted(adata, **options):
    # The tests do not use the fitted networks, so the quickest fit serves.
    options = {"size_factors": "size", "prior": "consensus", "tol": 1.0, "max_iter": 1, "progress": False} | options
    # What the fit says of empty cells and isolated genes is tested with the fit.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        pl.tl.simultaneous_networks(adata, "sample", **options)
    return adata


def run(adata, condition="condition", **options):
    pl.tl.differential_edges(adata, condition, progress=False, **options)
    return pl.get.differential_edges(adata)


def assert_same(actual, expected, tol=1e-4):
    columns = [name for name in ("difference", "statistic", "pval", "pval_adj") if name in expected]
    actual, expected = (table.set_index(["source", "target"]).sort_index()[columns] for table in (actual, expected))
    pd.testing.assert_frame_equal(actual, expected, rtol=tol, atol=tol)


def by_sample(adata, values):
    return np.repeat(np.array(values), adata.obs.groupby("sample", observed=True).size())


@pytest.fixture(scope="module")
def original():
    return fitted(simulated())


@pytest.fixture
def adata(original):
    return original.copy()


@pytest.mark.parametrize("options", [{}, {"paired_by": "donor"}, {"covariates": "age"}], ids=str)
def test_the_lost_edge_is_found(adata, options):
    table = run(adata, **options)
    assert len(table) == GENES * (GENES - 1) // 2
    assert table.loc[table["pval_adj"] <= 0.01, ["source", "target"]].to_numpy().tolist() == [LOST]
    assert table["difference"][0] == pytest.approx(-0.4, abs=0.17)  # three standard errors
    assert table["statistic"][0] < -5
    np.testing.assert_allclose(table["pval_adj"], stats.false_discovery_control(table["pval"]))
    assert table.attrs["reference"] == "control"
    assert table.loc[0, ["level", "contrast", "measure"]].tolist() == [
        "case",
        "condition: case - control",
        "partial correlation",
    ]
    np.testing.assert_allclose(table.loc[0, ["reference_value", "value"]].astype(float), [0.4, 0], atol=0.12)
    np.testing.assert_array_equal(table["ci_low"] * table["ci_high"] > 0, table["pval"] < 0.05)


def test_at_high_counts_the_estimates_are_the_sample_partial_correlations():
    adata = fitted(simulated(donors=2, cells=2000, rate=1e4))
    table = run(adata)
    estimates = pl.get.edge_estimates(adata, table)
    for name, own in estimates.groupby("group"):
        cells = adata[adata.obs["sample"] == name]
        precision = np.linalg.inv(np.cov(np.log(cells.X / cells.obs[["size"]].to_numpy()).T))
        i, j = (adata.var_names.get_indexer(own[end]) for end in ("source", "target"))
        expected = -precision[i, j] / np.sqrt(precision[i, i] * precision[j, j])
        assert np.abs(own["estimate"] - expected).mean() < 0.02
        np.testing.assert_allclose(own["estimate"], expected, atol=0.09)


def test_a_lost_edge_does_not_spill_into_its_neighbours_when_cases_are_shallow():
    table = run(fitted(simulated(donors=25, cells=400, rate=3, case_depth=0.3)))
    assert table.loc[table["pval_adj"] <= 0.05, ["source", "target"]].to_numpy().tolist() == [LOST]
    around = table.set_index(["source", "target"]).loc[[("gene3", "gene5"), ("gene4", "gene6")], "difference"]
    assert abs(around.mean()) < 0.05
    assert table["difference"][0] == pytest.approx(-0.4, abs=0.07)


def test_totals_over_few_genes_make_no_differences_when_cases_are_shallow():
    adata = pl.datasets.simulate(n_groups=40, n_cells=400, n_genes=24, strength=0, depth=4)
    adata.obs["sample"], adata.obs["condition"] = adata.obs["group"], adata.obs["group"].cat.codes % 2 == 1
    adata.X = np.random.default_rng(0).binomial(adata.X.toarray(), np.where(adata.obs[["condition"]], 0.25, 1))
    table = run(fitted(adata, size_factors="total"))
    assert abs(table["statistic"].mean()) < 0.3
    assert table["pval_adj"].min() > 0.05


@pytest.mark.parametrize(
    "options",
    [{"prior": "joint", "v0": 0.02}, {"share_within": "condition"}],
    ids=str,
)
def test_the_prior_of_the_fit_does_not_matter(adata, options):
    pd.testing.assert_frame_equal(run(fitted(simulated(), **options)), run(adata), check_exact=True)


def test_threads_and_the_order_of_cells_do_not_matter(adata):
    shuffled = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    assert_same(run(fitted(shuffled), n_jobs=2), run(adata, n_jobs=1), tol=1e-3)


def test_a_cluster_gives_the_local_result(adata):
    with loopback_client(2, processes=False) as client:
        assert_same(run(adata, paired_by="donor", client=client), run(adata, paired_by="donor"), tol=1e-3)


def test_the_reference_sets_the_sign(adata):
    table = run(adata)
    flipped = table.assign(difference=-table["difference"], statistic=-table["statistic"])
    assert_same(run(adata, reference="case"), flipped)
    assert pl.get.edge_estimates(adata, [LOST])["condition"].cat.categories.tolist() == ["case", "control"]


@pytest.mark.parametrize(
    ("levels", "dtype", "reference"),
    [
        (["b/é $", "_"], object, "b/é $"),
        ([False, True], bool, None),
        ([True, False], "boolean", True),
        ([5, 2], "Int64", 5),
        ([5.0, 2.0], float, 5),
        ([0.1, 0.0], np.float32, 0.1),
        ([5, 2], "category", "5"),
    ],
)
def test_labels_of_any_type_survive_a_file(adata, tmp_path, levels, dtype, reference):
    adata.obs["other + 1"] = pd.Series(levels * 6, dtype=dtype).repeat(250).array
    expected = run(adata)
    run(adata, "other + 1", reference=reference)
    ad.AnnData(uns=adata.uns).write_h5ad(tmp_path / "a.h5ad")
    assert_same(pl.get.differential_edges(ad.read_h5ad(tmp_path / "a.h5ad")), expected)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_number_gives_the_change_for_one_unit(adata, unit):
    adata.obs["dose"] = unit * (1000.0 + adata.obs["condition"].cat.codes)
    table = run(adata, "dose")
    assert table.attrs["reference"] is None
    assert_same(table.assign(difference=unit * table["difference"]), run(adata))


def test_three_levels_get_an_f_test_and_the_largest_difference(adata):
    adata.obs["arm"] = by_sample(adata, ["a", "c", "b", "c"] * 3)
    table, other = run(adata, "arm"), run(adata, "arm", reference="c")
    assert table.loc[0, ["source", "target"]].tolist() == LOST
    assert table["difference"][0] < -0.3 < 0.3 < other["difference"][0]
    assert (table["statistic"] >= 0).all()
    assert table["level"][0] == "c"
    assert_same(table.drop(columns="difference"), other.drop(columns="difference"))


def test_a_covariate_explains_away_a_condition_that_only_follows_it(adata):
    adata.obs["proxy"] = by_sample(adata, [True, False] + [False, True] * 5)
    assert run(adata, "proxy").loc[0, ["source", "target"]].tolist() == LOST
    adjusted = run(adata, "proxy", covariates=["condition"]).set_index(["source", "target"])
    assert abs(adjusted.loc[tuple(LOST), "difference"]) < 0.12


def test_pairing_equals_the_donor_as_a_covariate_and_absorbs_what_is_constant_in_it(adata):
    adata.obs["weight"], adata.obs["constant"] = adata.obs["donor"] * 0.1, 0.1
    expected = run(adata, paired_by="donor")
    assert_same(run(adata, covariates="~ C(donor)"), expected)
    assert_same(run(adata, paired_by="donor", covariates=["weight", "constant"]), expected)


def test_groups_without_a_value_or_a_partner_are_left_out_with_one_warning(adata):
    expected = run(fitted(adata[adata.obs["donor"] > 0].copy()), paired_by="donor")
    subset = adata[adata.obs["sample"] != "s000"].copy()
    adata.obs.loc[adata.obs["sample"] == "s000", "condition"] = np.nan
    for data in (adata, subset):
        with pytest.warns(UserWarning, match="leaves out 's000'.*leaves out 's001', with no partner") as caught:
            assert_same(run(data, paired_by="donor"), expected)
        assert len(caught) == 1
        assert pl.get.edge_estimates(data, [LOST])["group"].tolist() == [f"s{k:03}" for k in range(2, 12)]


def test_isolated_genes_are_missing_data():
    adata = simulated()
    adata.X[:, 0] = 0
    adata.X[adata.obs["condition"] == "case", 1] = 0
    adata.X[adata.obs["sample"] == "s000", 4] = 0
    adata.X[adata.obs["sample"] == "s001", 4] = 3
    table = run(fitted(adata))
    assert len(table) == 45
    assert table.notna().all(axis=None)
    assert not table[["source", "target"]].isin(["gene0", "gene1"]).any(axis=None)
    assert table.loc[0, ["source", "target"]].tolist() == LOST
    assert pl.get.edge_estimates(adata, [LOST])["estimate"].isna().tolist() == [True] * 2 + [False] * 10


def test_nothing_to_test_gives_an_empty_table():
    adata = simulated(donors=2)[:, :2].copy()
    adata.X[:, 0] = 0
    assert run(fitted(adata)).empty


@pytest.mark.parametrize("kind", ["more genes than cells", "sparse", "twins", "huge", "poisson"])
def test_hard_counts_give_finite_results(kind):
    adata = simulated(
        donors=3, cells=8 if kind == "more genes than cells" else 200, rate=0.05 if kind == "sparse" else 5
    )
    if kind == "twins":
        adata.X[:, 1] = adata.X[:, 0]
    elif kind == "huge":
        adata.X[0, 0] = 10**9
    elif kind == "poisson":
        adata.X = np.random.default_rng(0).poisson(3 * adata.obs[["size"]].to_numpy(), adata.shape)
    table = run(fitted(adata, min_cells=5))
    assert len(table) <= math.comb(GENES - len(table.attrs["flat_genes"]), 2)
    assert kind not in {"twins", "huge", "poisson"} or (len(table), table.attrs["flat_genes"]) == (66, [])
    assert np.isfinite(table[["difference", "statistic", "pval", "pval_adj"]]).all(axis=None)
    assert (table["pval_adj"] <= 0.05).sum() <= 1


def test_copies_and_views_leave_the_original_alone(adata):
    copy, view = pl.tl.differential_edges(adata, "condition", copy=True, progress=False), adata[:, :]
    assert_same(run(view), pl.get.differential_edges(copy))
    assert "differential_edges" not in adata.uns["simultaneous_networks"]


def test_size_factors_given_as_an_array_are_asked_for_again(adata):
    expected, sizes = run(adata), adata.obs["size"].to_numpy()
    fitted(adata, size_factors=sizes)
    with pytest.raises(ValueError, match="Pass the same size_factors= again"):
        run(adata)
    assert_same(run(adata, size_factors=sizes), expected)


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        (None, {"condition": "Condition"}, KeyError, "Did you mean 'condition'"),
        (None, {"condition": ["condition"]}, TypeError, "one column"),
        (None, {"condition": "size"}, ValueError, "varies within the group.*mean"),
        (None, {"covariates": "size"}, ValueError, "varies within the group"),
        (None, {"reference": "Control"}, KeyError, "Did you mean 'control'"),
        (None, {"reference": ["control"]}, TypeError, "one level"),
        (None, {"paired_by": "sample"}, ValueError, "no pairs"),
        (None, {"paired_by": "condition"}, ValueError, "is the condition"),
        (None, {"covariates": "age + condition"}, ValueError, "is the condition"),
        (None, {"n_jobs": 0}, ValueError, "n_jobs"),
        (None, {"key": "other"}, KeyError, "no networks"),
        (["a"] * 12, {"condition": "x"}, ValueError, "nothing to compare"),
        (["a"] + ["b"] * 11, {"condition": "x"}, ValueError, "Too few replicates.*'a'"),
        ([1.0, 2.0] + [np.nan] * 10, {"condition": "x"}, ValueError, "Too few replicates"),
        ([np.nan] * 12, {"condition": "x"}, ValueError, "Fill it in"),
        ([np.inf, *range(11)], {"condition": "x"}, ValueError, "infinite for 's000'"),
        (pd.date_range("2020", periods=12), {"condition": "x"}, TypeError, "dates"),
        (["a"] * 6 + ["b"] * 6, {"condition": "x", "paired_by": "donor"}, ValueError, "within the same 'donor'"),
        (["a", "b"] * 6, {"covariates": "x"}, ValueError, "confounded with the covariates 'x'"),
        (None, {"contrasts": "all"}, ValueError, "contrasts must be"),
        (None, {"condition": "age", "contrasts": "each"}, ValueError, "holds numbers"),
        (None, {"genes": ["gene0"]}, ValueError, "two or more"),
        (None, {"design": "~ age"}, KeyError, "no column 'condition' in design"),
        (None, {"design": "~ condition", "covariates": "age"}, ValueError, "whole model"),
        (None, {"design": "~ condition + I(age.cumsum())"}, ValueError, "is not run"),
        (None, {"condition": "age:condition", "design": "age + condition"}, ValueError, "No term"),
        (np.arange(12.0), {"condition": "x", "design": "bs(x, df=11)"}, ValueError, r"the terms .*'bs\(x.* exactly"),
        (list("abababacacac"), {"design": "x * condition"}, ValueError, r"the terms .*'condition\[T.case\]'"),
        ([0, 0, *range(1, 11)], {"covariates": "C(x)"}, ValueError, "Too few replicates.*fewer covariates"),
        (None, {"covariates": "age + (age|donor)"}, ValueError, r"Write \(1\|donor\)"),
        (None, {"design": "condition + (1|donor)", "donor": "age"}, ValueError, "Leave donor out"),
        (None, {"donor": "donor", "replicates": "cells"}, ValueError, "Leave one of them out"),
        (None, {"donor": "Donor"}, KeyError, "Did you mean 'donor'"),
        ([np.nan, *range(11)], {"donor": "x"}, ValueError, r"\['x'\] names no donor for 's000'"),
        (["a", "b"] * 6, {"donor": "x"}, ValueError, "only one 'x' with"),
        ([1.5, 2.5] * 6, {"condition": "x", "donor": "condition"}, ValueError, "fit each 'condition' exactly"),
        (None, {"where": {"donor": 9}}, KeyError, "Its groups have '0', '1'"),
        (None, {"where": {"donor": []}}, ValueError, "lists no level"),
    ],
)
def test_a_bad_design_is_explained(adata, values, options, error, message):
    if values is not None:
        adata.obs["x"] = by_sample(adata, values)
    with pytest.raises(error, match=message):
        run(adata, **options)
    assert "differential_edges" not in adata.uns["simultaneous_networks"]


def test_changed_counts_are_refused(adata):
    adata.X[0, 0] += 1
    with pytest.raises(ValueError, match="no longer match the fit, in 's000'"):
        run(adata)


def test_labels_swapped_within_real_patients_give_the_null_rate(shared_data):
    adata = ad.read_h5ad(shared_data / "zhao2021_glioblastoma.h5ad")
    fitted(adata, size_factors="total", mask_var=adata.var_names[:60])
    rates = []
    for swapped in ([0, 1], [1, 3], [2, 4]):
        swap = adata.obs["donor"].cat.codes.isin(swapped)
        adata.obs["label"] = (adata.obs["condition"] == "ctrl") ^ swap
        rates.append(np.mean(run(adata, "label", paired_by="donor")["pval"] < 0.05))
    assert 0.025 < np.mean(rates) < 0.065
